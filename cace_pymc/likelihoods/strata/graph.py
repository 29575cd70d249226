"""The definition of the strata mixture.

A participant's likelihood sums, over the strata that fit the treatment they took, the stratum's
probability times the density of what was seen (Long et al. 2010, the row totals of Table 3).
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from cace_pymc.likelihoods.graphs import columns, log_class_probabilities, logsumexp, normal_logp
from cace_pymc.likelihoods.strata.model import StrataMixture

_LARGE_SHAPE = 1e3


def logp(m: StrataMixture, value: Any, p: dict[str, Any], rows: np.ndarray | None = None) -> Any:
    """Each participant's log-likelihood. `p` holds the parameters on their link scales."""
    rows = m.row_of_participant if rows is None else rows
    received, outcome, seen = columns(value, 1)
    cells, arm, cluster, x = m.cells, m.arm[rows], m.cluster[rows], m.x[rows]

    shift = 0.0
    if "compliance_cluster_z" in p:
        readiness = pt.exp(p["compliance_cluster_sd"]) * p["compliance_cluster_z"]
        shift = readiness[cluster][:, None] * cells.uptake
    log_share = log_class_probabilities(p, m.w[rows], shift)

    coefficients = pt.concatenate([p[name].ravel() for name in cells.coefficients])
    cell = (cells.design * coefficients).sum(axis=-1) + cells.offset
    by_arm = cell.transpose(0, 2, 1).reshape((-1, len(cells.names)))
    eta = by_arm[m.group[rows] * len(m.trial.arms) + arm]
    if "slope" in p:
        eta += pt.dot(x, p["slope"])[:, None]
    if "cluster_z" in p:
        eta += pt.exp(p["cluster_sd"]) * p["cluster_z"][cluster][:, None]
    density = seen * _outcome_logp(m.trial.family, outcome, eta, p)

    if "response" in p:
        responds = p["response"][cells.response_of.T[arm]]
        if "response_slope" in p:
            responds += pt.dot(x, p["response_slope"])[:, None]
        density += seen * responds - pt.softplus(responds)

    fits = (received < 0) | pt.eq(received, cells.takes.T[arm])
    density = pt.where(fits, density, -np.inf)
    if not m.shared_strata:
        return logsumexp(log_share + density, axis=1)
    # The cluster is the unit, and its members take equal parts of its log-likelihood.
    _, first, member_of, size = np.unique(
        cluster, return_index=True, return_inverse=True, return_counts=True
    )
    joint = pt.inc_subtensor(log_share[first][member_of], density, ignore_duplicates=False)
    return (logsumexp(joint, axis=1) / size)[member_of]


def _outcome_logp(family: str, y: Any, eta: Any, p: dict[str, Any]) -> Any:
    if family == "normal":
        return normal_logp(y, eta, p["sigma"])
    if family == "bernoulli":
        return y * eta - pt.softplus(eta)
    if family == "student":
        nu, z = pt.exp(p["nu"]), (y - eta) * pt.exp(-p["sigma"])
        constant = _log_rising(0.5, nu / 2) - 0.5 * np.log(2 * np.pi) - p["sigma"]
        return constant - (nu + 1) / 2 * pt.log1p(z**2 / nu)
    if family == "poisson":
        return y * eta - pt.exp(eta) - pt.gammaln(y + 1)
    alpha = pt.exp(p["alpha"])
    ways = _log_rising(y, alpha) - pt.gammaln(y + 1)
    return ways + y * eta - (y + alpha) * pt.softplus(eta - p["alpha"])


def _log_rising(y: Any, a: Any) -> Any:
    """log(gamma(y + a) / gamma(a) / a ** y), by Stirling's series where the gammas would cancel."""
    small, large = pt.minimum(a, _LARGE_SHAPE), pt.maximum(a, _LARGE_SHAPE)
    exact = pt.gammaln(y + small) - pt.gammaln(small) - y * pt.log(small)
    series = (y + large - 0.5) * pt.log1p(y / large) - y - y / (y + large) / (12 * large)
    return pt.where(a < _LARGE_SHAPE, exact, series)
