"""What the plots share. No global matplotlib setting is touched."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from cace_pymc.results.document import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers help in greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "os^Dv<>PX"
GREY = "#666666"
_LINE = 44

_OFFSCREEN = ContextVar("offscreen", default=False)


@contextmanager
def offscreen() -> Iterator[None]:
    """Make figures that pyplot does not know of, so that none is shown or left open."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def look(index: int) -> dict[str, Any]:
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)], "markersize": 5}


def literal(label: Any, width: int = _LINE, lines: int = 2) -> str:
    """A user's label, safe from being read as mathematics, hidden from the legend, or so long that
    it crushes the axes. Each of its own lines takes up at most `lines` of `width` characters."""
    parts = []
    for line in str(label).split("\n"):
        # The end is kept, since that is often where labels differ.
        if len(line) > (room := lines * width - 4 * (lines - 1)):
            line = f"{line[: room // 2 - 1]}\N{HORIZONTAL ELLIPSIS}{line[-room // 2 + 1 :]}"
        parts += textwrap.wrap(line, width) if len(line) > width else [line]
    text = "\n".join(map(printable, parts)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def panels(ax: Any, count: int, height: float = 3.8, **shared: Any) -> np.ndarray:
    """`count` axes: the user's, or those of a new figure."""
    if ax is not None:
        axes = np.atleast_1d(np.asarray(ax, dtype=object)).ravel()
        if len(axes) < count:
            raise ValueError(f"This plot has {count} panels, so ax must hold {count} axes.")
        return axes[:count]
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    size = (6.4, height) if count == 1 else (max(6.4, 2.7 * columns), 2.3 * rows + 0.7)
    if _OFFSCREEN.get():
        from matplotlib.figure import Figure as make_figure
    else:
        from matplotlib.pyplot import figure as make_figure  # type: ignore[assignment]
    figure = make_figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for spare in axes[count:]:
        spare.remove()
    for axis in axes[:count]:
        axis.spines[["top", "right"]].set_visible(False)
    return axes[:count]


def within_reach(values: Any, *others: Any) -> np.ndarray:
    """`values`, with infinite ones just beyond the finite ones of these and `others`."""
    values = np.asarray(values, dtype=float)
    every = np.concatenate([np.ravel(np.asarray(own, dtype=float)) for own in (values, *others)])
    finite = every[np.isfinite(every)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    margin = 0.25 * (high - low) or 1.0
    return np.clip(values, low - margin, high + margin)


def whiskers(ax: Any, at: Any, limits: Any, shown: Any, color: str, upright: bool = True) -> None:
    """Intervals from (2, interval) limits, drawn as far as `shown`. An open end has an arrow."""
    at, limits, shown = np.atleast_1d(at), np.reshape(limits, (2, -1)), np.reshape(shown, (2, -1))
    (ax.vlines if upright else ax.hlines)(at, *shown, color=color, linewidth=1.3)
    for ends, tips, marker in zip(limits, shown, "v^" if upright else "<>", strict=True):
        if (is_open := np.isinf(ends.astype(float))).any():
            points = (at[is_open], tips[is_open])[:: 1 if upright else -1]
            ax.scatter(*points, marker=marker, s=20, color=color)


def margin_line(ax: Any, at: float, is_level: bool = False) -> None:
    line = ax.axhline if is_level else ax.axvline
    line(at, color="#b3261e", linewidth=0.9, linestyle="--", label="margin of non-inferiority")


def panel_title(ax: Any, text: str) -> None:
    ax.set_title(literal(text, 34, 3), fontsize=9)


def visit_axis(ax: Any, visits: Sequence[Any], name: str) -> np.ndarray:
    """Label the x axis, and return each visit's position: its own value where that is a number."""
    numeric = all(isinstance(visit, int | float) for visit in visits)
    positions = np.array(visits if numeric else range(len(visits)), dtype=float)
    ax.set_xticks(positions, [literal(visit, max(70 // len(visits), 10), 3) for visit in visits])
    ax.set_xlabel(literal(name))
    return positions


def stamp(axes: Any, warning: str) -> Any:
    """A failed fit's plots say so, since a figure travels without its table."""
    if warning:
        first = np.ravel(axes)[0]
        box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1}
        place = {"transform": first.transAxes, "va": "top", "bbox": box}
        first.text(0.02, 0.99, "Failed diagnostics", color="#b3261e", fontsize=8, **place)
    return axes[0] if isinstance(axes, np.ndarray) and len(axes) == 1 else axes
