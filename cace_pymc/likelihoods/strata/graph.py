"""The definition of the strata mixture.

A participant's likelihood sums, over the strata that fit the treatment they took, the stratum's
probability times the density of what was seen (Long et al. 2010, the row totals of Table 3).

PyTensor compiles each node that it cannot fuse, and it fuses only operations of one shape. So each
stratum has vectors of its own here, and not a column of a matrix.
"""

from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from cace_pymc.likelihoods.base import PREDICTOR, PROBABILITY
from cace_pymc.likelihoods.graphs import Piece, Values, columns, unstacked, where
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.likelihoods.strata.profiles import ProfileMixture

_OF_THE_DENSITY = ("sigma", "sd_ratio", "response", "response_slope", "cause_slope")


def predictors(m: StrataMixture, p: Values) -> dict[str, Piece]:
    found = {
        PROBABILITY: list(map(pt.exp, log_shares(m, p))),
        PREDICTOR: linear_predictors(m, p, p.get("arm", m.arm)),
    }
    return {name: Piece(pt.stack(own, axis=1), ("row", "stratum")) for name, own in found.items()}


def upstream(m: StrataMixture) -> set[str]:
    read = {*_OF_THE_DENSITY, *(shape.name for shape in m.family.shapes)}
    read |= set(m.loadings if isinstance(m, ProfileMixture) else ())
    unread = {"compliance_covariates"}
    unread |= set() if m.layout.slices.keys() & {"response", "cause_slope"} else {"covariates"}
    return m.layout.parameters.keys() - read | unread


def logp(m: StrataMixture, value: Any, p: Values, rows: np.ndarray | None = None) -> Any:
    """Each participant's log-likelihood."""
    rows = m.row_of_participant if rows is None else rows
    pairs = zip(*terms(m, value, p, rows), strict=True)
    if not m.shared_strata:
        return _logsumexp([log_share + density for log_share, density in pairs])
    # The cluster is the unit, and its members take equal parts of its log-likelihood.
    _, first, member_of, size = np.unique(
        m.cluster[rows], return_index=True, return_inverse=True, return_counts=True
    )
    joint = [pt.inc_subtensor(log_share[first][member_of], density) for log_share, density in pairs]
    return (_logsumexp(joint) / size)[member_of]


def terms(m: StrataMixture, value: Any, p: Values, rows: np.ndarray) -> tuple[list[Any], list[Any]]:
    """Each stratum's log probability, and the log density of the record in it."""
    if PROBABILITY in p:
        shares, etas = (unstacked(p[name], len(m.classes)) for name in (PROBABILITY, PREDICTOR))
        shares = list(map(pt.log, shares))
    else:
        shares, etas = log_shares(m, p), linear_predictors(m, p, m.arm)
    x = p.get("covariates", m.x)
    if not np.array_equal(rows, np.arange(len(m.arm))):
        shares, etas, x = [own[rows] for own in shares], [own[rows] for own in etas], x[rows]
    return shares, _densities(m, value, p, rows, etas, x)


def _logsumexp(terms: list[Any]) -> Any:
    """Stable without graph rewrites, and with a finite gradient where some terms are -inf."""
    top = disconnected_grad(reduce(pt.maximum, terms, np.finfo(float).min))
    return top + pt.log(pt.add(*(pt.exp(term - top) for term in terms)))


def _of(values: Any, s: int) -> Any:
    """The gradient of an index costs seconds to compile, and that of a squeeze nothing."""
    return values.squeeze(0) if values.type.shape[0] == 1 else values[s]


def _times(design: np.ndarray, coefficient: Any) -> Any:
    is_constant = (design == design[0]).all()
    if not coefficient.ndim:
        return design[0 if is_constant else slice(None), 0] * coefficient
    return (design[0] * coefficient).sum() if is_constant else pt.dot(design.copy(), coefficient)


def log_shares(m: StrataMixture, p: Values) -> list[Any]:
    """Each stratum's log probability, by a multinomial logit."""
    w, odds = p.get("compliance_covariates", m.w), [pt.as_tensor(np.zeros(len(m.arm)))]
    if m.shared_strata and not isinstance(w, np.ndarray):
        size = np.maximum(np.bincount(m.cluster, m.weight), 1)
        sums = pt.zeros((len(size), m.w.shape[1]))[m.cluster]
        w = pt.inc_subtensor(sums, w * (m.weight / size[m.cluster])[:, None])[m.cluster]
    for s in range(len(m.uptake) - 1):
        odds.append(odds[0] + _of(p["share"], s))
        if "compliance_slope" in p:
            odds[-1] += pt.dot(w, _of(p["compliance_slope"], s))
        if "compliance_term" in p:
            odds[-1] += p["compliance_term"][m.entry, s]
    if tie := m.cells.tie:
        odds.append(odds[tie.strata[0]] + odds[tie.strata[1]] + tie.log_odds_ratio)
    for name, loading in m.compliance_intercepts():
        readiness = pt.exp(p[f"{name}_sd"]) * p[f"{name}_z"][m.cluster]
        odds = [own + weight * readiness for own, weight in zip(odds, loading, strict=True)]
    total = _logsumexp(odds)
    return [own - total for own in odds]


