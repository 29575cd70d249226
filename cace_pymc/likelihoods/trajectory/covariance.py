"""The kernels' passes over the covariance: from theta, to each pattern's precision, and back."""

import math
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.likelihoods.abi import routine, step, view
from cace_pymc.likelihoods.passes import fill

MATRICES = 7


class Matrices(NamedTuple):
    """Each is (visit, visit)."""

    root: np.ndarray
    covariance: np.ndarray
    precision: np.ndarray
    """Of one pattern's seen visits, and zero elsewhere."""
    scatter: np.ndarray
    """The expected sum of that pattern's squared residuals, on and below the diagonal."""
    d_covariance: np.ndarray
    """Twice the derivative, as the chain rule to the root needs."""
    work: np.ndarray
    more_work: np.ndarray


@step
def matrices(space: np.ndarray, m: int) -> Any:
    fill(view(space, 0, (MATRICES * m * m,)), 0.0)
    a = view(space, 0, (MATRICES, m, m))
    return Matrices(a[0], a[1], a[2], a[3], a[4], a[5], a[6])


@routine
def _product(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        for k in range(len(out)):
            total = 0.0
            for h in range(len(out)):
                total += a[j, h] * b[h, k]
            out[j, k] = total


@routine
def _invert_lower(lower: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        inverse = 1.0 / lower[j, j]
        for k in range(len(out)):
            total = 1.0 if j == k else 0.0
            for h in range(k, j):
                total -= lower[j, h] * out[h, k]
            out[j, k] = total * inverse


@step
def set_covariance(d: Any, theta: Any, c: Any) -> None:
    for j in range(len(c.root)):
        pair = j * (j - 1) // 2
        if d.at_sigma >= 0:
            left = math.exp(theta[d.at_sigma + j])
            for k in range(j):
                half = 0.5 * theta[d.at_partial_correlation + pair + k]
                c.root[j, k] = left * math.tanh(half)
                left /= math.cosh(half)
            c.root[j, j] = left
        else:
            c.work[j, j] = math.exp(theta[d.at_precision_diagonal + j])
            for k in range(j):
                c.work[j, k] = theta[d.at_precision_root + pair + k]
    if d.at_sigma < 0:
        _invert_lower(c.work, c.more_work)
        _product(d.wishart[0], c.more_work, c.root)
    _product(c.root, c.root.T, c.covariance)


@step
def set_precision(c: Any, seen: np.ndarray) -> float:
    """A missed visit is factored as an independent unit normal. Returns the density's constant."""
    constant, factor = 0.0, c.work
    for j in range(len(seen)):
        for k in range(j + 1):
            total = c.covariance[j, k] if seen[j] and seen[k] else (1.0 if j == k else 0.0)
            for h in range(k):
                total -= factor[j, h] * factor[k, h]
            factor[j, k] = math.sqrt(total) if j == k else total / factor[k, k]
            c.scatter[j, k] = 0.0
        constant -= seen[j] * math.log(factor[j, j] * math.sqrt(2 * math.pi))
    _invert_lower(factor, c.more_work)
    _product(c.more_work.T, c.more_work, c.precision)
    for j in range(len(seen)):
        c.precision[j, j] *= seen[j]
    return constant


@step
def add_pattern_gradient(c: Any, people: int) -> None:
    for j in range(len(c.root)):
        for k in range(j):
            c.scatter[k, j] = c.scatter[j, k]
    _product(c.precision, c.scatter, c.work)
    _product(c.work, c.precision, c.more_work)
    for j in range(len(c.root)):
        for k in range(len(c.root)):
            c.d_covariance[j, k] += c.more_work[j, k] - people * c.precision[j, k]


@step
def covariance_gradient(d: Any, theta: Any, c: Any, grad: Any) -> None:
    root, d_root = c.root, c.scatter
    _product(c.d_covariance, root, d_root)
    if d.at_sigma < 0:
        _product(root.T, d_root, c.more_work)
        _product(c.more_work, root.T, c.work)
        _product(c.work, d.wishart[1].T, c.more_work)
    for j in range(len(root)):
        pair = j * (j - 1) // 2
        if d.at_sigma < 0:
            grad[d.at_precision_diagonal + j] -= c.more_work[j, j] / root[j, j]
            for k in range(j):
                grad[d.at_precision_root + pair + k] -= c.more_work[j, k]
            continue
        later, left = d_root[j, j] * root[j, j], root[j, j]
        for k in range(j - 1, -1, -1):
            half = 0.5 * theta[d.at_partial_correlation + pair + k]
            value = d_root[j, k] * left / math.cosh(half) - math.tanh(half) * later
            grad[d.at_partial_correlation + pair + k] += 0.5 * value
            later += d_root[j, k] * root[j, k]
            left *= math.cosh(half)
        grad[d.at_sigma + j] += later
