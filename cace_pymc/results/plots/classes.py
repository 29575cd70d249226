"""Plots of outcomes by compliance class."""

from typing import Any

import numpy as np

from cace_pymc.results.core import FitCore
from cace_pymc.results.plots.style import (
    GREY,
    colour,
    literal,
    look,
    panel_title,
    panels,
    visit_axis,
)
from cace_pymc.results.tables.participants import class_fit

_BESIDE: dict[str, Any] = {
    "frameon": False,
    "fontsize": 8,
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
}


def outcome_name(fit: FitCore) -> str:
    name = fit._record.account.outcome
    if fit._record.account.is_timed:
        return "number of events"
    return "outcome" if ", " in name else literal(name)


def untreated(fit: FitCore, ax: Any) -> Any:
    table = fit.trajectories()
    (ax,) = panels(ax, 1)
    positions = visit_axis(ax, table["time"].drop_duplicates().tolist(), fit._time_name)
    count = table["stratum"].nunique()
    for index, (name, rows) in enumerate(table.groupby("stratum", sort=False)):
        x = positions + 0.012 * np.ptp(positions) * (index - (count - 1) / 2)
        ax.vlines(x, rows["lower"], rows["upper"], color=colour(index), linewidth=0.8, alpha=0.5)
        ax.plot(x, rows["mean"], label=literal(name), linewidth=1.2, **look(index))
    ax.set_ylabel(f"Mean {outcome_name(fit)} if untreated")
    ax.legend(**_BESIDE)
    return ax


def fitted(fit: FitCore, ax: Any) -> Any:
    likelihood = fit._analysis.likelihood
    trial, classes = likelihood.trial, likelihood.classes
    observed, limits = class_fit(likelihood, fit._thinned(400), np.random.default_rng(0))
    axes = panels(ax, len(trial.arms), sharex=not trial.visits, sharey=bool(trial.visits))
    crosses = {"linestyle": "none", "marker": "x", "color": "black", "markersize": 5, "zorder": 3}
    for arm, axis in enumerate(axes):
        lower, middle, upper = limits[:, arm]
        if trial.visits:
            positions = visit_axis(axis, trial.visits, fit._time_name)
            for c, name in enumerate(classes):
                x = positions + 0.025 * np.ptp(positions) * (c - (len(classes) - 1) / 2)
                axis.vlines(x, lower[c], upper[c], color=colour(c), linewidth=2.5, alpha=0.5)
                axis.plot(x, middle[c], color=colour(c), linewidth=1.2, label=literal(name))
                axis.plot(x, observed[arm, c], **crosses | {"color": colour(c)})
        else:
            rows = np.arange(len(classes))
            axis.hlines(rows, lower[:, 0], upper[:, 0], color=colour(0), linewidth=2.5, alpha=0.5)
            axis.plot(middle[:, 0], rows, linestyle="none", **look(0))
            axis.plot(observed[arm, :, 0], rows, **crosses)
            is_first = axis.get_subplotspec() is None or axis.get_subplotspec().is_first_col()
            axis.set_yticks(rows, [literal(name) * is_first for name in classes], fontsize=8)
            axis.set(xlabel=f"Mean {outcome_name(fit)}", ylim=(len(classes) - 0.5, -0.5))
        panel_title(axis, f"Assigned {trial.arms[arm]}")
    if trial.visits:
        axes[0].set_ylabel(f"Mean {outcome_name(fit)}")
    axes[-1].plot([], [], color=GREY, linewidth=2.5, label="fitted, 95% interval")
    axes[-1].plot([], [], label="observed", **crosses)
    axes[-1].legend(**_BESIDE)
    return axes


def before_switching(fit: FitCore, ax: Any) -> Any:
    trial, switches = fit._analysis.trial, fit._analysis.visits_before_switch()
    if switches is None:
        raise ValueError("Controls do not switch in this model.")
    (ax,) = panels(ax, 1)
    for status, name in enumerate(("stays untreated", "switches before the next visit")):
        for visit in range(switches.shape[1]):
            values = trial.outcome[(switches[:, visit] == status) & trial.seen[:, visit], visit]
            if len(values):
                ax.boxplot(
                    values,
                    positions=[visit + 0.36 * (status - 0.5)],
                    widths=0.3,
                    patch_artist=True,
                    manage_ticks=False,
                    boxprops={"facecolor": colour(status), "alpha": 0.6},
                    medianprops={"color": "black"},
                    flierprops={"markersize": 3},
                )
        ax.plot([], [], "s", color=colour(status), alpha=0.6, label=name)
    visit_axis(ax, [str(visit) for visit in trial.visits[:-1]], fit._time_name)
    ax.set_ylabel(f"{outcome_name(fit)} in untreated controls")
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
