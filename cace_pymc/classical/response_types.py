"""A binary trial as a mixture of response types, and the mixtures that fit its counts.

A response type is a stratum together with an outcome under each treatment, whatever the arm:
that is the exclusion restriction. Every observable frequency is linear in the types' shares.
Counts and frequencies have shape (arms, received, 3), and the last axis is NO_EVENT, EVENT,
EITHER. For a count, EITHER holds the missing outcomes; for a frequency, the whole cell.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import xlogy

NO_EVENT, EVENT, EITHER = range(3)
_EXACT = 1e-10
_ROUNDING = 1e-14
_NEWTON_STEPS = 200
_RIDGE = 1e-3


class ResponseTypes(NamedTuple):
    stratum: np.ndarray
    outcome: np.ndarray
    """(types, treatments)"""
    produces: np.ndarray
    """(arms, received, 3, types): 1 where a type in that arm is counted in that frequency."""


def enumerate_types(table: np.ndarray, *, every_treatment: bool = False) -> ResponseTypes:
    """All types of a strata table, varying only the treatments a stratum takes unless told."""
    arms = np.arange(table.shape[1])
    types = [
        (stratum, *outcomes)
        for stratum, taken in enumerate(table)
        for outcomes in product(*[(0, 1) if every_treatment or t in taken else (0,) for t in arms])
    ]
    stratum, outcome = np.array(types)[:, 0], np.array(types)[:, 1:]
    takes = table[stratum].T[:, None, :] == arms[:, None]
    produces = np.stack([takes * (1 - outcome.T), takes * outcome.T, takes], axis=2)
    return ResponseTypes(stratum, outcome, produces.astype(float))


def sample_frequencies(counts: np.ndarray) -> np.ndarray:
    """Shares of each arm, with outcomes missing at random in a cell; NaN where nothing is known."""
    people = counts.sum(axis=-1, keepdims=True)
    seen = counts[..., :EITHER]
    with np.errstate(invalid="ignore"):
        share = people / people.sum(axis=-2, keepdims=True)
        return np.concatenate([share * seen / seen.sum(axis=-1, keepdims=True), share], axis=-1)


def feasible_frequencies(types: ResponseTypes, counts: np.ndarray) -> tuple[np.ndarray, float]:
    """The most likely frequencies that the types can produce, and their largest shift."""
    sample = sample_frequencies(counts)
    known = ~np.isnan(sample)
    design = types.produces[known]
    shares, misfit = _nonnegative_fit(design, sample[known])
    if misfit > _EXACT:
        exposure = np.zeros(counts.shape)
        exposure[..., EITHER] = counts.sum(axis=(1, 2))[:, None]
        total = counts.sum()
        shares = _most_likely(design, counts[known] / total, exposure[known] / total, shares)
    fitted = np.where(known, types.produces @ shares / shares.sum(), np.nan)
    return fitted, float(np.nanmax(np.abs(fitted - sample))) if misfit > _EXACT else 0.0


def _most_likely(
    design: np.ndarray, counts: np.ndarray, exposure: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Maximise the multinomial likelihood, in its Poisson form, over non-negative shares.

    Each Newton step is a non-negative least-squares problem, so unlike EM it reaches a boundary
    exactly, and an empty stratum comes out as empty.
    """

    def loss(shares: np.ndarray) -> float:
        fitted = design @ shares
        return float(exposure @ fitted - xlogy(counts, fitted).sum())

    shares = 0.99 * start + 0.01 / len(start)
    for _ in range(_NEWTON_STEPS):
        fitted = design @ shares
        divisor = np.where(counts > 0, fitted, 1.0)
        root_curvature = np.sqrt(counts / divisor**2 + _RIDGE * exposure.max())
        target = root_curvature * fitted - (exposure - counts / divisor) / root_curvature
        proposal, _ = _nonnegative_fit(root_curvature[:, None] * design, target)
        if np.abs(design @ proposal - fitted).max() < _EXACT:
            return proposal
        step, ceiling = proposal - shares, loss(shares) + _ROUNDING
        # Newton recovers only slowly from a frequency that it has pushed almost to zero.
        while np.any((design @ (shares + step) < fitted / 10) & (counts > 0)):
            step /= 2
        while loss(shares + step) > ceiling:
            step /= 2
        shares = shares + step
    raise RuntimeError("The constrained maximum likelihood behind the bounds did not converge.")


def _nonnegative_fit(design: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    shares, _ = nnls(design, target, maxiter=50 * design.shape[1])
    return shares, float(np.abs(design @ shares - target).max())
