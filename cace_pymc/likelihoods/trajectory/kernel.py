"""graph.py's log-likelihood and its gradient in one pass.

Work is shared by pattern of missed visits, and between classes with the same exposure, so a
further class costs a participant one dot product.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from cace_pymc.likelihoods.abi import (
    Floats1,
    Floats2,
    Floats3,
    Int,
    Ints1,
    Ints2,
    compiled,
    likelihood_kernel,
    unpacker,
)


class Data(NamedTuple):
    centre: Floats1
    """Subtracted from outcomes and class means alike, so that sums of squares keep precision."""
    outcome: Floats2
    patterns: Ints2
    pattern_start: Ints1
    by_pattern: Ints1
    exposures: Floats3
    exposure_of: Ints2
    """(participant, class) index into `exposures`; -1 where the class does not fit."""
    x: Floats2
    w: Floats2
    at_visit_mean: Int
    at_class_mean: Int
    at_effect: Int
    at_slope: Int
    at_share: Int
    at_compliance_slope: Int
    at_sigma: Int
    at_partial_correlation: Int
    at_precision_diagonal: Int
    at_precision_root: Int


unpack = unpacker(Data)


@compiled
def _product(a: np.ndarray, b: np.ndarray, flip_a: int, flip_b: int, out: np.ndarray) -> None:
    """out = a @ b for square matrices, either of them transposed."""
    m = len(out)
    for j in range(m):
        for k in range(m):
            total = 0.0
            for h in range(m):
                total += (a[h, j] if flip_a else a[j, h]) * (b[k, h] if flip_b else b[h, k])
            out[j, k] = total


@compiled
def _invert_lower(lower: np.ndarray, out: np.ndarray) -> None:
    m = len(out)
    for k in range(m):
        for j in range(m):
            total = 1.0 if j == k else 0.0
            for h in range(k, j):
                total -= lower[j, h] * out[h, k]
            out[j, k] = total / lower[j, j]


@compiled
def _cholesky_of_seen(covariance: np.ndarray, seen: np.ndarray, out: np.ndarray) -> float:
    """Factor the seen block, with ones for the missed visits; returns the log determinant / 2."""
    half_log_det = 0.0
    for j in range(len(out)):
        for k in range(len(out)):
            out[j, k] = 0.0
        for k in range(j + 1):
            total = covariance[j, k] if seen[j] and seen[k] else (1.0 if j == k else 0.0)
            for h in range(k):
                total -= out[j, h] * out[k, h]
            out[j, k] = math.sqrt(total) if j == k else total / out[k, k]
        half_log_det += math.log(out[j, j])
    return half_log_det


@likelihood_kernel
def log_likelihood(theta: Any, grad: Any, table: Any, wants_detail: int, detail_at: Any) -> float:
    d = unpack(table)
    n, m = d.outcome.shape
    classes, p, q = d.exposure_of.shape[1], d.x.shape[1], d.w.shape[1]
    detail = carray(detail_at, (n, classes + 1))
    # Plain integers, so that numba compiles one version of _product.
    no, yes = n * 0, n * 0 + 1

    root, covariance, precision = np.zeros((m, m)), np.zeros((m, m)), np.zeros((m, m))
    scatter, d_covariance = np.zeros((m, m)), np.zeros((m, m))
    work, more_work = np.zeros((m, m)), np.zeros((m, m))
    for j in range(m):
        pair = j * (j - 1) // 2
        if d.at_sigma >= 0:
            left = math.exp(theta[d.at_sigma + j])
            for k in range(j):
                half = 0.5 * theta[d.at_partial_correlation + pair + k]
                root[j, k] = left * math.tanh(half)
                left /= math.cosh(half)
            root[j, j] = left
        else:
            work[j, j] = math.exp(theta[d.at_precision_diagonal + j])
            for k in range(j):
                work[j, k] = theta[d.at_precision_root + pair + k]
    if d.at_sigma < 0:
        _invert_lower(work, root)
    _product(root, root, no, yes, covariance)

    effect, d_effect = np.zeros((len(d.exposures), m)), np.zeros((len(d.exposures), m))
    for e in range(len(d.exposures)):
        for j in range(m):
            for k in range(m):
                effect[e, j] += d.exposures[e, j, k] * theta[d.at_effect + k]
    mean = np.zeros((classes, m))
    for c in range(classes):
        for j in range(m):
            mean[c, j] = theta[d.at_class_mean + c * m + j] - d.centre[j]
            if d.at_visit_mean >= 0:
                mean[c, j] += theta[d.at_visit_mean + j]

    pulled_mean, residual_sum = np.zeros((classes, m)), np.zeros((classes, m))
    residual, pulled = np.zeros((classes, m)), np.zeros((classes, m))
    mean_form, mass = np.zeros(classes), np.zeros(classes)
    log_share, share, joint = np.zeros(classes), np.zeros(classes), np.zeros(classes)
    base, score = np.zeros(m), np.zeros(m)
    total = 0.0
    for pattern in range(len(d.patterns)):
        seen = d.patterns[pattern]
        constant = -_cholesky_of_seen(covariance, seen, work)
        _invert_lower(work, more_work)
        _product(more_work, more_work, yes, no, precision)
        for j in range(m):
            constant -= 0.5 * math.log(2 * math.pi) * seen[j]
            precision[j, j] *= seen[j]
            for k in range(m):
                scatter[j, k] = 0.0
        for c in range(classes):
            mean_form[c] = mass[c] = 0.0
            for j in range(m):
                value = 0.0
                for k in range(m):
                    value += precision[j, k] * mean[c, k]
                pulled_mean[c, j], residual_sum[c, j] = value, 0.0
                mean_form[c] += 0.5 * value * mean[c, j]

        first, last = d.pattern_start[pattern], d.pattern_start[pattern + 1]
        for position in range(first, last):
            i = d.by_pattern[position]
            if position == 0 or q > 0:
                top = log_share[0] = 0.0
                for c in range(1, classes):
                    value = theta[d.at_share + c - 1]
                    for k in range(q):
                        value += d.w[i, k] * theta[d.at_compliance_slope + (c - 1) * q + k]
                    log_share[c] = value
                    top = max(top, value)
                norm = 0.0
                for c in range(classes):
                    share[c] = math.exp(log_share[c] - top)
                    norm += share[c]
                top += math.log(norm)
                for c in range(classes):
                    share[c] /= norm
                    log_share[c] -= top
            for j in range(m):
                value = d.outcome[i, j] - d.centre[j]
                for k in range(p):
                    value -= d.x[i, k] * theta[d.at_slope + k * m + j]
                base[j] = value

            # A run is a stretch of classes with one exposure, filed under its first class.
            top, previous, run, form = -math.inf, -1, 0, 0.0
            for c in range(classes):
                e = d.exposure_of[i, c]
                if e < 0:
                    continue
                if e != previous:
                    previous, run, form = e, c, 0.0
                    for j in range(m):
                        residual[run, j] = (base[j] - effect[e, j]) * seen[j]
                    for j in range(m):
                        value = 0.0
                        for k in range(m):
                            value += precision[j, k] * residual[run, k]
                        pulled[run, j] = value
                        form += 0.5 * value * residual[run, j]
                value = log_share[c] - form - mean_form[c]
                for j in range(m):
                    value += residual[run, j] * pulled_mean[c, j]
                joint[c] = value
                top = max(top, value)
            norm = 0.0
            for c in range(classes):
                if d.exposure_of[i, c] < 0:
                    joint[c] = 0.0
                else:
                    joint[c] = math.exp(joint[c] - top) if joint[c] != top else 1.0
                norm += joint[c]
            value = constant + (top + math.log(norm) if norm != 1.0 else top)
            total += value
            if wants_detail:
                detail[i, 0] = value
                for c in range(classes):
                    detail[i, c + 1] = joint[c] / norm

            previous, run_mass, scale = -1, 0.0, 1.0 / norm
            for c in range(classes + 1):
                e = d.exposure_of[i, c] if c < classes else -2
                if previous >= 0 and e != -1 and e != previous:
                    for j in range(m):
                        value = run_mass * pulled[run, j] - score[j]
                        d_effect[previous, j] += value
                        for k in range(p):
                            grad[d.at_slope + k * m + j] += value * d.x[i, k]
                        value = run_mass * residual[run, j]
                        for k in range(j + 1):
                            scatter[j, k] += value * residual[run, k]
                if c == classes:
                    break
                posterior = joint[c] * scale
                if c > 0:
                    surprise = posterior - share[c]
                    grad[d.at_share + c - 1] += surprise
                    for k in range(q):
                        grad[d.at_compliance_slope + (c - 1) * q + k] += surprise * d.w[i, k]
                if e < 0:
                    continue
                if e != previous:
                    previous, run, run_mass = e, c, 0.0
                    for j in range(m):
                        score[j] = 0.0
                run_mass += posterior
                mass[c] += posterior
                for j in range(m):
                    score[j] += posterior * pulled_mean[c, j]
                    residual_sum[c, j] += posterior * residual[run, j]

        for j in range(m):
            for c in range(classes):
                value = -mass[c] * pulled_mean[c, j]
                for k in range(m):
                    value += precision[j, k] * residual_sum[c, k]
                grad[d.at_class_mean + c * m + j] += value
                if d.at_visit_mean >= 0:
                    grad[d.at_visit_mean + j] += value
                for k in range(j + 1):
                    scatter[j, k] += (mass[c] * mean[c, j] - residual_sum[c, j]) * mean[c, k]
                    scatter[j, k] -= mean[c, j] * residual_sum[c, k]
            for k in range(j):
                scatter[k, j] = scatter[j, k]
        _product(precision, scatter, no, no, work)
        _product(work, precision, no, no, more_work)
        for j in range(m):
            for k in range(m):
                # Twice the derivative, as the chain rule to the root needs.
                d_covariance[j, k] += more_work[j, k] - (last - first) * precision[j, k]

    for e in range(len(d.exposures)):
        for j in range(m):
            for k in range(m):
                grad[d.at_effect + k] += d_effect[e, j] * d.exposures[e, j, k]

    d_root = scatter
    _product(d_covariance, root, no, no, d_root)
    if d.at_sigma < 0:
        _product(root, d_root, yes, no, work)
        _product(work, root, no, yes, more_work)
    for j in range(m):
        pair = j * (j - 1) // 2
        if d.at_sigma < 0:
            grad[d.at_precision_diagonal + j] -= more_work[j, j] / root[j, j]
            for k in range(j):
                grad[d.at_precision_root + pair + k] -= more_work[j, k]
            continue
        later, left = d_root[j, j] * root[j, j], root[j, j]
        for k in range(j - 1, -1, -1):
            half = 0.5 * theta[d.at_partial_correlation + pair + k]
            value = d_root[j, k] * left / math.cosh(half) - math.tanh(half) * later
            grad[d.at_partial_correlation + pair + k] += 0.5 * value
            later += d_root[j, k] * root[j, k]
            left *= math.cosh(half)
        grad[d.at_sigma + j] += later
    return total
