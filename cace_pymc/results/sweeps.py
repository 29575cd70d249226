"""The table of a sensitivity analysis."""

import itertools
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cace_pymc._docstrings import documented
from cace_pymc.estimands.keys import EFFECT_KEYS, is_target, scale_of
from cace_pymc.options.checks import is_flag
from cace_pymc.results.account import records
from cace_pymc.results.tables.frames import ResultTable, key_frame, result_table


@documented()
class Sensitivity(ResultTable):
    """The effects under each setting of an option. Get one from `cace.sensitivity`.

    It is a DataFrame, with a column for each option that was varied and then those of
    `Fit.effects`.

    Examples
    --------
    >>> sweep = cace.sensitivity(model, exclusion=[-3, 0, 3], sample=False, progressbar=False)
    >>> sweep["exclusion"].unique().tolist()
    [-3, 0, 3]
    """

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

        Returns
        -------
        pandas.DataFrame
            A row for each crossing. `tipping_point` is NaN if the sweep holds none.

        Examples
        --------
        >>> sweep = cace.sensitivity(model, exclusion=[-3, 0, 3], sample=False, progressbar=False)
        >>> points = sweep.tipping_points()
        """
        option = self._numeric_option()
        if option is None:
            raise ValueError("A tipping point needs a sweep whose first option is all numbers.")
        names = [*self.attrs["options"][1:], *EFFECT_KEYS]
        series: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
        for row in filter(is_target, records(self.sort_values(option, kind="stable"))):
            series.setdefault(tuple(row[name] for name in names), []).append(row)
        rows = [
            dict(zip(names, key, strict=True), limit=limit, tipping_point=point)
            for key, sweep in series.items()
            for limit, point in crossings(sweep, option, self.attrs["prob"]) or [(None, np.nan)]
        ]
        frame = key_frame(rows, [*names, "limit", "tipping_point"])
        return result_table(frame, warning=self.attrs.get("warning"))

    def plot_effects(self, ax: Any = None) -> Any:
        """Plot each headline CACE against the setting.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.

        Examples
        --------
        >>> sweep = cace.sensitivity(model, exclusion=[-3, 0, 3], sample=False, progressbar=False)
        >>> axes = sweep.plot_effects()
        """
        from cace_pymc.results.plots.sweeps import plot

        return plot(self, ax, self._numeric_option() is not None)


def _distances(pair: tuple[dict[str, Any], ...], limit: str, prob: float) -> list[float]:
    """How far this limit lies above no effect. Where it may be infinite, the test's z does so."""
    if all(row["sd"] != np.inf for row in pair):
        return [row[limit] - scale_of(row).null for row in pair]
    critical = ndtri((1 + prob) / 2 if limit == "lower" else (1 - prob) / 2)
    return [ndtri(np.clip(row["p_positive"], 1e-4, 1 - 1e-4)) - critical for row in pair]


def crossings(
    sweep: list[dict[str, Any]], option: str, prob: float
) -> list[tuple[str | None, float]]:
    found: list[tuple[str | None, float]] = []
    for (a, b), limit in itertools.product(itertools.pairwise(sweep), ("lower", "upper")):
        first, second = _distances((a, b), limit, prob)
        if (first > 0) != (second > 0):
            found.append((limit, a[option] + first / (first - second) * (b[option] - a[option])))
    return found
