"""The definition of the strata mixture.

A participant's likelihood sums, over the strata that fit the treatment they took, the stratum's
probability times the density of what was seen (Long et al. 2010, the row totals of Table 3).
Tensors here are (row, stratum).
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from cace_pymc.likelihoods.base import PREDICTOR, PROBABILITY
from cace_pymc.likelihoods.graphs import (
    Piece,
    Values,
    against_the_first,
    columns,
    free_log_odds,
    log_softmax,
    logsumexp,
    where,
)
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.likelihoods.strata.profiles import ProfileMixture

_OF_THE_DENSITY = ("sigma", "sd_ratio", "response", "response_slope")


def predictors(m: StrataMixture, p: Values) -> dict[str, Piece]:
    arm, arms = p.get("arm", m.arm), np.arange(m.cells.takes.shape[1])
    in_arm = arm[:, None] == arms if isinstance(arm, np.ndarray) else pt.eq(arm[:, None], arms)
    return {
        PROBABILITY: Piece(pt.exp(log_shares(m, p)), ("row", "stratum")),
        PREDICTOR: Piece(linear_predictor(m, p, 1.0 * in_arm), ("row", "stratum")),
    }


def upstream(m: StrataMixture) -> set[str]:
    read = {*_OF_THE_DENSITY, *(shape.name for shape in m.family.shapes)}
    read |= set(m.loadings if isinstance(m, ProfileMixture) else ())
    unread = {"compliance_covariates"} | (
        {"covariates"} if "response" not in m.layout.slices else set()
    )
    return m.layout.parameters.keys() - read | unread


def logp(m: StrataMixture, value: Any, p: Values, rows: np.ndarray | None = None) -> Any:
    """Each participant's log-likelihood."""
    rows = m.row_of_participant if rows is None else rows
    log_share, density = terms(m, value, p, rows)
    if not m.shared_strata:
        return logsumexp(log_share + density, axis=1)
    # The cluster is the unit, and its members take equal parts of its log-likelihood.
    _, first, member_of, size = np.unique(
        m.cluster[rows], return_index=True, return_inverse=True, return_counts=True
    )
    joint = pt.inc_subtensor(log_share[first][member_of], density)
    return (logsumexp(joint, axis=1) / size)[member_of]


def terms(m: StrataMixture, value: Any, p: Values, rows: np.ndarray) -> tuple[Any, Any]:
    """Each stratum's log probability, and the log density of the record in it."""
    if PROBABILITY in p:
        log_share, eta = pt.log(p[PROBABILITY]), p[PREDICTOR]
    else:
        log_share, eta = log_shares(m, p), predictors(m, p)[PREDICTOR].variable
    x = p.get("covariates", m.x)
    if not np.array_equal(rows, np.arange(len(m.arm))):
        log_share, eta, x = log_share[rows], eta[rows], x[rows]
    return log_share, _densities(m, value, p, rows, eta, x)


def log_shares(m: StrataMixture, p: Values) -> Any:
    """By a multinomial logit."""
    if "share" not in p:
        return pt.zeros((len(m.arm), 1))
    w = p.get("compliance_covariates", m.w)
    if m.shared_strata and not isinstance(w, np.ndarray):
        size = np.maximum(np.bincount(m.cluster, m.weight), 1)
        sums = pt.zeros((len(size), m.w.shape[1]))[m.cluster]
        w = pt.inc_subtensor(sums, w * (m.weight / size[m.cluster])[:, None])[m.cluster]
    free = free_log_odds(_by_row(m, p, "compliance_term"), w, len(m.arm))
    if tie := m.cells.tie:
        spread = tie.extended(np.eye(len(m.uptake) - 1), axis=1)
        free = pt.dot(free, spread) + tie.log_odds_ratio * np.eye(len(m.uptake))[-1]
    odds = against_the_first(free, len(m.classes))
    for name, loading in m.compliance_intercepts():
        odds += (pt.exp(p[f"{name}_sd"]) * p[f"{name}_z"][m.cluster])[:, None] * loading
    return log_softmax(odds)


def _by_row(m: StrataMixture, p: Values, term: str) -> Values:
    is_in_order = np.array_equal(m.entry, np.arange(len(m.trial.arm)))
    return p if term not in p or is_in_order else p | {term: p[term][m.entry]}


