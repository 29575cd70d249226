"""Refitting a model over its options."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.builders.base import Builder, specification_of
from cace_pymc.builders.specification import Specification
from cace_pymc.errors import DiagnosticsWarning, check_prob, warn
from cace_pymc.options.checks import is_flag
from cace_pymc.results.account import records
from cace_pymc.results.contract import EFFECT_KEYS, no_effect
from cace_pymc.results.fit import record_of
from cace_pymc.results.tables.frames import ResultTable, key_frame, result_table
from cace_pymc.sampling.settings import FIT_OPTIONS, Settings, resolve_seed
from cace_pymc.studies.tasks import Lost, run_tasks


class Sensitivity(ResultTable):
    """The effects under each setting: a column for each option varied, then those of `effects`."""

    @property
    def _constructor(self) -> type["Sensitivity"]:
        return Sensitivity

    def _numeric_option(self) -> str | None:
        """The first option, if all its settings are numbers."""
        if "options" not in self.attrs:
            raise ValueError("This table mixes several results; use the one that sensitivity gave.")
        option = self.attrs["options"][0]
        is_numeric = all(isinstance(v, Real) and not is_flag(v) for v in self[option])
        return option if is_numeric else None

    def tipping_points(self) -> pd.DataFrame:
        """Where a limit of each CACE's interval reaches no effect, by linear interpolation.

        There is a row for each crossing. `tipping_point` is NaN if the sweep contains none.
        """
        option = self._numeric_option()
        if option is None:
            raise ValueError("A tipping point needs a sweep whose first option is all numbers.")
        names = [*self.attrs["options"][1:], *EFFECT_KEYS]
        series: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
        for row in records(self[self["estimand"] == "CACE"].sort_values(option, kind="stable")):
            series.setdefault(tuple(row[name] for name in names), []).append(row)
        rows = [
            dict(zip(names, key, strict=True), limit=limit, tipping_point=point)
            for key, sweep in series.items()
            for limit, point in _crossings(sweep, option) or [(None, np.nan)]
        ]
        frame = key_frame(rows, [*names, "limit", "tipping_point"])
        return result_table(frame, warning=self.attrs.get("warning"))

    def plot_effects(self, ax: Any = None) -> Any:
        """Each headline CACE against the setting."""
        from cace_pymc.studies.sensitivity_plot import plot

        return plot(self, ax, self._numeric_option() is not None)


def _crossings(sweep: list[dict[str, Any]], option: str) -> list[tuple[str | None, float]]:
    found: list[tuple[str | None, float]] = []
    null = no_effect(sweep[0]["scale"])
    for (a, b), limit in itertools.product(itertools.pairwise(sweep), ("lower", "upper")):
        if (a[limit] > null) != (b[limit] > null):
            part = (null - a[limit]) / (b[limit] - a[limit])
            found.append((limit, a[option] + part * (b[option] - a[option])))
    return found


@dataclass(frozen=True)
class _Refit:
    models: list[Specification]
    settings: list[Settings]
    prob: float

    def __call__(self, index: int) -> list[dict[str, Any]]:
        fit = self.models[index].fit(self.settings[index])
        rows = zip(records(fit.effects(self.prob)), record_of(fit).keys["estimand"], strict=True)
        status = {"diagnostics_ok": fit.diagnostics().ok}
        return [
            row
            | {
                "basis": known["basis"],
                "headline": key["headline"],
                **status,
                "view": known["view"],
            }
            for (row, key), known in zip(rows, records(fit.identification()), strict=False)
        ]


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
    grid = list(itertools.product(*(_labelled(name, values) for name, values in options.items())))
    own = specification_of(model)
    if "priors" in options and "robust" not in options and own.options.robust is None:
        # Otherwise the default priors alone would get the other view, which no prior moves.
        own = own.varied(robust=False)
    # Every setting is checked before the first fit starts.
    models = [own.varied(**{k: v for k, (_, v) in zip(options, c, strict=True)}) for c in grid]
    fit_options |= {"random_seed": resolve_seed(random_seed), "progressbar": False}
    refit = _Refit(models, [each.settings(**fit_options) for each in models], prob)
    done = dict(
        run_tasks(
            refit,
            range(len(grid)),
            workers=1,
            client=client,
            progressbar=progressbar,
            description="Settings",
        )
    )
    return _table(list(options), grid, done, prob)


def _one_varying_number(values: list[Any]) -> list[Any]:
    """For dicts that differ in one number, as in a sweep of one arm's `missing_shift`."""
    if not all(isinstance(v, Mapping) and v.keys() == values[0].keys() for v in values):
        return []
    entries = [[value[key] for value in values] for key in (values[0] if values else ())]
    if not all(isinstance(number, Real) for entry in entries for number in entry):
        return []
    varying = [entry for entry in entries if len(set(entry)) > 1]
    return varying[0] if len(varying) == 1 else []


def _labelled(name: str, values: Any) -> list[tuple[Any, Any]]:
    if isinstance(values, Mapping):
        pairs = list(values.items())
    elif isinstance(values, Iterable) and not isinstance(values, str):
        values = list(values)
        labels = [v if isinstance(v, str | Real) or is_flag(v) else repr(v) for v in values]
        pairs = list(zip(_one_varying_number(values) or labels, values, strict=True))
    else:
        pairs = []
    if not pairs:
        raise TypeError(f"{name} must be a list of values to try, not {values!r}.")
    return pairs


def _table(options: list[str], grid: list[Any], done: dict[int, Any], prob: float) -> Sensitivity:
    # An option such as `time` or `reference` would otherwise share a name with a column.
    names = [f"{name}_setting" if name in EFFECT_KEYS else name for name in options]
    rows, failed = [], []
    for index, combination in enumerate(grid):
        setting = {name: label for name, (label, _) in zip(names, combination, strict=True)}
        if isinstance(done[index], Lost):
            raise RuntimeError(f"The fit for {setting} was lost. {done[index].reason}")
        rows += [setting | row for row in done[index]]
        if not rows[-1]["diagnostics_ok"]:
            failed.append(", ".join(f"{name}={label}" for name, label in setting.items()))
    table = Sensitivity(key_frame(rows, dict.fromkeys(name for row in rows for name in row)))
    table.attrs = {"options": names, "prob": prob}
    if failed:
        table.attrs["warning"] = f"These fits failed their diagnostics: {'; '.join(failed)}."
        warn(table.attrs["warning"], DiagnosticsWarning)
    return table
