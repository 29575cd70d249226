"""A power curve."""

from typing import Any

import pandas as pd

from cace_pymc.results.plots.style import look, panels

_AXES = {"n": "Number randomised, in both arms", "power": "Power", "effect": "True CACE"}


def curve(table: pd.DataFrame, ax: Any) -> Any:
    (along, *others), solved = table.attrs["varied"], table.attrs["solved"]
    (ax,), frame = panels(ax, 1), pd.DataFrame(table).sort_values(along)
    for index, (values, rows) in enumerate(frame.groupby(others) if others else [((), frame)]):
        name = ", ".join(f"{k} = {value:g}" for k, value in zip(others, values, strict=True))
        ax.plot(rows[along], rows[solved], label=name, linewidth=1.2, **look(index))
    ax.set(xlabel=_AXES.get(along, along), ylabel=_AXES[solved])
    if others:
        ax.legend(frameon=False, fontsize=8)
    return ax