def linear_predictors(m: StrataMixture, p: Values, arm: Any, provider_z: Any = None) -> list[Any]:
    """Without any exposure. `provider_z` stands for everyone's therapist, or centre's effect."""
    cells, shared, found = m.cells, pt.as_tensor(np.zeros(len(m.arm))), []
    x = p.get("covariates", m.x)
    if "slope" in p:
        shared += pt.dot(x, p["slope"])
    if "cluster_z" in p:
        shared += pt.exp(p["cluster_sd"]) * p["cluster_z"][m.cluster]
    if m.provider_effect and provider_z is None:
        provider_z = p[f"{m.provider_effect}_z"][np.maximum(m.provider, 0)] * (m.provider >= 0)
    for s, takes in enumerate(cells.takes):
        by_arm, design = [], cells.design[m.group, s]
        for a, taken in enumerate(takes):
            # After the control arm, each holds only its difference from that.
            own, offset = design[:, a] - design[:, 0] * (a > 0), cells.offset[s, a]
            eta = float(offset - cells.offset[s, 0] * (a > 0))
            for name in cells.coefficients:
                if (weights := own[:, m.layout.slices[name]]).any():
                    eta += _times(weights, p[name])
            if "outcome_term" in p:
                eta += p["outcome_term"][m.entry, taken]
                eta -= p["outcome_term"][m.entry, takes[0]] if a else 0.0
            if "stratum_term" in p and not a:
                eta += p["stratum_term"][m.entry, s]
            for name, by_cell, basis in cells.interactions:
                if (weights := by_cell[s, a] - by_cell[s, 0] * (a > 0)).any():
                    slopes = (weights[:, None] * p[name]).sum(axis=0)
                    eta += pt.dot(x, (basis * slopes).sum(axis=1))
            if m.provider_effect:
                amount = cells.amount[taken] - cells.amount[takes[0]] * (a > 0)
                eta += amount * pt.exp(p[f"{m.provider_effect}_sd"]) * provider_z
            by_arm.append(pt.eq(arm, a) * eta if a else eta)
        found.append(sum(by_arm, shared))
    return found


def profiles(m: ProfileMixture, p: Values, s: int, group: np.ndarray, arm: Any) -> Any:
    """(row, bin) in one stratum."""
    groups, _, arms, _ = m.cells.design.shape
    found = pt.as_tensor(np.tile(m.family.offset, (groups * arms, 1)))
    for name, (weights, basis) in m.loadings.items():
        by_cell = pt.dot(
            weights[:, s].reshape(groups * arms, -1), p[name].reshape((-1, len(basis)))
        )
        found += pt.dot(by_cell, basis)
    return found[group * arms + arm]


def _densities(
    m: StrataMixture, value: Any, p: Values, rows: np.ndarray, etas: list[Any], x: Any
) -> list[Any]:
    received, outcome, rest = columns(value, 1)
    received, outcome, seen, status = received[:, 0], outcome[:, 0], rest[:, 0], rest[:, -1]
    cells, arm, found = m.cells, m.arm[rows], []
    y = where(seen, outcome, m.family.support.example)
    for s, (takes, eta) in enumerate(zip(cells.takes[:, arm], etas, strict=True)):
        if len(m.log_exposure):
            eta += m.log_exposure[rows]
        own = {"sigma": p["sigma"][s]} if "sigma" in p and p["sigma"].ndim else {}
        if cells.sd_ratios is not None:
            own = {"sigma": p["sigma"] + _times(cells.sd_ratios[s, arm], p["sd_ratio"])}
        if isinstance(m, ProfileMixture):
            own = {"profile": profiles(m, p, s, m.group[rows], arm), "status": status}
            own |= {"cause_shift": pt.dot(x, p["cause_slope"])} if "cause_slope" in p else {}
        density = seen * m.family.logp(y, eta, p | own)
        if "response" in p:
            responds = p["response"][cells.response_of[s, arm]]
            if "response_slope" in p:
                responds += pt.dot(x, p["response_slope"])
            density += seen * responds - pt.softplus(responds)
        fits = (received < 0) | (abs(received - takes) < 0.5)
        found.append(density + where(fits, 0.0, -np.inf))
    return found
