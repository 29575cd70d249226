"""The plot of compliers' outcome distributions, or survival curves."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.trial import Trial
from cace_pymc.results.core import FitCore
from cace_pymc.results.plots.style import colour, literal, panel_title, panels

_COLUMNS_AT_RISK = 5
_Y_LABELS = {
    "probability": "Share of compliers",
    "cumulative probability": "Share of compliers at or below",
    "survival": "Compliers free of the event",
    "cumulative incidence": "Cumulative incidence in compliers",
}


def curves(fit: FitCore, ax: Any, prob: float) -> Any:
    table, account = pd.DataFrame(fit.distributions(prob)), fit._record.account
    parts = list(table.groupby(["treatment", "reference", "group"], sort=False, dropna=False))
    axes, measure = panels(ax, len(parts), height=4.2, sharey=True), table["measure"][0]
    for axis, ((treatment, reference, group), rows) in zip(axes, parts, strict=True):
        for index, (curve, name) in enumerate((("reference", reference), ("treatment", treatment))):
            own, draw = rows[rows["curve"] == curve], _bars if measure == "probability" else _steps
            draw(axis, own, index, literal(name))
            if "at_risk" in own:
                times = _times_followed(fit._analysis.trial, name, group)
                _numbers_at_risk(axis, times, own["value"].max(), index, literal(name))
        whose = "" if pd.isna(group) else f"{group}: "
        panel_title(axis, f"{whose}{rows['view'].iloc[0]}\n{100 * prob:g}% intervals")
        axis.set_xlabel(literal(account.time if account.is_timed else account.outcome))
        axis.legend(frameon=False, fontsize=8)
    axes[0].set_ylabel(_Y_LABELS[measure])
    return axes


def _bars(ax: Any, rows: pd.DataFrame, index: int, name: str) -> None:
    x = np.arange(len(rows)) + 0.4 * index - 0.2
    ax.bar(x, rows["mean"], 0.38, color=colour(index), alpha=0.7, label=name)
    ax.vlines(x, rows["lower"], rows["upper"], color="black", linewidth=1)
    labels = list(map(literal, rows["value"]))
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 40 else {}
    ax.set_xticks(range(len(rows)), labels, **slant)


def _steps(ax: Any, rows: pd.DataFrame, index: int, name: str) -> None:
    x, shade = rows["value"].to_numpy(float), {"color": colour(index), "alpha": 0.2, "linewidth": 0}
    ax.step(
        x, rows["mean"], where="post", color=colour(index), linestyle=("-", "--")[index], label=name
    )
    ax.fill_between(x, rows["lower"], rows["upper"], step="post", **shade)


def _times_followed(trial: Trial, arm: str, group: Any) -> np.ndarray:
    """One for each person."""
    inside = trial.informing(None if pd.isna(group) else trial.groups.index(group))
    chosen = inside & trial.seen & (trial.arm == trial.arms.index(arm))
    return np.repeat(trial.outcome[chosen], trial.counts[chosen])


def _numbers_at_risk(ax: Any, followed: np.ndarray, last: float, index: int, name: str) -> None:
    """Under the axis, at round times."""
    from matplotlib.ticker import MaxNLocator

    ticks = np.array(MaxNLocator(_COLUMNS_AT_RISK, steps=[1, 2, 2.5, 5, 10]).tick_values(0, last))
    ticks = ticks[(ticks >= 0) & (ticks <= 1.02 * last)]
    ax.set_xticks(ticks, [f"{time:,g}" for time in ticks])
    style = {"textcoords": "offset points", "fontsize": 7, "color": colour(index), "va": "top"}
    drop = -36 - 20 * index
    ax.annotate(f"At risk, assigned {name}", (0, 0), (0, drop), xycoords="axes fraction", **style)
    for time, people in zip(ticks, (followed >= ticks[:, None]).sum(axis=1), strict=True):
        place = {"xycoords": ("data", "axes fraction"), "ha": "center"}
        ax.annotate(f"{people:,}", (time, 0), (0, drop - 9), **place, **style)
