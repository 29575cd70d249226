"""The table of a sensitivity analysis."""

import itertools
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cace_pymc._docstrings import documented
from cace_pymc.estimands.keys import (
    EFFECT_KEYS,
    Key,
    excludes_no_effect,
    is_lead,
    is_target,
    scale_of,
)
from cace_pymc.options.checks import is_flag
from cace_pymc.results.account import records
from cace_pymc.results.tables.frames import ResultTable, key_frame, result_table

BOUNDARY, HARMFUL_LIMIT = "inferior_at", "harmful_limit"
"""Columns for a margin: the effect at which it lies, and the limit that is set against that."""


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

        With a `margin`, it is where the limit on the side of harm reaches that.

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
        note = "The values tried hold no tipping point." * bool(frame["tipping_point"].isna().all())
        return result_table(frame, warning=self.attrs.get("warning"), note=note)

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

        shown = main_rows(self)
        margins = shown[BOUNDARY].dropna().unique() if BOUNDARY in shown else []
        return plot(shown, self.attrs, margins, ax, self._numeric_option() is not None)


def has_margin(row: Key) -> bool:
    return row.get(BOUNDARY) is not None


def _harmful_side(row: Key) -> str:
    return "upper" if row[BOUNDARY] > scale_of(row).null else "lower"


def is_conclusive(row: Key, prob: float) -> bool:
    """Whether a row shows non-inferiority if it has a margin, and otherwise an effect."""
    if not has_margin(row):
        return excludes_no_effect(row, prob)
    return (row[HARMFUL_LIMIT] - row[BOUNDARY]) * (row[BOUNDARY] - scale_of(row).null) < 0


def main_rows(sweep: pd.DataFrame) -> pd.DataFrame:
    """The headline CACEs, on the margin's scale if there is one."""
    rows = records(sweep)
    judged = [has_margin(row) and row["headline"] and is_target(row) for row in rows]
    return sweep[judged if any(judged) else list(map(is_lead, rows))]


def _from_the_margin(pair: tuple[dict[str, Any], ...], prob: float) -> list[float]:
    gaps = [row[HARMFUL_LIMIT] - row[BOUNDARY] for row in pair]
    if np.isfinite(gaps).all():
        return gaps
    z = [ndtri(np.clip(row["p_non_inferior"], 1e-4, 1 - 1e-4)) for row in pair]
    signs = [1 if is_conclusive(row, prob) else -1 for row in pair]
    return list(np.copysign(np.array(z) - ndtri((1 + prob) / 2), signs))


def _distances(pair: tuple[dict[str, Any], ...], limit: str, prob: float) -> list[float]:
    """How far this limit lies above no effect. Where it may be infinite, the test's z does so."""
    if all(map(has_margin, pair)):
        return _from_the_margin(pair, prob) if limit == _harmful_side(pair[0]) else [1, 1]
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
