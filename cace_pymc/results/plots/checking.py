"""Plots that check the model against the data."""

from typing import Any

import numpy as np
from scipy.special import chdtri

from cace_pymc.families.life_table import LifeTable
from cace_pymc.likelihoods.base import Replicate
from cace_pymc.results.checking.predictive import affordable_draws, comparables
from cace_pymc.results.checking.residuals import discrepancies
from cace_pymc.results.core import FitCore
from cace_pymc.results.plots.classes import outcome_name
from cace_pymc.results.plots.style import GREY, colour, literal, look, panel_title, panels
from cace_pymc.results.tables import participants

_MOST_POINTS = 2000


def predictive(fit: FitCore, ax: Any, time: Any) -> Any:
    likelihood = fit._analysis.likelihood
    trial = likelihood.trial
    if time is not None and time not in trial.visits:
        raise ValueError(f"time must be one of the visits {list(trial.visits)}, not {time!r}.")
    theta = fit._thinned(min(200, affordable_draws(likelihood)))
    filled, drawn = comparables(likelihood, theta, np.random.default_rng(0))
    observed = filled.at(0)
    name = "observed, gaps filled" if trial.visits and not trial.seen.all() else "observed"
    assigned = trial.arm[likelihood.entry_of_participant]
    usable = observed.received >= 0
    if trial.visits:
        assigned = assigned[:, None]
        usable &= np.array([time in (None, visit) for visit in trial.visits])

    def group(data: Replicate, arm: int, took: int) -> Replicate:
        is_in = usable & (assigned == arm) & (data.received == took)
        return data.at(is_in & ~np.isnan(data.outcome))

    cells = np.ndindex(len(trial.arms), len(trial.taken))
    groups = [(a, t) for a, t in cells if len(group(observed, a, t).outcome)]
    axes = panels(ax, len(groups))
    for axis, (arm, took) in zip(axes, groups, strict=True):
        sets = [group(data, arm, took) for data in (observed, *map(drawn.at, range(len(theta))))]
        real, *again = [data.outcome for data in sets if len(data.outcome)]
        if trial.status is not None:
            _survival_overlay(axis, sets[::4])
            axis.set(xlabel=literal(fit._time_name), ylabel="Free of the event")
        elif trial.family.support.is_binary:
            axis.hist([y.mean() for y in again], 20, color=colour(0), alpha=0.5, label="replicated")
            axis.axvline(real.mean(), color="black", label="observed")
            axis.set(xlabel=f"Share with {outcome_name(fit)} = {literal(trial.event)}", yticks=[])
            axis.locator_params(axis="x", nbins=4)
        else:
            _overlay(axis, real, again[::4], name)
            axis.set(xlabel=outcome_name(fit), yticks=[])
        taking = f"took {trial.taken[took]}" if took else "untreated"
        taking = "survivors" if trial.is_truncated else taking
        panel_title(axis, f"Assigned {trial.arms[arm]}, {taking}\n(n = {len(real):,})")
    axes[0].legend(frameon=False, fontsize=8)
    return axes


def _overlay(ax: Any, real: np.ndarray, again: list[np.ndarray], real_name: str) -> None:
    low, high = np.quantile(np.concatenate([real, *again]), [0.002, 0.998])
    low, high = min(low, real.min()), max(high, real.max())
    width = (high - low) / np.clip(np.sqrt(len(real)), 8, 25) or 1.0
    if (real == real.round()).all():
        # Whole-number bins, or a score would fall unevenly into them.
        low, width = np.floor(low) - 0.5, np.ceil(width)
    edges = np.arange(low, high + 1.5 * width, width)
    centres = edges[:-1] + width / 2
    for index, y in enumerate(again):
        shares, name = np.histogram(y, edges)[0] / len(y), None if index else "replicated"
        ax.plot(centres, shares, color=colour(0), alpha=0.2, linewidth=0.7, label=name)
    shares = np.histogram(real, edges)[0] / len(real)
    ax.plot(centres, shares, color="black", linewidth=1.6, label=real_name)


def _survival_overlay(ax: Any, sets: list[Replicate]) -> None:
    """The observed data come first."""
    for index, (_, time, status, _) in enumerate(sets):
        assert status is not None
        if len(time):
            table = LifeTable(time, status, np.ones(len(time)))
            x = np.concatenate([[0], table.times, [time.max()]])
            style = {"color": colour(0), "alpha": 0.2, "linewidth": 0.7}
            style = style if index else {"color": "black", "linewidth": 1.6, "zorder": 3}
            name = ("observed", "replicated", None)[min(index, 2)]
            ax.step(x, 1 - table.risk(x), where="post", label=name, **style)


def qq(fit: FitCore, ax: Any) -> Any:
    analysis = fit._analysis
    realised = np.sort(
        discrepancies(analysis, fit._thinned(500), np.random.default_rng(0))[0][0].values
    )
    df = int((~np.isnan(analysis.likelihood.observed.outcome)).sum())
    expected = chdtri(df, 1 - (np.arange(len(realised)) + 0.5) / len(realised))
    (ax,) = panels(ax, 1)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, linewidth=0.8)
    ax.plot(expected, realised, ".", color=colour(0), markersize=4)
    ax.set(xlabel=f"Chi-square quantile, {df:,} df", ylabel="Posterior draws of the discrepancy")
    return ax


def residuals(fit: FitCore, ax: Any) -> Any:
    # Averaging over hidden classes would tie residuals to fitted values even in a true model.
    likelihood, rng = fit._analysis.likelihood, np.random.default_rng(0)
    table = participants.residuals(likelihood, fit._thinned(1), rng)
    (ax,) = panels(ax, 1)
    for index, (arm, rows) in enumerate(table.groupby("assigned")):
        style = look(index) | {"markersize": 3, "alpha": 0.5, "markeredgewidth": 0}
        style["rasterized"] = len(table) > _MOST_POINTS
        ax.plot(rows["fitted"], rows["residual"], linestyle="none", label=literal(arm), **style)
    ax.axhline(0, color=GREY, linewidth=0.7)
    for limit in (-2.5, 2.5):
        ax.axhline(limit, color=GREY, linewidth=0.7, linestyle=":")
    ax.set(xlabel=f"Fitted {outcome_name(fit)}", ylabel="Standardised residual, one draw")
    ax.legend(frameon=False, fontsize=8, ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
