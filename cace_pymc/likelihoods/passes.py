"""Passes over a block's columns that the kernels share. Each inner loop vectorises.

No two array arguments may overlap, or the compiler falls back to one row at a time.
"""

import math
from typing import Any

import numpy as np

from cace_pymc.likelihoods.abi import routine, step
from cace_pymc.likelihoods.arithmetic import exp, log, softplus


@routine
def fill(out: np.ndarray, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@routine
def shifted(out: np.ndarray, values: np.ndarray, by: float) -> None:
    for i in range(len(out)):
        out[i] = values[i] + by


@routine
def add(out: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]


@routine
def add_products(out: np.ndarray, factor: float, a: np.ndarray, b: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * a[i] * b[i]


@routine
def total_of(values: np.ndarray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@routine
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@routine
def combine(out: np.ndarray, columns: Any, first: int, theta: Any, at: int, stride: int) -> None:
    """out += the covariates from row `first`, times the coefficients from `at`."""
    for j in range(0, len(columns) - 1, 2):
        a, b = columns[j, first:], columns[j + 1, first:]
        of_a, of_b = theta[at + j * stride], theta[at + (j + 1) * stride]
        for i in range(len(out)):
            out[i] += of_a * a[i] + of_b * b[i]
    if len(columns) % 2:
        add(out, theta[at + (len(columns) - 1) * stride], columns[len(columns) - 1, first:])


@routine
def pull_back(scores: Any, columns: Any, first: int, grad: Any, at: int, stride: int) -> None:
    """The gradient of `combine`."""
    for j in range(len(columns)):
        grad[at + j * stride] += dot(scores, columns[j, first:])


@routine
def softmax(logs: np.ndarray, out: np.ndarray, total: np.ndarray, spare: np.ndarray) -> None:
    """Turn (class, row) `logs` into probabilities, and put each row's logsumexp in `total`."""
    if len(logs) == 1:
        shifted(total, logs[0], 0.0)
        fill(out[0], 1.0)
    elif len(logs) == 2:
        _softmax_of_two(logs[0], logs[1], out[0], out[1], total)
    else:
        _softmax_of_many(logs, out, total, spare)


@routine
def _softmax_of_two(a: Any, b: Any, of_a: Any, of_b: Any, total: np.ndarray) -> None:
    for i in range(len(total)):
        top = a[i] if a[i] > b[i] else b[i]
        excess, lesser = softplus(-abs(a[i] - b[i]) if a[i] != b[i] else 0.0)
        total[i] = top + excess
        of_a[i], of_b[i] = (1 - lesser, lesser) if a[i] > b[i] else (lesser, 1 - lesser)


@routine
def _softmax_of_many(logs: np.ndarray, out: np.ndarray, top: np.ndarray, norm: np.ndarray) -> None:
    fill(top, -math.inf)
    fill(norm, 0.0)
    for k in range(len(logs)):
        for i in range(len(top)):
            top[i] = logs[k, i] if logs[k, i] > top[i] else top[i]
    for k in range(len(logs)):
        for i in range(len(top)):
            out[k, i] = exp(logs[k, i] - top[i] if logs[k, i] != top[i] else 0.0)
            norm[i] += out[k, i]
    for i in range(len(top)):
        top[i] += log(norm[i])
        norm[i] = 1.0 / norm[i]
    for k in range(len(logs)):
        for i in range(len(top)):
            out[k, i] *= norm[i]


@step
def log_odds(d: Any, first: int, theta: Any, out: np.ndarray) -> None:
    """(class, row), against the first class: from `share`, its slopes and a user's term."""
    others = len(out) - 1
    fill(out[0], 0.0)
    for c in range(others):
        odds = out[c + 1]
        fill(odds, theta[d.at_share + c])
        combine(odds, d.w, first, theta, d.at_compliance_slope + c * len(d.w), 1)
        if d.at_compliance_term >= 0:
            for i in range(len(odds)):
                odds[i] += theta[d.at_compliance_term + d.unit_entry[first + i] * others + c]


@step
def log_odds_gradient(d: Any, first: int, scores: np.ndarray, grad: Any) -> None:
    for c in range(len(scores) - 1):
        grad[d.at_share + c] += total_of(scores[c + 1])
        pull_back(scores[c + 1], d.w, first, grad, d.at_compliance_slope + c * len(d.w), 1)


@routine
def shares(odds: np.ndarray, out: np.ndarray, total: Any, spare: Any, varies: bool) -> None:
    """`softmax`, worked out once if every row has the same odds."""
    if varies:
        softmax(odds, out, total, spare)
        return
    top, norm = 0.0, 0.0
    for c in range(len(odds)):
        top = max(top, odds[c, 0])
    for c in range(len(odds)):
        out[c, 0] = exp(odds[c, 0] - top)
        norm += out[c, 0]
    fill(total, top + log(norm))
    for c in range(len(odds)):
        fill(out[c], out[c, 0] / norm)
