"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many participants at once.

It is tested equal to ArviZ's, which takes one at a time and needs a millisecond for each.
"""

import math

import numpy as np
from scipy.special import exprel, softmax

_PRIOR_DRAWS, _PRIOR_K = 10, 0.5


def leave_one_out(log_likelihood: np.ndarray) -> np.ndarray:
    """(row, [elpd, p_loo, Pareto k]) from (row, draw) values."""
    draws = log_likelihood.shape[1]
    size = math.ceil(min(draws / 5, 3 * math.sqrt(draws)))
    least, most = log_likelihood.min(axis=1), log_likelihood.max(axis=1)
    within_sample = most + np.log(np.exp(log_likelihood - most[:, None]).mean(axis=1))
    log_ratios = np.partition(least[:, None] - log_likelihood, draws - size - 1, axis=1)
    log_tail, body = np.sort(log_ratios[:, -size:], axis=1), np.exp(log_ratios[:, :-size])
    tail, cutoff = np.exp(log_tail), body[:, -1:]
    with np.errstate(all="ignore"):
        k, scale = _fit_pareto(tail - cutoff)
        quantiles = -np.log1p(-(np.arange(size) + 0.5) / size)
        smoothed = np.minimum(cutoff + scale * quantiles * exprel(k * quantiles), 1.0)
        # A tail of tied draws cannot be fitted, and is left as it is.
        is_fitted = np.isfinite(k + scale)
        tail = np.where(is_fitted, smoothed, tail)
        # Outside the tail, a weight times its likelihood is a constant.
        weighted = (
            draws - size + np.where(is_fitted, np.exp(np.log(tail) - log_tail), 1).sum(axis=1)
        )
        elpd = least + np.log(weighted / (body.sum(axis=1) + tail.sum(axis=1)))
    is_constant = most - least < 1e-9
    elpd, k = np.where(is_constant, within_sample, elpd), np.where(is_fitted, k, np.inf)[:, 0]
    return np.column_stack([elpd, within_sample - elpd, np.where(is_constant, 0.0, k)])


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens's estimate of each sorted row's shape and scale, as columns."""
    size = excess.shape[1]
    points = 30 + math.isqrt(size)
    offsets = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / 3
    rates = 1 / excess[:, -1:] + offsets / excess[:, int(size / 4 + 0.5) - 1, None]
    shapes = np.log1p(-rates[..., None] * excess[:, None]).mean(axis=2)
    weights = softmax(size * (np.log(-rates / shapes) - shapes), axis=1)
    rate = (weights * rates).sum(axis=1, keepdims=True)
    shape = np.log1p(-rate * excess).mean(axis=1, keepdims=True)
    return (size * shape + _PRIOR_DRAWS * _PRIOR_K) / (size + _PRIOR_DRAWS), -shape / rate
