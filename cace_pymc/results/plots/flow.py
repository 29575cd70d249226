"""The flow diagram: a column of boxes for each arm."""

from typing import Any

import numpy as np

from cace_pymc.results.plots.style import GREY, literal, panels

_WIDTH, _LINE, _PADDING, _GAP = 6.4, 0.17, 0.12, 0.26
"""In inches."""
_CHARACTERS_AN_INCH = 14


def diagram(top: str, stages: list[list[list[str]]]) -> Any:
    """`stages` is (arm, stage, line)."""
    from matplotlib.patches import Rectangle

    column = _WIDTH / len(stages)
    fits = int((column - _GAP) * _CHARACTERS_AN_INCH)
    wrapped = [
        [[part for line in box for part in literal(line, fits, 4).split("\n")] for box in arm]
        for arm in stages
    ]
    lines = np.append(1, np.max([list(map(len, arm)) for arm in wrapped], axis=0))
    heights = _LINE * lines + _PADDING
    tops = np.append(0, np.cumsum(heights + _GAP)) + 0.1 * (np.arange(len(lines) + 1) > 0)
    (ax,) = panels(None, 1, height=tops[-1] - _GAP + 0.1)

    def box(x: float, row: int, width: float, text: list[str]) -> None:
        corner = x - width / 2, tops[row]
        ax.add_patch(Rectangle(corner, width, heights[row], fill=False, color=GREY, clip_on=False))
        middle = tops[row] + heights[row] / 2
        ax.text(x, middle, "\n".join(text), ha="center", va="center", fontsize=8.5)

    box(_WIDTH / 2, 0, 2.2, [top])
    centres, fork = column * (np.arange(len(stages)) + 0.5), heights[0] + 0.14
    ax.plot([_WIDTH / 2] * 2, [heights[0], fork], centres[[0, -1]], [fork] * 2, color=GREY, lw=1)
    arrow = {"arrowstyle": "-|>", "color": GREY, "shrinkA": 0, "shrinkB": 0}
    for x, arm in zip(centres, wrapped, strict=True):
        for row, text in enumerate(arm, 1):
            box(x, row, column - _GAP / 2, text)
            start = fork if row == 1 else tops[row] - _GAP
            ax.annotate("", (x, tops[row]), (x, start), arrowprops=arrow)
    ax.set(xlim=(0, _WIDTH), ylim=(tops[-1] - _GAP, 0))
    ax.set_axis_off()
    return ax
