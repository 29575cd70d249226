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

from cace_pymc.likelihoods.graphs import columns, covariates, where
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.likelihoods.strata.profiles import ProfileMixture

Values = dict[str, Any]
"""The parameters on their link scales."""


def logp(m: StrataMixture, value: Any, p: Values, rows: np.ndarray | None = None) -> Any:
    """Each participant's log-likelihood."""
    rows = m.row_of_participant if rows is None else rows
    pairs = zip(log_shares(m, p, rows), densities(m, value, p, rows), strict=True)
    if not m.shared_strata:
        return _logsumexp([log_share + density for log_share, density in pairs])
    # The cluster is the unit, and its members take equal parts of its log-likelihood.
    _, first, member_of, size = np.unique(
        m.cluster[rows], return_index=True, return_inverse=True, return_counts=True
    )
    joint = [pt.inc_subtensor(log_share[first][member_of], density) for log_share, density in pairs]
    return (_logsumexp(joint) / size)[member_of]


def _logsumexp(terms: list[Any]) -> Any:
    """Stable without graph rewrites, and with a finite gradient where some terms are -inf."""
    top = disconnected_grad(reduce(pt.maximum, terms, np.finfo(float).min))
    return top + pt.log(pt.add(*(pt.exp(term - top) for term in terms)))


def _of(values: Any, s: int) -> Any:
    """The gradient of an index costs seconds to compile, and that of a squeeze nothing."""
    return values.squeeze(0) if values.type.shape[0] == 1 else values[s]


def _times(design: np.ndarray, coefficient: Any) -> Any:
    if not coefficient.ndim:
        return design[:, 0] * coefficient
    if (design == design[0]).all():
        return (design[0] * coefficient).sum()
    return pt.dot(design.copy(), coefficient)


def log_shares(m: StrataMixture, p: Values, rows: np.ndarray) -> list[Any]:
    """Each stratum's log probability, by a multinomial logit."""
    entry, odds = m.entry[rows], [pt.as_tensor(np.zeros(len(rows)))]
    w = covariates(p, "compliance_covariates", m.w[rows], entry)
    for s in range(len(m.uptake) - 1):
        odds.append(odds[0] + _of(p["share"], s))
        if "compliance_slope" in p:
            odds[-1] += pt.dot(w, _of(p["compliance_slope"], s))
        if "compliance_term" in p:
            odds[-1] += p["compliance_term"][entry, s]
    if tie := m.cells.tie:
        odds.append(odds[tie.strata[0]] + odds[tie.strata[1]] + tie.log_odds_ratio)
    for name, loading in m.compliance_intercepts():
        readiness = pt.exp(p[f"{name}_sd"]) * p[f"{name}_z"][m.cluster[rows]]
        odds = [own + weight * readiness for own, weight in zip(odds, loading, strict=True)]
    total = _logsumexp(odds)
    return [own - total for own in odds]


def _profiles(m: ProfileMixture, p: Values, s: int, rows: np.ndarray) -> Any:
    """(row, bin) in one stratum."""
    groups, _, arms, _ = m.cells.design.shape
    found = pt.as_tensor(np.tile(m.family.offset, (groups * arms, 1)))
    for name, (weights, basis) in m.loadings.items():
        by_cell = pt.dot(
            weights[:, s].reshape(groups * arms, -1), p[name].reshape((-1, len(basis)))
        )
        found += pt.dot(by_cell, basis)
    return found[m.group[rows] * arms + m.arm[rows]]


def densities(m: StrataMixture, value: Any, p: Values, rows: np.ndarray) -> list[Any]:
    """The log density of the record in each stratum."""
    received, outcome, rest = columns(value, 1)
    received, outcome, seen, status = received[:, 0], outcome[:, 0], rest[:, 0], rest[:, -1]
    cells, arm, entry = m.cells, m.arm[rows], m.entry[rows]
    x = covariates(p, "covariates", m.x[rows], entry)
    y = where(seen, outcome, m.family.support.example)
    shared = pt.dot(x, p["slope"]) if "slope" in p else 0.0
    if len(m.log_exposure):
        shared += m.log_exposure[rows]
    if "cluster_z" in p:
        shared += pt.exp(p["cluster_sd"]) * p["cluster_z"][m.cluster[rows]]

    found = []
    for s, takes in enumerate(cells.takes[:, arm]):
        design = cells.design[m.group[rows], s, arm]
        eta = pt.as_tensor(cells.offset[s, arm].astype(float)) + shared
        for name in cells.coefficients:
            eta += _times(design[:, m.layout.slices[name]], p[name])
        if "outcome_term" in p:
            eta += p["outcome_term"][entry, takes]
        if m.provider_effect:
            provider = m.provider[rows]
            effects = (
                pt.exp(p[f"{m.provider_effect}_sd"])
                * p[f"{m.provider_effect}_z"][np.maximum(provider, 0)]
            )
            eta += cells.amount[takes] * (provider >= 0) * effects
        own = {"sigma": p["sigma"][s]} if "sigma" in p and p["sigma"].ndim else {}
        if cells.sd_ratios is not None:
            own = {"sigma": p["sigma"] + _times(cells.sd_ratios[s, arm], p["sd_ratio"])}
        if isinstance(m, ProfileMixture):
            own = {"profile": _profiles(m, p, s, rows), "status": status}
        density = seen * m.family.logp(y, eta, p | own)
        if "response" in p:
            responds = p["response"][cells.response_of[s, arm]]
            if "response_slope" in p:
                responds += pt.dot(x, p["response_slope"])
            density += seen * responds - pt.softplus(responds)
        fits = (received < 0) | (abs(received - takes) < 0.5)
        found.append(density + where(fits, 0.0, -np.inf))
    return found