def in_cells(m: StrataMixture, in_arm: Any, cells: Any) -> Any:
    """Each row's values from (group x arm, ...) ones, given its (row, arm) indicators."""
    groups = len(m.cells.design)
    if groups > 1:
        arms = m.cells.takes.shape[1]
        in_group = (m.group[:, None] == np.arange(groups)).repeat(arms, axis=1)
        in_arm = in_group * in_arm[:, np.tile(np.arange(arms), groups)]
    return pt.dot(in_arm, cells)


def linear_predictor(m: StrataMixture, p: Values, in_arm: Any, provider_z: Any = None) -> Any:
    """Without any exposure. `provider_z` stands for everyone's therapist, or centre's effect."""
    cells, takes = m.cells, m.cells.takes.T
    design = cells.design.swapaxes(1, 2).reshape(-1, *cells.design.shape[1::2])
    by_cell = np.tile(cells.offset.T.astype(float), (len(cells.design), 1))
    for name in cells.coefficients:
        weights = design[..., m.layout.slices[name]]
        by_cell = by_cell + (
            (weights * p[name]).sum(-1) if p[name].ndim else weights[..., 0] * p[name]
        )
    eta = in_cells(m, in_arm, by_cell)
    if "slope" in p:
        eta += pt.dot(p.get("covariates", m.x), p["slope"])[:, None]
    if "cluster_z" in p:
        eta += (pt.exp(p["cluster_sd"]) * p["cluster_z"][m.cluster])[:, None]
    if "outcome_term" in p:
        term = _by_row(m, p, "outcome_term")["outcome_term"]
        eta += (term[:, takes] * in_arm[:, :, None]).sum(axis=1)
    if name := m.provider_effect:
        if provider_z is None:
            provider_z = (p[f"{name}_z"][np.maximum(m.provider, 0)] * (m.provider >= 0))[:, None]
        eta += pt.exp(p[f"{name}_sd"]) * provider_z * pt.dot(in_arm, cells.amount[takes])
    return eta


def profiles(m: ProfileMixture, p: Values, arm: Any, group: np.ndarray) -> Any:
    """(row, stratum, bin)."""
    shape = m.cells.design.shape[:3]
    found = pt.as_tensor(np.tile(m.family.offset, (int(np.prod(shape)), 1)))
    for name, (weights, basis) in m.loadings.items():
        by_cell = pt.dot(weights.reshape(np.prod(shape), -1), p[name].reshape((-1, len(basis))))
        found += pt.dot(by_cell, basis)
    return found[np.arange(np.prod(shape)).reshape(shape)[group, :, arm]]


def _densities(m: StrataMixture, value: Any, p: Values, rows: np.ndarray, eta: Any, x: Any) -> Any:
    received, outcome, rest = columns(value, 1)
    cells, arm, seen, strata = m.cells, m.arm[rows], rest[:, :1], len(m.classes)
    y = where(seen, outcome, m.family.support.example)
    if len(m.log_exposure):
        eta = eta + m.log_exposure[rows, None]
    if cells.sd_ratios is not None:
        p = p | {
            "sigma": p["sigma"] + (cells.sd_ratios.swapaxes(0, 1)[arm] * p["sd_ratio"]).sum(-1)
        }
    if isinstance(m, ProfileMixture):
        profile = profiles(m, p, arm, m.group[rows]).reshape((-1, len(m.family.offset)))
        p = p | {"profile": profile, "status": rest[:, -1].repeat(strata)}
    if m.family.block is None:
        # These families are written for vectors.
        density = m.family.logp(y[:, 0].repeat(strata), eta.ravel(), p).reshape((len(rows), strata))
    else:
        density = m.family.logp(y, eta, p)
    density = seen * density
    if "response" in p:
        responds = p["response"][cells.response_of.T[arm]]
        if "response_slope" in p:
            responds += pt.dot(x, p["response_slope"])[:, None]
        density += seen * responds - pt.softplus(responds)
    fits = (received < 0) | (abs(received - cells.takes.T[arm]) < 0.5)
    return density + where(fits, 0.0, -np.inf)
