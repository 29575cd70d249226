"""The strata mixture's means and marginal effects in PyTensor, for a user's own model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.likelihoods.base import MARGINAL, MEAN, PROBABILITY
from cace_pymc.likelihoods.graphs import Piece, Values
from cace_pymc.likelihoods.strata import graph
from cace_pymc.likelihoods.strata.averages import provider_nodes
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.likelihoods.strata.profiles import ProfileMixture


def means(m: StrataMixture, p: Values) -> dict[str, Piece]:
    """Over therapists, or centres' effects, like the trial's. An ordinal outcome has none."""
    arms, found = m.cells.takes.shape[1], []
    is_linear = m.family.link.is_identity and not m.family.has_profile
    for arm in range(arms):
        totals = [0.0] * len(m.classes)
        for node, weight in provider_nodes(is_linear or not m.provider_effect):
            for s, eta in enumerate(graph.linear_predictors(m, p, arm, node)):
                own = {}
                if isinstance(m, ProfileMixture):
                    own["profile"] = graph.profiles(m, p, s, m.group, arm)
                if (mean := m.family.mean_graph(eta, own)) is None:
                    return {}
                totals[s] += weight * mean
        found.append(pt.stack(totals, axis=1))
    return {MEAN: Piece(pt.stack(found, axis=-1), ("row", "stratum", "assigned_arm"))}


def effects(m: StrataMixture, p: Values, contrasts: Sequence[Contrast]) -> dict[str, Piece]:
    """Each treatment against control, as a difference."""
    if MEAN not in p:
        return {}
    mass = p[PROBABILITY] * (m.weight * m.in_group)[:, None]
    shares, totals = mass.sum(axis=0), (mass[..., None] * p[MEAN]).sum(axis=0)
    found: dict[str, list[Any]] = {}
    for contrast in (own for own in contrasts if own.headline and own.estimand in MARGINAL):
        members = np.isin(np.arange(len(m.classes)), contrast.members)
        gain = totals[:, contrast.arms[0]] - totals[:, contrast.arms[1]]
        name = MARGINAL[contrast.estimand]
        found.setdefault(name, []).append((gain * members).sum() / (shares * members).sum())
    offered = m.cells.takes.shape[1] - 1
    return {
        name: Piece(own[0], ()) if offered == 1 else Piece(pt.stack(own), ("offered_arm",))
        for name, own in found.items()
        if len(own) == offered
    }
