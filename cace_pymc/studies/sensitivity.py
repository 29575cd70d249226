"""Refitting a model over its options."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from cace_pymc._docstrings import documented
from cace_pymc.builders.base import Builder, specification_of
from cace_pymc.builders.specification import Specification
from cace_pymc.builders.sweeps import Rows, Sweep, rows_of
from cace_pymc.errors import DiagnosticsWarning, check_prob, warn
from cace_pymc.results.estimate import Estimate, require_cace
from cace_pymc.results.fit import Fit
from cace_pymc.results.sweeps import Sensitivity
from cace_pymc.sampling.settings import FIT_OPTIONS, resolve_seed
from cace_pymc.studies.tasks import Lost, run_tasks


@dataclass(frozen=True)
class _Refit:
    runs: list[Callable[[], Fit | Estimate]]
    prob: float

    def __call__(self, index: int) -> Rows:
        result = self.runs[index]()
        return rows_of(require_cace(result) if isinstance(result, Estimate) else result, self.prob)


def _run(
    own: Specification, sample: bool, seed: int, options: dict[str, Any]
) -> Callable[[], Fit | Estimate]:
    if sample:
        return partial(own.fit, own.settings(**options, random_seed=seed, progressbar=False))
    return partial(own.without_sampling(**options), random_seed=seed)


@documented()
def sensitivity(
    model: Builder,
    *,
    prob: float = 0.95,
    random_seed: int | None = 0,
    client: Any = None,
    progressbar: bool = True,
    sample: bool = True,
    **options: Any,
) -> Sensitivity:
    """Analyse a trial again under each value of one or more of its model's options.

    Parameters
    ----------
    model : builder
        The model, such as a `TwoArm`.
    client : dask.distributed.Client
        A cluster on which to run the fits.
    sample : bool
        False uses `estimate` in place of `fit`, which gives the randomisation-based effects alone,
        at once.
    **options : list or dict
        A builder's option and the values to try, as in `rho=[0.1, 0.5, 0.9]`. A dict of label to
        value names the settings, and several options give every combination. `draws`, `tune`,
        `chains`, `target_accept`, `sampler` and `cores` go to `fit`.

    Returns
    -------
    Sensitivity
        A table of the effects under each setting, which also gives tipping points and a plot.

    Examples
    --------
    >>> sweep = cace.sensitivity(model, exclusion=[-3, 0, 3], sample=False, progressbar=False)
    """
    check_prob(prob)
    if not isinstance(model, Builder):
        raise TypeError("sensitivity takes a model, such as cace.TwoArm(...), not a fit.")
    fit_options = {name: options.pop(name) for name in FIT_OPTIONS if name in options}
    if not options:
        raise TypeError("Name an option to vary, as in sensitivity(model, exclusion=[-1, 0, 1]).")
    sweep = Sweep.of(specification_of(model), options)
    seed = resolve_seed(random_seed)
    refit = _Refit([_run(each, sample, seed, fit_options) for each in sweep.models], prob)
    done = dict(
        run_tasks(
            refit,
            range(len(sweep.models)),
            workers=1,
            client=client,
            progressbar=progressbar,
            description="Settings",
        )
    )
    for index, setting in enumerate(sweep.settings):
        if isinstance(done[index], Lost):
            raise RuntimeError(f"The fit for {setting} was lost. {done[index].reason}")
    table = sweep.table([done[index] for index in range(len(done))], prob)
    if "warning" in table.attrs:
        warn(table.attrs["warning"], DiagnosticsWarning)
    return table
