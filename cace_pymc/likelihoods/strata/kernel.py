"""graph.py's log-likelihood and its gradient in one pass."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from cace_pymc.likelihoods.abi import (
    Floats1,
    Floats2,
    Int,
    Ints1,
    Ints2,
    compiled,
    likelihood_kernel,
    unpacker,
)

# The order of families.FAMILIES.
NORMAL, BERNOULLI, STUDENT, POISSON, NEGATIVE_BINOMIAL = range(5)
LARGE_SHAPE = 1e3


class Data(NamedTuple):
    family: Int
    takes: Ints2
    cell_design: Floats2
    cell_offset: Floats1
    sigma_of: Ints1
    response_of: Ints2
    uptake: Floats1
    unit_start: Ints1
    """Rows unit_start[u]:unit_start[u + 1] share one stratum."""
    unit_weight: Floats1
    largest_unit: Int
    repeats: Floats1
    arm: Ints1
    received: Ints1
    outcome: Floats1
    seen: Ints1
    group: Ints1
    cluster: Ints1
    x: Floats2
    w: Floats2
    at_slope: Int
    at_share: Int
    at_compliance_slope: Int
    at_sigma: Int
    at_shape: Int
    at_response: Int
    at_response_slope: Int
    at_cluster_sd: Int
    at_cluster_z: Int
    at_compliance_cluster_sd: Int
    at_compliance_cluster_z: Int


unpack = unpacker(Data)


@compiled
def _digamma(x: float) -> float:
    total = 0.0
    while x < 10.0:
        total -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


@compiled
def _log_rising(y: float, a: float) -> tuple[float, float]:
    """log(gamma(y + a) / gamma(a) / a ** y) and its derivative in log a.

    For a large `a` the gammas cancel to rounding error, so Stirling's series takes over.
    """
    if a < LARGE_SHAPE:
        value = math.lgamma(y + a) - math.lgamma(a) - y * math.log(a)
        return value, a * (_digamma(y + a) - _digamma(a)) - y
    growth, part = math.log1p(y / a), y / (y + a)
    value = (y + a - 0.5) * growth - y - part / (12 * a)
    return value, a * growth - y + 0.5 * part + part * (2 - part) / (12 * a)


@compiled
def _softplus(x: float) -> tuple[float, float]:
    """log(1 + exp(x)) and its derivative."""
    small = math.exp(-abs(x))
    return max(x, 0.0) + math.log1p(small), (1.0 if x > 0 else small) / (1.0 + small)


@compiled
def _mean_free_terms(family: int, y: float, shape: float) -> tuple[float, float]:
    """The part of the log-density that no stratum changes, and its derivative in log shape."""
    if family == NORMAL:
        return -0.5 * math.log(2 * math.pi), 0.0
    if family == STUDENT:
        value, slope = _log_rising(0.5, shape / 2)
        return value - 0.5 * math.log(2 * math.pi), slope
    if family == POISSON:
        return -math.lgamma(y + 1), 0.0
    if family == NEGATIVE_BINOMIAL:
        value, slope = _log_rising(y, shape)
        return value - math.lgamma(y + 1), slope
    return 0.0, 0.0


@compiled
def _mean_terms(
    family: int, y: float, eta: float, inverse_sigma: float, shape: float, log_shape: float
) -> tuple[float, float, float, float]:
    """The rest but for -log sigma, with derivatives in eta, log sigma and log shape."""
    z = (y - eta) * inverse_sigma
    if family == NORMAL:
        return -0.5 * z * z, z * inverse_sigma, z * z, 0.0
    if family == STUDENT:
        tail, pull = math.log1p(z * z / shape), (shape + 1) * z / (shape + z * z)
        return (
            -0.5 * (shape + 1) * tail,
            pull * inverse_sigma,
            pull * z,
            0.5 * (pull * z - shape * tail),
        )
    if family == BERNOULLI:
        soft, risk = _softplus(eta)
        return y * eta - soft, y - risk, 0.0, 0.0
    if family == POISSON:
        rate = math.exp(eta)
        return y * eta - rate, y - rate, 0.0, 0.0
    soft, part = _softplus(eta - log_shape)
    expected = (y + shape) * part
    return y * eta - (y + shape) * soft, y - expected, 0.0, expected - shape * soft


@likelihood_kernel
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, detail_at: Any) -> float:
    d = unpack(table)
    strata, arms = d.takes.shape
    p, q = d.x.shape[1], d.w.shape[1]
    cells, coefficients = d.cell_design.shape
    detail = carray(detail_at, (len(d.arm), strata + 1))

    cell, d_cell = np.zeros(cells), np.zeros(cells)
    for c in range(cells):
        cell[c] = d.cell_offset[c]
        for k in range(coefficients):
            cell[c] += d.cell_design[c, k] * theta[k]
    log_sigma, inverse_sigma = np.zeros(strata), np.zeros(strata)
    for s in range(strata):
        if d.at_sigma >= 0:
            log_sigma[s] = theta[d.at_sigma + d.sigma_of[s]]
        inverse_sigma[s] = math.exp(-log_sigma[s])
    log_shape = theta[d.at_shape] if d.at_shape >= 0 else 0.0
    shape = math.exp(log_shape)
    cluster_sd = math.exp(theta[d.at_cluster_sd]) if d.at_cluster_sd >= 0 else 0.0
    clustered_uptake = d.at_compliance_cluster_sd >= 0
    uptake_sd = math.exp(theta[d.at_compliance_cluster_sd]) if clustered_uptake else 0.0
    is_count = d.family == POISSON or d.family == NEGATIVE_BINOMIAL
    free, d_free = _mean_free_terms(d.family, 0.0, shape)

    odds, share = np.zeros(strata), np.zeros(strata)
    joint, posterior = np.zeros(strata), np.zeros(strata)
    # For each member of a unit and stratum: the log-density, then its derivatives.
    terms = np.zeros(d.largest_unit * strata * 5)
    total = log_norm = 0.0
    for u in range(len(d.unit_weight)):
        first, last, weight = d.unit_start[u], d.unit_start[u + 1], d.unit_weight[u]
        arm, received, cluster = d.arm[first], d.received[first], d.cluster[first]

        shift = uptake_sd * theta[d.at_compliance_cluster_z + cluster] if clustered_uptake else 0.0
        if u == 0 or q > 0 or clustered_uptake:
            top = -math.inf
            for s in range(strata):
                value = shift * d.uptake[s]
                if s > 0:
                    value += theta[d.at_share + s - 1]
                    for k in range(q):
                        value += d.w[first, k] * theta[d.at_compliance_slope + (s - 1) * q + k]
                odds[s] = value
                top = max(top, value)
            norm = 0.0
            for s in range(strata):
                share[s] = math.exp(odds[s] - top) if odds[s] < top else 1.0
                norm += share[s]
            for s in range(strata):
                share[s] /= norm
            log_norm = top + math.log(norm)
        for s in range(strata):
            fits = received < 0 or d.takes[s, arm] == received
            joint[s] = odds[s] - log_norm if fits else -math.inf

        members = 0.0
        for i in range(first, last):
            members += d.repeats[i]
            base = response_base = 0.0
            for k in range(p):
                base += d.x[i, k] * theta[d.at_slope + k]
                if d.at_response >= 0:
                    response_base += d.x[i, k] * theta[d.at_response_slope + k]
            if d.at_cluster_sd >= 0:
                base += cluster_sd * theta[d.at_cluster_z + cluster]
            if is_count:
                free, d_free = _mean_free_terms(d.family, d.outcome[i], shape)
            for s in range(strata):
                if joint[s] == -math.inf:
                    continue
                value = d_eta = d_sigma = d_shape = d_response = 0.0
                if d.seen[i]:
                    eta = base + cell[(d.group[i] * strata + s) * arms + arm]
                    value, d_eta, d_sigma, d_shape = _mean_terms(
                        d.family, d.outcome[i], eta, inverse_sigma[s], shape, log_shape
                    )
                    value += free - log_sigma[s]
                    d_sigma -= 1.0
                    d_shape += d_free
                if d.at_response >= 0:
                    eta = response_base + theta[d.at_response + d.response_of[s, arm]]
                    soft, chance = _softplus(eta)
                    value += d.seen[i] * eta - soft
                    d_response = d.seen[i] - chance
                at = ((i - first) * strata + s) * 5
                terms[at], terms[at + 1], terms[at + 2] = value, d_eta, d_sigma
                terms[at + 3], terms[at + 4] = d_shape, d_response
                joint[s] += d.repeats[i] * value

        top = -math.inf
        for s in range(strata):
            top = max(top, joint[s])
        if top == -math.inf:
            total += -math.inf if weight > 0 else 0.0
            continue
        norm = 0.0
        for s in range(strata):
            if joint[s] == -math.inf:
                posterior[s] = 0.0
            else:
                posterior[s] = math.exp(joint[s] - top) if joint[s] != top else 1.0
            norm += posterior[s]
        unit_value = top + math.log(norm) if norm != 1.0 else top
        total += weight * unit_value

        d_shift = 0.0
        for s in range(strata):
            posterior[s] /= norm
            surprise = weight * (posterior[s] - share[s])
            d_shift += surprise * d.uptake[s]
            if s > 0:
                grad[d.at_share + s - 1] += surprise
                for k in range(q):
                    grad[d.at_compliance_slope + (s - 1) * q + k] += surprise * d.w[first, k]
        if clustered_uptake:
            grad[d.at_compliance_cluster_z + cluster] += d_shift * uptake_sd
            grad[d.at_compliance_cluster_sd] += d_shift * shift

        for i in range(first, last):
            d_base = d_response_base = 0.0
            for s in range(strata):
                if posterior[s] == 0.0:
                    continue
                at, mass = ((i - first) * strata + s) * 5, weight * d.repeats[i] * posterior[s]
                d_base += mass * terms[at + 1]
                d_cell[(d.group[i] * strata + s) * arms + arm] += mass * terms[at + 1]
                if d.at_sigma >= 0:
                    grad[d.at_sigma + d.sigma_of[s]] += mass * terms[at + 2]
                if d.at_shape >= 0:
                    grad[d.at_shape] += mass * terms[at + 3]
                if d.at_response >= 0:
                    d_response_base += mass * terms[at + 4]
                    grad[d.at_response + d.response_of[s, arm]] += mass * terms[at + 4]
            for k in range(p):
                grad[d.at_slope + k] += d_base * d.x[i, k]
                if d.at_response >= 0:
                    grad[d.at_response_slope + k] += d_response_base * d.x[i, k]
            if d.at_cluster_sd >= 0:
                grad[d.at_cluster_z + cluster] += d_base * cluster_sd
                grad[d.at_cluster_sd] += d_base * cluster_sd * theta[d.at_cluster_z + cluster]

            if wants_detail:
                # Within a shared stratum, a member's density is conditional on the others.
                others = 0.0
                for s in range(strata):
                    detail[i, s + 1] = posterior[s]
                    if posterior[s] > 0.0:
                        others += posterior[s] * math.exp(-terms[((i - first) * strata + s) * 5])
                detail[i, 0] = -math.log(others) if members > 1 else unit_value

    for c in range(cells):
        for k in range(coefficients):
            grad[k] += d_cell[c] * d.cell_design[c, k]
    return total
