"""The test that several quotients are equal, which holds when their divisors are near zero."""

from collections.abc import Sequence

import numpy as np

from cace_pymc.randomisation.quotient import Quotient

_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 403)[1:-1]
_MOST_UNDETERMINED = 0.025


def _whitening(covariance: np.ndarray) -> np.ndarray:
    sd = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return (vectors / np.sqrt(np.maximum(values, 1e-12))).T / sd


def p_value(numerators: np.ndarray, divisors: np.ndarray) -> float | None:
    """Of a = b p for one b. Each is (equation, draw), with the estimate first; None if unknown.

    The statistic is Anderson and Rubin's at its least. It is referred to the draws themselves, so
    that it has their tails when clusters are few.
    """
    both = np.vstack([numerators, divisors])
    is_known, count = np.isfinite(both).all(axis=0), len(numerators)
    if not is_known[0] or 1 - is_known.mean() > _MOST_UNDETERMINED or not divisors[:, 0].any():
        return None
    estimate, deviations = both[:, 0], (both - both[:, :1])[:, is_known][:, 1:]
    covariance, p = deviations @ deviations.T / deviations.shape[1], divisors[:, 0]

    def whitened(b: float) -> tuple[np.ndarray, np.ndarray]:
        """What takes (a, p) to the whitened a - b p, and the direction in which b moves that."""
        gap = np.hstack([np.eye(count), -b * np.eye(count)])
        white = _whitening(gap @ covariance @ gap.T)
        return white @ gap, white @ p

    def statistic(b: float) -> float:
        return float(((whitened(b)[0] @ estimate) ** 2).sum())

    pooled = 0.0
    for _ in range(3):
        to_gaps, direction = whitened(pooled)
        pooled += direction @ to_gaps @ estimate / (direction @ direction)
    least = min(pooled + 3 * np.tan(_ANGLES) / np.linalg.norm(direction), key=statistic)
    to_gaps, direction = whitened(least)
    gaps = to_gaps @ deviations
    distances = (gaps**2).sum(axis=0) - (direction @ gaps) ** 2 / (direction @ direction)
    return float((1 + (distances >= statistic(least)).sum()) / (1 + len(distances)))


def all_zero(effects: Sequence[Quotient]) -> float | None:
    """The test that every numerator is zero."""
    numerators = np.array([np.ones(len(effects[0].numerator)), *(own.numerator for own in effects)])
    # A first equation that any b can meet leaves the rest to be tested against zero.
    numerators[0, 1:] += np.random.default_rng(0).standard_normal(numerators.shape[1] - 1)
    return p_value(numerators, np.eye(len(numerators), 1) + 0 * numerators)
