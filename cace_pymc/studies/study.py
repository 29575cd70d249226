"""Repeated-sampling studies."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.errors import DiagnosticsWarning, check_prob, warn, whole_number
from cace_pymc.results.storage.files import PathLike
from cace_pymc.results.tables.frames import ResultTable, key_frame, result_table
from cace_pymc.sampling.settings import FIT_OPTIONS, resolve_seed
from cace_pymc.studies.checkpoint import Checkpoint
from cace_pymc.studies.performance import REJECTS, performance
from cace_pymc.studies.problems import problems_in, with_absences
from cace_pymc.studies.replicate import Replicator, failure, has_failed
from cace_pymc.studies.tasks import Lost, run_tasks

_SETUP_TRIES = 20


@documented()
class Study(ResultTable):
    """How each method performed over simulated trials. Get one from `cace.study`.

    It is a DataFrame, with a row for each method and estimand.

    Attributes
    ----------
    estimates : pandas.DataFrame
        Every replicate's rows.

    Examples
    --------
    >>> given = {"replicates": 5, "workers": 1, "sample": False, "progressbar": False}
    >>> study = cace.study(cace.simulate.two_arm, cace.TwoArm, **given)
    >>> study.estimates["replicate"].nunique()
    5
    """

    _metadata: ClassVar[list[str]] = ["estimates"]
    estimates: pd.DataFrame

    @property
    def _constructor(self) -> type["Study"]:
        return Study


@documented()
def study(
    simulator: Callable[..., Any],
    builder: Callable[..., Any],
    *,
    replicates: int = 200,
    simulator_options: Mapping[str, Any] | None = None,
    builder_options: Mapping[str, Any] | None = None,
    truth: float | Sequence[Mapping[str, Any]] | None = None,
    prob: float = 0.95,
    random_seed: int | None = 0,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progressbar: bool = True,
    sample: bool = True,
    **fit_options: Any,
) -> Study:
    """Simulate and analyse many trials, for bias, coverage, width and power.

    Replicates that do not converge are counted and included. Those that fail are counted, and
    lower the power.

    Parameters
    ----------
    simulator : callable
        It is called as `simulator(random_seed=..., **simulator_options)`, and returns a trial's
        data.
    builder : class or callable
        A builder, which gets `data.attrs["columns"]` and `builder_options`; or a function from data
        to a model.
    replicates : int
        The number of trials.
    simulator_options : dict
        Keywords for the simulator.
    builder_options : dict
        Keywords for the builder.
    truth : float or list of dict
        The true CACE, or a list such as `[{"estimand": "CACE", "time": 1, "value": 10}]`. By
        default it is `data.attrs["truth"]`. An estimand may also be a parameter's name. A truth
        covers a group, a ratio, a head-to-head effect or a single stratum only if it names it.
    workers : int
        The number of local processes, by default one for each core. Results do not depend on it.
    checkpoint : path
        A file that keeps finished replicates. Call again to resume, or to add more.
    client : dask.distributed.Client
        A cluster on which to run the fits.
    sample : bool
        False uses `estimate` in place of `fit`, which gives the randomisation-based effects alone,
        at once.
    **fit_options : dict
        Keywords for `fit`, such as `draws` and `chains`.

    Returns
    -------
    Study
        The performance of the model and of each classical estimator, with Monte Carlo errors.

    Examples
    --------
    >>> given = {"replicates": 5, "workers": 1, "sample": False, "progressbar": False}
    >>> study = cace.study(cace.simulate.two_arm, cace.TwoArm, **given)
    """
    from joblib import cpu_count

    check_prob(prob)
    replicates = whole_number("replicates", replicates, 2)
    workers = cpu_count() if workers is None else whole_number("workers", workers, 1)
    if "cores" in fit_options:
        raise TypeError("Each replicate runs on one core; set workers= instead of cores=.")
    for name in fit_options.keys() - FIT_OPTIONS:
        raise TypeError(
            f"{name!r} is not an option of study or of fit. Put the simulator's options in "
            "simulator_options=, and the model's in builder_options=."
        )
    options = (simulator_options or {}, builder_options or {}, fit_options)
    seed = resolve_seed(random_seed)
    replicate = Replicator(simulator, builder, *options, truth, prob, seed, bool(sample))
    identity = replicate.identity(_SETUP_TRIES)
    saved = None if checkpoint is None else Checkpoint(checkpoint, identity)
    done = dict(saved.done) if saved else {}

    pending = [index for index in range(replicates) if index not in done]
    for index, result in run_tasks(
        replicate,
        pending,
        workers=workers,
        client=client,
        progressbar=progressbar,
        description="Replicates",
    ):
        done[index] = failure(result.reason) if isinstance(result, Lost) else result
        # A failure may be the machine's, so a resumed study tries it again.
        if saved and not has_failed(done[index]):
            saved.add(index, result)

    results = with_absences([done[index] for index in range(replicates)])
    rows = [{"replicate": index} | row for index, own in enumerate(results) for row in own]
    table = Study(performance(rows, replicates))
    problems = problems_in(results, truth)
    table.attrs = {"random_seed": replicate.random_seed, "warning": problems}
    table.estimates = result_table(key_frame(rows, [n for n in rows[0] if n != REJECTS]))
    if problems:
        warn(problems, DiagnosticsWarning)
    return table
