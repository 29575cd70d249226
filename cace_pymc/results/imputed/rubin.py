"""Rubin's rules, with Barnard and Rubin's degrees of freedom, for estimates and for draws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from cace_pymc.randomisation.quotient import Quotient
from cace_pymc.results.inverted import Inverted

_MOST_DF = 1e6


class Pooled(NamedTuple):
    mean: Any
    variance: Any
    df: Any
    missing_information: Any
    """The share of the variance that is due to imputation."""


def pooled(estimates: np.ndarray, variances: np.ndarray, df: Any = np.inf) -> Pooled:
    """The sets are on the first axis. `df` is what complete data would have."""
    sets, df = len(estimates), np.minimum(df, _MOST_DF)
    between = (1 + 1 / sets) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    lost = between / np.maximum(total, np.finfo(float).tiny)
    observed = np.maximum((df + 1) / (df + 3) * df * (1 - lost), np.finfo(float).eps)
    return Pooled(estimates.mean(axis=0), total, 1 / (lost**2 / (sets - 1) + 1 / observed), lost)


class Mixer:
    """Joins the sets' draws. One stream of random numbers serves all, so they vary together."""

    def __init__(self, sets: int, draws: int, seed: int) -> None:
        rng, size = np.random.default_rng([seed, sets]), sets * draws
        self._between = rng.standard_normal((size, sets)) * np.sqrt((1 + 1 / sets) / (sets - 1))
        self._between -= self._between.mean(axis=0)
        self._ranks = rng.permutation((np.arange(size) + 0.5) / size)

    def _deviations(self, centres: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """From (set) centres and (set, draw) values."""
        return (draws - centres[:, None]).ravel() + self._between @ (centres - centres.mean())

    def _widening(self, df: float) -> np.ndarray:
        """It turns a normal into a t distribution."""
        grid = np.linspace(-1, 1, 50) * stats.norm.ppf(self._ranks.max())
        df = float(np.clip(df, 1, _MOST_DF))
        logs = np.log(stats.chi2.ppf(stats.norm.cdf(grid), df) / df)
        return np.exp(-np.interp(stats.norm.ppf(self._ranks), grid, logs) / 2)

    def draws(self, by_set: np.ndarray) -> tuple[np.ndarray, float]:
        """From (set, draw) posteriors; with the fraction of missing information."""
        centres = by_set.mean(axis=1)
        found = pooled(centres, by_set.var(axis=1))
        deviations = self._deviations(centres, by_set) * self._widening(found.df)
        return found.mean + deviations, float(found.missing_information)

    def inverted(self, by_set: Sequence[Inverted]) -> tuple[Inverted, float]:
        """The numerator and the divisor are pooled, since their ratio may have no variance."""
        parts = np.array([[own.quotient.numerator, own.quotient.divisor] for own in by_set])
        a, p = parts[:, :, 0].mean(axis=0)
        gaps = np.ma.masked_invalid(parts[:, 0] * p - parts[:, 1] * a if p else parts[:, 0])
        df = min(own.df for own in by_set)
        found = pooled(gaps[:, 0].filled(0), gaps[:, 1:].var(axis=1).filled(0), max(df, 1))
        # The draws within each set have the tails of complete data already.
        further = 1 / found.df - (1 - found.missing_information) ** 2 / max(df, 1)
        widening = self._widening(1 / max(further, 1 / _MOST_DF))
        numerator, divisor = (
            np.append(0, self._deviations(own[:, 0], own[:, 1:]) * widening) + own[:, 0].mean()
            for own in parts.swapaxes(0, 1)
        )
        quotient = Quotient(numerator, divisor, by_set[0].quotient.is_ratio)
        own = by_set[0]._replace(quotient=quotient, df=min(float(found.df), df))
        return own, float(found.missing_information)
