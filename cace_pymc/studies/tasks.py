"""Running independent tasks here, on local workers or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np


class Lost(NamedTuple):
    """Stands for the result of a task that killed every Dask worker that tried it."""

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
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    results = _local(task, indices, workers) if client is None else _on_dask(task, indices, client)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(*columns, console=Console(stderr=True), disable=not progressbar)
    with closing(results), progress:
        yield from progress.track(results, total=len(indices), description=description)


def _numbered(task: Callable[[int], Any], index: int) -> tuple[int, Any]:
    return index, task(index)


def _local(task: Callable[[int], Any], indices: Sequence[int], workers: int) -> Any:
    if workers == 1 or len(indices) < 2:
        yield from (_numbered(task, index) for index in indices)
        return
    from joblib import Parallel, delayed

    pool = Parallel(min(workers, len(indices)), return_as="generator_unordered", batch_size=1)
    yield from pool(delayed(_numbered)(task, index) for index in indices)


def _on_dask(task: Callable[[int], Any], indices: Sequence[int], client: Any) -> Any:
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
