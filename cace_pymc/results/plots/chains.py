"""Plots of the chains."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cace_pymc.parameters.priors import choices
from cace_pymc.results.core import FitCore
from cace_pymc.results.draws import label
from cace_pymc.results.plots.effects import headline_rows
from cace_pymc.results.plots.style import GREY, colour, panel_title, panels
from cace_pymc.results.tables.summaries import parameter_draws
from cace_pymc.results.views import model_draws

_RANK_BINS = 20


def _chosen(fit: FitCore, parameters: Sequence[str] | None) -> dict[str, np.ndarray]:
    if parameters is None:
        keys, values = fit._record.keys["estimand"], model_draws(fit._posterior)
        return {f"{label(keys[row])}, model-based": values[..., row] for row in headline_rows(fit)}
    labels, values = parameter_draws(fit._posterior, fit._record.account)
    found: dict[str, np.ndarray] = {}
    for wanted in [parameters] if isinstance(parameters, str) else parameters:
        rows = [row for row, name in enumerate(labels) if wanted in (name, name.split("[")[0])]
        if not rows:
            names = [parameter["name"] for parameter in fit._record.account.parameters]
            raise ValueError(f"There is no parameter {wanted!r}. {choices(wanted, names)}")
        found |= {labels[row]: values[..., row] for row in rows}
    return found


def trace(fit: FitCore, ax: Any, parameters: Sequence[str] | None) -> Any:
    chosen = _chosen(fit, parameters)
    axes = panels(ax, len(chosen), height=2.8)
    for axis, (name, chains) in zip(axes, chosen.items(), strict=True):
        for index, chain in enumerate(chains):
            axis.plot(chain, color=colour(index), linewidth=0.4, alpha=0.6)
        panel_title(axis, name)
        axis.set_xlabel("Draw")
    return axes


def rank(fit: FitCore, ax: Any, parameters: Sequence[str] | None) -> Any:
    chosen = _chosen(fit, parameters)
    axes = panels(ax, len(chosen), height=2.8)
    for axis, (name, chains) in zip(axes, chosen.items(), strict=True):
        ranks = chains.ravel().argsort().argsort().reshape(chains.shape)
        for index, own in enumerate(ranks):
            counts, edges = np.histogram(own, _RANK_BINS, (0, chains.size))
            heights = 0.6 * counts * _RANK_BINS / len(own)
            axis.stairs(
                index + heights, edges, baseline=index, fill=True, color=colour(index), alpha=0.8
            )
            axis.axhline(index + 0.6, color=GREY, linewidth=0.6, linestyle=":")
        axis.set_yticks(np.arange(len(ranks)) + 0.3, range(1, len(ranks) + 1))
        panel_title(axis, name)
        axis.set(xlabel="Rank among all draws", ylabel="Chain")
    return axes
