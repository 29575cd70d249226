"""Refitting a model over its options."""

from dataclasses import dataclass
from typing import Any

from cace_pymc.builders.base import Builder, specification_of
from cace_pymc.builders.specification import Specification
from cace_pymc.builders.sweeps import Rows, Sweep, rows_of
from cace_pymc.errors import DiagnosticsWarning, check_prob, warn
from cace_pymc.results.sweeps import Sensitivity
from cace_pymc.sampling.settings import FIT_OPTIONS, Settings, resolve_seed
from cace_pymc.studies.tasks import Lost, run_tasks


@dataclass(frozen=True)
class _Refit:
    models: list[Specification]
    settings: list[Settings]
    prob: float

    def __call__(self, index: int) -> Rows:
        return rows_of(self.models[index].fit(self.settings[index]), self.prob)


def sensitivity(
    model: Builder,
    *,
    prob: float = 0.95,
    random_seed: int | None = 0,
    client: Any = None,
    progressbar: bool = True,
    **options: Any,
) -> Sensitivity:
    """Refit `model` under each value of a builder option, as in `rho=[0.1, 0.5, 0.9]`.

    Several options give every combination. Give a dict of label to value to name the settings.
    `draws`, `tune`, `chains`, `target_accept`, `sampler` and `cores` go to `fit`. With a Dask
    `client`, the fits run on its cluster.
    """
    check_prob(prob)
    if not isinstance(model, Builder):
        raise TypeError("sensitivity takes a model, such as cace.TwoArm(...), not a fit.")
    fit_options = {name: options.pop(name) for name in FIT_OPTIONS if name in options}
    if not options:
        raise TypeError("Name an option to vary, as in sensitivity(model, exclusion=[-1, 0, 1]).")
    sweep = Sweep.of(specification_of(model), options)
    fit_options |= {"random_seed": resolve_seed(random_seed), "progressbar": False}
    refit = _Refit(sweep.models, [each.settings(**fit_options) for each in sweep.models], prob)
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
