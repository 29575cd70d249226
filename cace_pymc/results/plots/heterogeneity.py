"""Plots of who benefits, and of who complies."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.estimands.keys import is_main, scale_of
from cace_pymc.estimands.kinds import CACE, ESTIMANDS, ITT
from cace_pymc.results.account import records
from cace_pymc.results.conditional import Along
from cace_pymc.results.core import FitCore
from cace_pymc.results.draws import label
from cace_pymc.results.plots.style import (
    GREY,
    colour,
    literal,
    look,
    margin_line,
    panel_title,
    panels,
    whiskers,
    within_reach,
)
from cace_pymc.results.report.rounding import p_is
from cace_pymc.results.wording import words_for

_BENEATH, _BINS = 0.16, 20
"""The part of a panel's height that the distribution takes."""
_WIDTHS_SHOWN = 8
_SHOWN = CACE.name, ITT.name
_DRAWN = ["mean", "lower", "upper"]


def _curve(ax: Any, along: Along, curve: pd.DataFrame, index: int, name: str | None) -> None:
    """An arrow marks a limit that is beyond the plot."""
    limits, levels = curve[["lower", "upper"]].to_numpy().T, along.variable.levels
    # Limits that are on their way to being unbounded would flatten the rest of the curve.
    reach = _WIDTHS_SHOWN * np.fmax(np.nanmin(limits[1] - limits[0]), np.ptp(curve["mean"]))
    limits = np.where(abs(limits - curve["mean"].to_numpy()) > reach, [[-np.inf], [np.inf]], limits)
    shown = within_reach(limits, curve["mean"], 0)
    if levels is None and len(along.values) > 2:
        ax.fill_between(along.values, *shown, color=colour(index), alpha=0.15, linewidth=0)
        ax.plot(along.values, curve["mean"], color=colour(index), label=name)
        for ends, tips, marker in zip(limits, shown, "v^", strict=True):
            is_open = np.isinf(ends)
            ax.scatter(along.values[is_open], tips[is_open], 8, colour(index), marker=marker)
    else:
        whiskers(ax, along.values, limits, shown, colour(index))
        ax.plot(along.values, curve["mean"], linestyle="none", label=name, **look(index))
        names = [f"{v:g}" if levels is None else levels[int(v)] for v in along.values]
        ax.set_xticks(along.values, [literal(own, max(70 // len(names), 10), 3) for own in names])


def _beneath(ax: Any, along: Along, weights: np.ndarray, name: str) -> None:
    points, values = along.values, along.variable.values
    if along.variable.levels is None and not np.isin(values[~np.isnan(values)], points).all():
        edges = np.linspace(points[0], points[-1], _BINS + 1)
        centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        mass = np.histogram(values, edges, weights=weights)[0]
    else:
        centres, width = points, 0.5 * np.diff(points).min()
        mass = np.array([weights[values == point].sum() for point in points])
    low, high = ax.get_ylim()
    room = (high - low) * _BENEATH / (1 - _BENEATH)
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    heights = 0.9 * room * mass / mass[np.argmax(abs(mass))]
    ax.bar(centres, heights, width, low - room, color=GREY, alpha=0.35, label=name)
    ax.set(yticks=ticks, ylim=(low - room, high))


def conditional(fit: FitCore, ax: Any, column: str, prob: float) -> Any:
    along, record = Along(fit._analysis, column, among_modifiers=True), fit._record
    curves = along.effects(fit._theta, record.robust, record.run.get("random_seed", 0), prob)
    axes = panels(ax, len(curves))
    for axis, (key, curve), weights in zip(axes, curves, along.compliers(fit._theta), strict=True):
        _curve(axis, along, curve, 0, f"CACE, {key['view']}")
        axis.axhline(0, color=GREY, linewidth=0.7, linestyle=":")
        _beneath(axis, along, weights, "compliers' distribution")
        title = scale_of(key).axis.format(**words_for(record.account))
        axis.set_xlabel(f"{literal(column)}\n({100 * prob:g}% pointwise intervals)")
        axis.set_ylabel(literal(title, 44 if len(curves) == 1 else 26))
        if len(curves) > 1:
            panel_title(axis, label(key))
    axes[0].figure.legend(*axes[0].get_legend_handles_labels(), **_legend(ax))
    return axes


def _legend(ax: Any) -> dict[str, Any]:
    """Only a figure of our own is sure to have room outside its axes."""
    place = "outside upper right" if ax is None else "upper right"
    return {"loc": place, "frameon": False, "fontsize": 8, "ncols": 3}


def compliance(fit: FitCore, ax: Any, column: str, prob: float) -> Any:
    along = Along(fit._analysis, column, among_modifiers=False)
    curves = along.strata(fit._theta, prob)
    (axis,) = panels(ax, 1)
    for index, (key, curve) in enumerate(curves):
        _curve(axis, along, curve, index, literal(key["name"], 30))
    axis.set_ylim(0, 1)
    _beneath(axis, along, fit._analysis.trial.counts, "everyone's distribution")
    axis.set_xlabel(f"{literal(column)}\n({100 * prob:g}% pointwise intervals)")
    axis.set_ylabel("Chance of each stratum, model-based")
    axis.figure.legend(*axis.get_legend_handles_labels(), **_legend(ax))
    return axis


def subgroups(fit: FitCore, ax: Any, prob: float) -> Any:
    def main_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
        rows = (row for row in records(pd.DataFrame(table)) if row["estimand"] in _SHOWN)
        return list(filter(is_main, rows))

    overall = [row for row in main_rows(fit.effects(prob)) if row["group"] is None]
    every = [*main_rows(fit.subgroups(prob)), *overall]
    places = list(dict.fromkeys((row["treatment"], row["time"]) for row in every if row["group"]))
    groups = list(dict.fromkeys(row["group"] for row in every))
    axes = panels(ax, len(places), height=1.6 + 0.45 * len(groups), sharey=True)
    for axis, place in zip(axes, places, strict=True):
        rows = [row for row in every if (row["treatment"], row["time"]) == place]
        scale = scale_of(rows[0])
        drawn = np.array([[row[name] for name in _DRAWN] for row in rows], dtype=float)
        names = {name: ESTIMANDS[name].title for name in _SHOWN}
        for row, own, shown in zip(rows, drawn, within_reach(drawn, scale.null), strict=True):
            is_itt = ESTIMANDS[row["estimand"]].is_itt
            style, at = look(int(is_itt)), groups.index(row["group"]) + 0.3 * is_itt - 0.15
            whiskers(axis, at, own[1:], shown[1:], style["color"], upright=False)
            axis.plot(own[0], at, linestyle="none", label=names.pop(row["estimand"], None), **style)
        axis.axvline(scale.null, color=GREY, linewidth=0.7, linestyle=":")
        if (margin := fit._record.account.inferior_at) and margin.applies_to(rows[0]):
            margin_line(axis, margin.boundary(rows[0]))
        title = scale.axis.format(**words_for(fit._record.account))
        axis.set_xlabel(
            f"{literal(title, 44 if len(places) == 1 else 28)}\n({100 * prob:g}% intervals)"
        )
        tests = [p_is(p) for row in rows if (p := row.get("p_interaction")) is not None]
        parts = [] if place[1] is None else [f"{fit._time_name} {place[1]}"]
        panel_title(axis, "; ".join(parts + [f"interaction {test}" for test in tests[:1]]))
        axis.set_yticks(range(len(groups)), [_group_name(group, every) for group in groups])
        axis.set_ylim(len(groups) - 0.5, -0.5)
    axes[0].figure.legend(*axes[0].get_legend_handles_labels(), **_legend(ax))
    return axes


def _group_name(group: str | None, rows: list[dict[str, Any]]) -> str:
    if group is None:
        return "Everyone"
    row = next(row for row in rows if row["group"] == group)
    sizes = [row["n_treatment"], row["n_reference"]]
    return literal(group, 28) + ("" if None in sizes else "\n(n = {:,} and {:,})".format(*sizes))
