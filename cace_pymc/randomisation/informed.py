"""An effect a / p under a prior on it.

The estimates of (a, p) are taken as bivariate t about (b p, p), and p as flat above zero.
Integrating p out has a closed form, which leaves a grid in b.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from cace_pymc.parameters.student import Student
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason

_POINTS, _REFINEMENTS, _SCATTER_STEPS = 1000, 2, 25
_MOST_DF = 1e4


def _scatter(deviations: np.ndarray, df: float) -> np.ndarray:
    """The matrix of a t distribution that has these (variable, draw) deviations, by EM."""
    sd = np.maximum(np.median(abs(deviations), axis=1), 1e-150)
    scaled, weights = deviations / sd[:, None], np.ones(deviations.shape[1])
    for _ in range(_SCATTER_STEPS):
        scatter = (scaled * weights) @ scaled.T / weights.sum()
        inverse = np.linalg.pinv(scatter, 1e-12, hermitian=True)
        weights = 1 / (df + (scaled * (inverse @ scaled)).sum(axis=0))
    return scatter * sd * sd[:, None]


def _log_likelihood(
    b: np.ndarray, a: float, p: float, scatter: np.ndarray, df: float
) -> np.ndarray:
    variance = np.maximum(scatter[0, 0] - 2 * b * scatter[0, 1] + b**2 * scatter[1, 1], 1e-300)
    gap, shared = a - b * p, scatter[0, 1] - b * scatter[1, 1]
    squared = gap**2 / variance
    left = np.maximum(scatter[1, 1] - shared**2 / variance, 1e-24) * (df + squared) / (df + 1)
    is_positive = stats.t.logcdf((p - shared * gap / variance) / np.sqrt(left), df + 1)
    return is_positive - np.log(variance) / 2 - (df + 1) / 2 * np.log1p(squared / df)


def _quantiles(
    log_density: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, count: int
) -> np.ndarray:
    """Evenly spaced ones. The grid is refined where the mass turns out to lie."""
    for wanted in [_POINTS] * _REFINEMENTS + [count]:
        logs = log_density(grid)
        height = np.exp(logs - logs.max())
        mass = np.append(0, (np.diff(grid) * (height[1:] + height[:-1])).cumsum())
        found = np.interp((np.arange(wanted) + 0.5) / wanted, mass / mass[-1], grid)
        grid = np.union1d(grid, found)
    return found


def posterior(effect: Quotient, df: float, prior: Student, low: float, high: float) -> np.ndarray:
    """The mean, and then draws that keep the ranks of the effect's own.

    A draw that says nothing of the effect is drawn from the prior.
    """
    both = np.array([effect.numerator, effect.divisor])
    is_known = np.isfinite(both).all(axis=0)[1:] & np.isfinite(both[:, 0]).all()
    ratios = np.quantile(effect.draws, np.linspace(0, 1, _POINTS))
    ends = np.append(prior.quantile([1e-7, 1 - 1e-7]), ratios[[0, _POINTS // 2, -1]])
    between = np.linspace(np.sort(ends)[:-1], np.sort(ends)[1:], _POINTS // 4).ravel()
    grid = np.unique(np.clip(np.concatenate([prior.spaced(_POINTS), ratios, between]), low, high))
    found, df = np.empty(len(is_known)), min(df, _MOST_DF)
    if not is_known.all():
        unknown = _quantiles(prior.log_density, grid, (~is_known).sum())
        found[~is_known] = np.random.default_rng(0).permutation(unknown)
    if is_known.any():
        (a, p), drawn = both[:, 0], both[:, 1:][:, is_known]
        scatter = _scatter(drawn - both[:, :1], df)

        def log_density(b: np.ndarray) -> np.ndarray:
            return prior.log_density(b) + _log_likelihood(b, a, p, scatter, df)

        ordered = _quantiles(log_density, grid, is_known.sum())
        found[is_known] = ordered[(drawn[0] - np.median(ordered) * drawn[1]).argsort().argsort()]
    return np.append(found.mean(), found)


def moving(
    effects: Sequence[Quotient], posteriors: Sequence[np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """For `Bootstrap`: it moves the means' draws, by regression, until each a / p is its posterior.

    Other scales and subgroups, when worked out from those means, then agree with these effects.
    """
    given = np.array([[own.numerator, own.divisor] for own in effects])
    change = np.zeros_like(given)
    change[:, 0] = np.nan_to_num(np.array(posteriors) * given[:, 1] - given[:, 0])
    given, change = (own.reshape(-1, own.shape[-1]) for own in (given, change))
    is_known = np.isfinite(given).all(axis=0)
    if not is_known[0]:
        return lambda means: np.nan * means
    deviations = (given - given[:, :1])[:, is_known]
    sd = deviations.std(axis=1, keepdims=True)
    sd[sd < 1e-9 * abs(given[:, :1])] = np.inf
    slopes = np.linalg.pinv(deviations / np.maximum(sd, 1e-300), 1e-9) / np.maximum(sd.T, 1e-300)
    return lambda means: means + ((means - means[..., :1])[..., is_known] @ slopes) @ change


def settled(
    every: Sequence[QuotientOrReason], effects: Sequence[Quotient], posteriors: Sequence[np.ndarray]
) -> list[QuotientOrReason]:
    """`every`, moved the rest of the way where `effects` are not linear in the means."""
    move = moving(effects, posteriors)

    def moved(own: Quotient) -> Quotient:
        both = np.array([own.numerator, own.divisor])
        is_known = np.isfinite(both)
        filled = np.where(is_known, both, both[:, :1])
        numerator, divisor = np.where(is_known, move(filled), both)
        return replace(own, numerator=numerator, divisor=divisor)

    return [own if isinstance(own, str) else moved(own) for own in every]
