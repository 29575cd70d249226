"""Plots of effects."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.estimands.keys import IDENTIFIED, is_main, is_target, scale_of
from cace_pymc.estimands.kinds import ESTIMANDS
from cace_pymc.estimands.scales import DIFFERENCE, Scale, scale_named
from cace_pymc.results import views
from cace_pymc.results.core import FitCore
from cace_pymc.results.diagnostics.prior_influence import prior_quantities
from cace_pymc.results.draws import label
from cace_pymc.results.plots.style import (
    GREY,
    colour,
    literal,
    look,
    margin_line,
    panel_title,
    panels,
    visit_axis,
    whiskers,
    within_reach,
)
from cace_pymc.results.priors.combination import DATA_ALONE
from cace_pymc.results.report.display import interval_name
from cace_pymc.results.tables import estimates
from cace_pymc.results.tables.summaries import pooled
from cace_pymc.results.wording import words_for

_MOST_ROWS, _LONGEST_TITLE = 40, 60
_OF_EVERYONE = {name for name, kind in ESTIMANDS.items() if kind.is_itt}
_DRAWN = ["mean", "lower", "upper"]


def headline_rows(fit: FitCore) -> list[int]:
    keys = fit._record.keys["estimand"]
    differences = [row for row, key in enumerate(keys) if is_main(key)]
    caces = [row for row in differences if is_target(keys[row])]
    return [row for row in caces if keys[row]["headline"]] or caces[:1]


def drawn_scale(fit: FitCore) -> Scale:
    """The margin's, or else the outcome's main one."""
    return scale_named(fit._record.account.margin_scale or _main_scale(fit).name)


def _main_scale(fit: FitCore) -> Scale:
    return scale_of(next(filter(is_target, fit._record.keys["estimand"])))


def drawn(effects: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    return effects[["median" if scale.is_ratio else "mean", "lower", "upper"]]


def axis_label(fit: FitCore, scale: Scale, width: int = 44) -> str:
    return literal((scale.axis or scale.title).format(**words_for(fit._record.account)), width)


def _difference_label(fit: FitCore, width: int = 44) -> str:
    return axis_label(fit, _main_scale(fit), width)


def forest(fit: FitCore, ax: Any, prob: float, classical: bool) -> Any:
    keys, robust, effects = fit._record.keys["estimand"], fit._record.robust, fit.effects(prob)
    two_arms = len({(key["treatment"], key["reference"]) for key in keys}) == 1
    comparison = f" {keys[0]['treatment']} vs {keys[0]['reference']}"
    rows, margin = [], fit._record.account.inferior_at
    scale = drawn_scale(fit)
    for key, (mean, lower, upper) in zip(keys, drawn(effects, scale).values, strict=True):
        if key["scale"] == scale.name and (
            key["headline"] or key["group"] or len(keys) <= _MOST_ROWS
        ):
            basis = estimates.basis_of(key, robust)
            name = label(key | {"scale": DIFFERENCE.name}) + (
                "" if basis == IDENTIFIED else f" ({basis})"
            )
            rows.append(
                (
                    name,
                    mean,
                    lower,
                    upper,
                    int(not views.is_randomisation_based(key, robust)),
                    key["time"],
                )
            )
    if classical and fit._analysis_if_kept is not None:
        for row in fit._analysis.classical(prob, 0, 0).dropna(subset="se").itertuples():
            is_alike = getattr(row, "scale", DIFFERENCE.name) == scale.name
            # Of several ITT estimates, the unadjusted one is named after its estimand.
            is_unadjusted = row.method in (row.estimand, f"{row.estimand} (Cox)")
            if is_alike and (is_unadjusted or row.estimand not in _OF_EVERYONE):
                name = f"{row.method} {row.treatment} vs {row.reference}"
                name += "" if pd.isna(row.time) else f" at {row.time}"
                name += " (classical)" if is_unadjusted else ""
                name += "" if row.causal else " (not causal)"
                rows.append((name, row.estimate, row.lower, row.upper, 2, row.time))
    visits = list(dict.fromkeys(key["time"] for key in keys))
    rows.sort(key=lambda row: visits.index(row[5]) if row[5] in visits else 0)

    names = [literal(row[0].replace(comparison, "") if two_arms else row[0]) for row in rows]
    lines = 1 + max(name.count("\n") for name in names)
    (ax,) = panels(ax, 1, height=1.5 + (0.09 + 0.15 * lines) * len(rows))
    kinds = {0: views.NAMES[True], 1: views.NAMES[False], 2: "classical"}
    shown = within_reach([row[1:4] for row in rows], scale.null)
    for position, (_, centre, lower, upper, kind, _) in enumerate(rows):
        style = look(kind) | ({"color": GREY} if kind == 2 else {})
        whiskers(ax, position, (lower, upper), shown[position, 1:], style["color"], upright=False)
        ax.plot(centre, position, linestyle="none", label=kinds.pop(kind, None), **style)
    ax.set_yticks(range(len(rows)), names, fontsize=9)
    ax.set_ylim(len(rows) - 0.5, -0.7)
    ax.axvline(scale.null, color=GREY, linewidth=0.7, linestyle=":")
    if margin is not None:
        margin_line(ax, margin.boundary({"scale": scale.name}))
    title, suffix = axis_label(fit, scale), literal(comparison)
    gap = "\n" * (len(title + suffix) > _LONGEST_TITLE)
    ax.set_xlabel(title + f",{gap}{suffix}" * two_arms + f"\n({100 * prob:g}% intervals)")
    ax.legend(frameon=False, fontsize=8, ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def over_time(fit: FitCore, ax: Any, prob: float) -> Any:
    record = fit._record
    kinds = [estimates.view_of(key, record.robust) for key in record.keys["estimand"]]
    effects = fit.effects(prob).assign(view=kinds).dropna(subset="time")
    scale = drawn_scale(fit)
    effects = effects[effects["scale"] == scale.name]
    effects = effects.assign(mean=drawn(effects, scale).iloc[:, 0])
    if effects.empty:
        raise ValueError("This model has one outcome; use plot_effects().")
    (ax,) = panels(ax, 1)
    positions = visit_axis(ax, effects["time"].drop_duplicates().tolist(), fit._time_name)
    names = effects["estimand"] + ["" if pd.isna(g) else f" for {g}" for g in effects["group"]]
    if effects["treatment"].nunique() > 1:
        names += (
            " " + effects["treatment"] + " vs " + effects["reference"] + " in " + effects["stratum"]
        )
    nudge, count = 0.012 * np.ptp(positions), names.nunique()
    for index, (name, rows) in enumerate(effects.groupby(names, sort=False)):
        x = positions + nudge * (index - (count - 1) / 2)
        limits = rows[["lower", "upper"]].to_numpy().T
        whiskers(ax, x, limits, within_reach(limits, effects[_DRAWN], 0), colour(index))
        view = " or ".join(rows["view"].unique())
        ax.plot(x, rows["mean"], label=literal(f"{name}, {view}", 36), linewidth=1.2, **look(index))
    ax.axhline(scale.null, color=GREY, linewidth=0.7, linestyle=":")
    if (margin := record.account.inferior_at) is not None:
        margin_line(ax, margin.boundary({"scale": scale.name}), is_level=True)
    ax.set_ylabel(axis_label(fit, scale))
    above = {"ncols": 2, "loc": "lower center", "bbox_to_anchor": (0.5, 1), "title_fontsize": 8}
    ax.legend(frameon=False, title=f"Mean, {interval_name(prob)}", fontsize=8, **above)
    return ax


def dose_response(fit: FitCore, ax: Any, prob: float) -> Any:
    table = pd.DataFrame(fit.dose_response(prob))
    times = table["time"].drop_duplicates().tolist()
    axes = panels(ax, len(times))
    for axis, time in zip(axes, times, strict=True):
        rows = table if time is None else table[table["time"] == time]
        dose, name = rows["dose"], "in proportion to the dose"
        limits = rows[["line_lower", "line_upper", "lower", "upper"]].to_numpy().T
        shown = within_reach(limits, rows["mean"])
        axis.fill_between(dose, *shown[:2], color=colour(0), alpha=0.15)
        axis.plot(dose, rows["line"], color=colour(0), label=name)
        whiskers(axis, dose, limits[2:], shown[2:], colour(1))
        name = "curved (rests on the model's assumptions)"
        axis.plot(dose, rows["mean"], linestyle="--", linewidth=1, label=name, **look(1))
        axis.axhline(0, color=GREY, linewidth=0.7, linestyle=":")
        axis.set(xlabel=f"Dose\n({100 * prob:g}% intervals)", ylabel=_difference_label(fit))
        if time is not None:
            panel_title(axis, f"By {fit._time_name} {time:g}")
    axes[-1].legend(frameon=False, fontsize=8, loc="upper right", bbox_to_anchor=(1, -0.25))
    return axes


def prior_posterior(fit: FitCore, ax: Any) -> Any:
    analysis, rows = fit._analysis, headline_rows(fit)
    before = prior_quantities(analysis, 4000, fit._thinned(100)).estimand
    by_label = {label(own.key): own for own in before}
    prior = [by_label[label(key)] for key in fit._record.keys["estimand"]]
    posterior, axes = pooled(views.model_draws(fit._posterior)), panels(ax, len(rows))
    alone = fit._record.further.get(DATA_ALONE)
    uninformed = (
        {}
        if alone is None
        else {k["row"]: v for k, v in zip(alone.keys, alone.model.T, strict=True) if len(v)}
    )
    for axis, row in zip(axes, rows, strict=True):
        after = posterior[:, row]
        low, high = np.quantile(np.append(after, uninformed.get(row, ())), [0.001, 0.999])
        margin = (high - low) / 2
        for index, (name, draws, bins) in enumerate(
            (("prior", prior[row].draws, 12), ("posterior", after, 50))
        ):
            counts, edges = np.histogram(draws, bins, (low - margin, high + margin))
            density = counts / len(draws) / np.diff(edges)
            axis.stairs(density, edges, fill=True, alpha=0.6, color=colour(1 - index), label=name)
        if row in uninformed:
            density, edges = np.histogram(uninformed[row], 30, density=True)
            axis.stairs(density, edges, color="black", label="data alone")
        panel_title(axis, f"{label(prior[row].key)}, model-based")
        axis.set(xlabel=_difference_label(fit, 44 if len(rows) == 1 else 30), yticks=[])
    axes[0].set_ylabel("Density")
    axes[0].legend(frameon=False, fontsize=8)
    return axes
