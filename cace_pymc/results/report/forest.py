"""The forest plot across outcomes. Their units differ, so each has its own axis."""

from typing import Any

import numpy as np

from cace_pymc.estimands.keys import estimand_of, scale_of
from cace_pymc.results.plots.effects import drawn_scale
from cace_pymc.results.plots.style import (
    GREY,
    literal,
    look,
    margin_line,
    stamp,
    whiskers,
    within_reach,
)
from cace_pymc.results.report.further import effect_name
from cace_pymc.results.report.reported import Reported


def across_outcomes(reported: list[Reported]) -> Any:
    from matplotlib.figure import Figure

    chosen = [[e for e in r.headlines if e["scale"] == drawn_scale(r.fit).name] for r in reported]
    heights = [0.24 * len(effects) + 0.15 for effects in chosen]
    figure = Figure(figsize=(7.2, sum(heights) + 0.75 * len(heights)), layout="constrained")
    axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for ax, r, effects in zip(axes, reported, chosen, strict=True):
        places = [(effect["treatment"], effect["time"]) for effect in effects]
        effects.sort(
            key=lambda e: (places.index((e["treatment"], e["time"])), not estimand_of(e).is_itt)
        )
        scale, rows = effects[0]["scale"], range(len(effects))
        factor, null = r.factor(scale), scale_of(effects[0]).null
        centre = "median" if scale_of(effects[0]).is_ratio else "mean"
        drawn = factor * np.array([[e[centre], e["lower"], e["upper"]] for e in effects], float)
        margins = [factor * own.boundary(effects[0]) for own in [r.account.inferior_at] if own]
        shown = within_reach(drawn, null)
        for row, effect in enumerate(effects):
            style = look(int(estimand_of(effect).is_itt))
            whiskers(ax, row, drawn[row, 1:], shown[row, 1:], style["color"], upright=False)
            ax.plot(drawn[row, 0], row, **style)
        # No effect lines up down the page.
        reach = 1.08 * np.nanmax(np.abs(np.append(shown, margins) - null))
        for at in margins:
            margin_line(ax, at)
        ax.set(xlim=(null - reach, null + reach), ylim=(len(effects) - 0.5, -0.5))
        ax.axvline(null, color=GREY, linewidth=0.7, linestyle=":")
        ax.set_yticks(rows, [literal(effect_name(r, e), 48, 1) for e in effects])
        ax.set_title(literal(r.outcome, 50), loc="left", fontsize=10, weight="bold")
        ax.set_xlabel(literal(f"{r.measure(scale)} ({r.level} CrI)", 60), fontsize=8)
        numbers = ax.secondary_yaxis("right")
        numbers.set_yticks(rows, [r.marked(effect) for effect in effects])
        for own in (ax, numbers):
            own.tick_params(labelsize=8)
            own.tick_params(axis="y", length=0)
            own.spines[["top", "right", "left"]].set_visible(False)
        stamp(ax, r.fit._warning)
    return axes
