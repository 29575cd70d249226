"""Statistics of the trial against those of its replicates."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.results.checking.checks import Checked
from cace_pymc.results.plots.style import GREY, colour, panel_title, panels

_BUILT_IN_SHOWN, _MOST_PANELS = 6, 24
_FAILED = "#b3261e"


def against_replicates(checked: Checked, ax: Any) -> np.ndarray:
    """A panel for each of the user's statistics or, with none, for the most extreme of ours."""
    table = checked.table()
    extremity = (table["p_value"] - 0.5).abs() + table["flagged"]
    if checked.is_own.any():
        shown = extremity[checked.is_own].nlargest(_MOST_PANELS).index.sort_values()
    else:
        shown = extremity.nlargest(_BUILT_IN_SHOWN).index
    axes = panels(ax, len(shown))
    for axis, row in zip(axes, shown, strict=True):
        _panel(axis, checked.observed[:, row], checked.replicated[:, row])
        panel_title(axis, _title(table.loc[row]))
        if table.loc[row, "flagged"]:
            axis.title.set_color(_FAILED)
    return axes


def _panel(ax: Any, observed: np.ndarray, replicated: np.ndarray) -> None:
    usable = np.isfinite(observed + replicated)
    observed, replicated = observed[usable], replicated[usable]
    ax.locator_params(nbins=4)
    if np.ptp(observed) > 1e-9 * np.abs(observed).max():
        ax.plot(observed, replicated, ".", color=colour(0), markersize=3, alpha=0.6)
        ax.axline((observed.mean(), observed.mean()), slope=1, color=GREY, linewidth=0.8)
        ax.set(xlabel="Observed", ylabel="Replicated")
        return
    # A diffuse prior's few wildest draws would leave one bar.
    low, high = np.quantile(replicated, [0.01, 0.99])
    limits = (low, high) if high - low > 1e-9 * abs(high) else (low - 0.5, high + 0.5)
    ax.hist(replicated, 25, range=limits, color=colour(0), alpha=0.5)
    ax.axvline(observed[0], color="black")
    ax.set(xlabel="Replicated; the line is observed", yticks=[])


def _title(row: pd.Series) -> str:
    words = {
        "arm": "{}",
        "received": "{}" if row["received"] == "alive" else "took {}",
        "time": "at {}",
    }
    where = [text.format(row[name]) for name, text in words.items() if not pd.isna(row[name])]
    verdict = f"p = {row['p_value']:.3f}" + ", flagged" * bool(row["flagged"])
    return "\n".join(filter(None, [str(row["statistic"]), ", ".join(where), verdict]))
