"""Ordered categories."""

from typing import Any

import numpy as np
from scipy.special import expit

from cace_pymc.families.base import Proportionality, Row, Sample, Values
from cace_pymc.families.profiled import by_degree
from cace_pymc.families.supports import ORDERED
from cace_pymc.families.tilted import Tilted

_LARGEST_LOG_RATIO, _HALVINGS = 12.0, 45
_SIMULATED_CUTS = np.array([-1.5, -0.5, 0.5, 2.0])


def _wins(treated: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """From (cut, ...) cumulative chances: that the treated outcome is higher, with half of ties."""
    ends = np.ones_like(treated[:1])
    pooled = np.concatenate([0 * ends, (treated + reference) / 2, ends])
    return 0.5 + ((reference - treated) * (pooled[2:] - pooled[:-2])).sum(axis=0) / 2


def _gap(pooled: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    """The difference between two cumulative chances that have this mean and log odds ratio."""
    t, variance = np.tanh(log_ratio / 2), pooled * (1 - pooled)
    return 4 * t * variance / (1 + np.sqrt(np.maximum(1 - 4 * t**2 * variance, 0)))


def _common_log_ratio(pooled: np.ndarray, wins: np.ndarray) -> np.ndarray:
    """That of the proportional-odds pair with the same pooled distribution and win probability."""
    found = np.zeros_like(wins)
    for step in _LARGEST_LOG_RATIO / 2 ** np.arange(1, _HALVINGS):
        half = _gap(pooled, found) / 2
        found += step * np.sign(wins - _wins(pooled - half, pooled + half))
    return found


def _pooled(treated: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return np.sort(np.clip((treated + reference) / 2, 0, 1), axis=0)


class Ordinal(Tilted):
    name, support, ratio_check = "ordinal", ORDERED, "proportional odds"

    def _adapt(self, sample: Sample, options: Any) -> None:
        self._cut(sample)
        self.own, self.points = by_degree(self.curves, 2), self.bins.tops[:-1]
        self.description = (
            f"ordinal, with a chance of each of {self.width} categories for each stratum and "
            "treatment, and no assumption of proportional odds"
        )

    @property
    def rows(self) -> list[Row]:
        return [Row("win_probability"), Row("odds_ratio")]

    def measures(self, eta: np.ndarray, p: Values) -> np.ndarray:
        return self.curve(self.points, eta, p)

    def expected(self, measures: np.ndarray) -> list[tuple[dict[str, Any], np.ndarray]]:
        chances = np.diff(measures, axis=0, prepend=0, append=1)
        return [({"category": position}, own) for position, own in enumerate(chances)]

    def recorded(self, y: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(y), np.nan, y <= self.points[:, None])

    def totals(self, total: np.ndarray, share: np.ndarray) -> list[np.ndarray | None]:
        return [None, None]

    def compare(self, treated: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
        wins = np.clip(_wins(treated, reference), 0, 1)
        return [wins, np.exp(_common_log_ratio(_pooled(treated, reference), wins))]

    def proportionality(self, treated: np.ndarray, reference: np.ndarray) -> Proportionality:
        pooled = _pooled(treated, reference)
        log_ratio = _common_log_ratio(pooled, _wins(treated, reference))
        return Proportionality(
            reference - treated - _gap(pooled, log_ratio),
            (pooled * (1 - pooled)).mean(axis=1),
            "The common odds ratio averages over cut points at which the effect differs. Report "
            "the win probability, with each category's difference from fit.distributions().",
        )

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        """Five categories, with proportional odds."""
        return 1.0 + np.searchsorted(_SIMULATED_CUTS, rng.logistic(mu))

    def true_effects(
        self, treated: np.ndarray, reference: np.ndarray, weight: np.ndarray, sd: float
    ) -> list[dict[str, Any]]:
        pair = [expit(_SIMULATED_CUTS[:, None] - eta) @ weight for eta in (treated, reference)]
        chances = [np.diff(cdf, prepend=0, append=1) for cdf in pair]
        wins = (np.tril(np.outer(*chances)).sum() + np.tril(np.outer(*chances), -1).sum()) / 2
        return [{"scale": "win_probability", "value": wins}]


FAMILY = Ordinal()
