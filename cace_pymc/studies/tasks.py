"""Running independent tasks here, on local workers or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.results.progress import console


class Lost(NamedTuple):
    """Stands for the result of a task that killed its worker even when it ran alone."""

    reason: str


def task_seeds(random_seed: int, index: int) -> list[int]:
    """Two seeds that depend on the task's number alone, not on who runs it or when."""
    return np.random.SeedSequence(random_seed, spawn_key=(index,)).generate_state(2).tolist()


def run_tasks(
    task: Callable[[int], Any],
    indices: Sequence[int],
    *,
    workers: int,
    client: Any,
    progressbar: bool,
    description: str,
) -> Iterator[tuple[int, Any]]:
    """Yield (index, result) as each task finishes."""
    from rich.progress import MofNCompleteColumn, Progress

    results = _local(task, indices, workers) if client is None else _on_dask(task, indices, client)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(*columns, console=console(), disable=not progressbar)
    with closing(results), progress:
        yield from progress.track(results, total=len(indices), description=description)


def _numbered(task: Callable[[int], Any], index: int) -> tuple[int, Any]:
    return index, task(index)


def _local(task: Callable[[int], Any], indices: Sequence[int], workers: int) -> Any:
    if workers == 1:
        yield from (_numbered(task, index) for index in indices)
        return
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # Given one worker, joblib would run the task here, where a crash ends the whole study.
    workers, pending = max(min(workers, len(indices)), 2), dict.fromkeys(indices)

    def run(chosen: list[int]) -> Any:
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        for index, result in pool(delayed(_numbered)(task, index) for index in chosen):
            del pending[index]
            yield index, result

    while pending:
        with suppress(TerminatedWorkerError):
            yield from run(list(pending))
        # A worker died. Tasks start in order, so the first left over were the ones running.
        for suspect in list(pending)[:workers]:
            try:
                yield from run([suspect])
            except TerminatedWorkerError:
                del pending[suspect]
                yield suspect, Lost("a worker's death, from a crash or a lack of memory.")


def _on_dask(task: Callable[[int], Any], indices: Sequence[int], client: Any) -> Any:
    # Dask also blames the tasks that were queued beside a killer, so each gets a turn alone.
    suspects = []
    with closing(_submitted(task, indices, client)) as results:
        for index, result in results:
            if isinstance(result, Lost):
                suspects.append(index)
            else:
                yield index, result
    for suspect in suspects:
        yield from _submitted(task, [suspect], client)


def _submitted(task: Callable[[int], Any], indices: Sequence[int], client: Any) -> Any:
    from distributed import KilledWorker, as_completed

    # The task travels with each call: data scattered beforehand would die with its worker.
    futures = {client.submit(task, index, key=None, pure=False): index for index in indices}
    try:
        for future in as_completed(futures, loop=client.loop):
            index = futures.pop(future)
            try:
                yield index, future.result()
            except KilledWorker as error:
                yield index, Lost(f"KilledWorker: {error}")
            future.release()
    finally:
        client.cancel(list(futures))
