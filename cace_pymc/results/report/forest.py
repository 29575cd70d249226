"""The forest plot across outcomes. Their units differ, so each has its own axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cace_pymc.estimands.keys import estimand_of, scale_of
from cace_pymc.estimands.kinds import ITT
from cace_pymc.results.plots.effects import drawn_scale
from cace_pymc.results.plots.style import (
    GREY,
    literal,
    look,
    margin_line,
    whiskers,
    within_reach,
)
from cace_pymc.results.report.further import effect_name
from cace_pymc.results.report.reported import Effect, Reported

_WIDTH, _MOST_ROWS = 6.5, 16
"""In inches, so that the page does not shrink its type."""


def sides(r: Reported, effects: list[Effect]) -> list[str]:
    """What the left and the right of no effect mean."""
    arms = [{r.arm(e[side]) for e in effects} for side in ("treatment", "reference")]
    treatment, reference = (
        own.pop() if len(own) == 1 else name
        for own, name in zip(arms, ("the treatment", "the reference"), strict=True)
    )
    if r.style.better is None:
        return [f"Lower with {treatment}", f"Higher with {treatment}"]
    return [f"Favours {treatment}", f"Favours {reference}"][
        :: 1 if r.style.better == "lower" else -1
    ]


def _name(r: Reported, effect: Effect) -> str:
    """Without the reference arm, if there is only one."""
    name = effect_name(r, effect).replace(ITT.title, ITT.name)
    is_shared = len({own["reference"] for own in r.headlines}) == 1
    return name.replace(f" against {r.arm(effect['reference'])}", "") if is_shared else name


def _say_sides(ax: Any, left: str, right: str) -> None:
    style = {"xycoords": "axes fraction", "textcoords": "offset points", "fontsize": 8, "va": "top"}
    ax.annotate(f"\u2190 {literal(left, 30, 1)}", (0.5, 0), (-5, -15), ha="right", **style)
    ax.annotate(f"{literal(right, 30, 1)} \u2192", (0.5, 0), (5, -15), ha="left", **style)


def across_outcomes(reported: Sequence[Reported]) -> Any:
    from matplotlib.figure import Figure

    chosen = [[e for e in r.headlines if e["scale"] == drawn_scale(r.fit).name] for r in reported]
    if sum(map(len, chosen)) > _MOST_ROWS:
        chosen = [[e for e in own if e["time"] == own[-1]["time"]] for own in chosen]
    heights = [0.17 * len(effects) + 0.06 for effects in chosen]
    figure = Figure(figsize=(_WIDTH, sum(heights) + 0.62 * len(heights)), layout="constrained")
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
        ax.set_yticks(rows, [literal(_name(r, effect), 44, 1) for effect in effects])
        failed = " (FAILED DIAGNOSTICS)" * bool(r.fit._warning)
        title = literal(f"{r.title}{failed}. {r.measure(scale)}", 90, 1)
        place = {"xycoords": ("figure fraction", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(title, (0, 1), (4, 3), fontsize=8, weight="bold", **place).set_in_layout(False)
        ax.set_title(" ", fontsize=8, pad=3)
        _say_sides(ax, *sides(r, effects))
        numbers = ax.secondary_yaxis("right")
        numbers.set_yticks(rows, [r.marked(effect) for effect in effects])
        for own in (ax, numbers):
            own.tick_params(labelsize=8)
            own.tick_params(axis="y", length=0)
            own.spines[["top", "right", "left"]].set_visible(False)
    return axes
