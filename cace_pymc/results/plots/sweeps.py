"""The plot of a sensitivity sweep."""

from typing import Any

import numpy as np

from cace_pymc.estimands.keys import scale_of
from cace_pymc.results.account import records
from cace_pymc.results.draws import label
from cace_pymc.results.plots.style import (
    GREY,
    colour,
    literal,
    look,
    margin_line,
    panels,
    stamp,
    whiskers,
    within_reach,
)
from cace_pymc.results.report.display import interval_name


def plot(shown: Any, about: Any, margins: Any, ax: Any, numeric: bool) -> Any:
    """Of a sweep's main rows, its `attrs`, and the margins that those rows have."""
    options = about["options"]
    settings = list(dict.fromkeys(map(str, shown[options[0]])))
    series: dict[str, list[list[float]]] = {}
    for row in records(shown):
        others = (f"{other}={row[other]}" for other in options[1:])
        name = ", ".join([label(row), *others, row["view"]])
        x = row[options[0]] if numeric else settings.index(str(row[options[0]]))
        series.setdefault(name, []).append(
            [x, row["median" if scale_of(row).is_ratio else "mean"], row["lower"], row["upper"]]
        )

    (ax,) = panels(ax, 1)
    for index, (name, points) in enumerate(series.items()):
        x, mean, *limits = np.array(sorted(points, key=lambda point: point[0]), dtype=float).T
        x = x + 0.015 * max(np.ptp(x), 1 - numeric) * (index - (len(series) - 1) / 2)
        whiskers(
            ax, x, limits, within_reach(limits, shown[["mean", "lower", "upper"]]), colour(index)
        )
        ax.plot(x, mean, label=literal(name), linewidth=1.2 * numeric, **look(index))
    if not numeric:
        ax.set_xticks(range(len(settings)), map(literal, settings))
        ax.set_xlim(-0.5, len(settings) - 0.5)
    ax.axhline(scale_of(shown.iloc[0]).null, color=GREY, linewidth=0.7, linestyle=":")
    if len(margins) == 1:
        margin_line(ax, margins[0], is_level=True)
    level = interval_name(about["prob"])
    ax.set(xlabel=literal(options[0]), ylabel=f"{shown['estimand'].iloc[0]}\n({level})")
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return stamp(ax, about.get("warning", ""))
