"""An outcome of any shape: skewed, tied, bounded or mostly zero."""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from cace_pymc.families.base import Row, Sample, Values
from cace_pymc.families.bins import HEAVY_TIE, Bins
from cace_pymc.families.profiled import Basis
from cace_pymc.families.tilted import Tilted

_QUARTILES = (0.25, 0.5, 0.75)
_SHAPE_SD, _MOST_IN_A_BIN = 1.0, 2.0
_SIMULATED_FLOOR = 0.5


class Flexible(Tilted):
    name = "flexible"
    takes = ("quantiles",)

    def _adapt(self, sample: Sample, options: Any) -> None:
        self._cut(sample)
        self._sample = sample
        bins, self._levels = self.bins, options.quantiles or _QUARTILES
        self._origin = bins.shares @ bins.means
        size = (bins.means - self._origin) / np.sqrt(bins.shares @ (bins.means - self._origin) ** 2)
        # With a free tilt along the values themselves, each group's fitted mean is its own.
        features = {
            "mean": size - self.scores * (bins.shares @ (size * self.scores)),
            "spread": 12 * (bins.mid_ranks - 0.5) ** 2 - 1,
        }
        features |= zip(("tails", "skew"), self.curves, strict=False)
        for name, end in (("floor", 0), ("ceiling", -1)):
            if bins.is_one_value[end] and bins.shares[end] >= HEAVY_TIE:
                features[name] = np.eye(self.width)[end] - bins.shares[end]
        values = np.array(list(features.values()))
        # A wider prior would let a hidden stratum lose a long tail altogether, and stall chains.
        widest = _MOST_IN_A_BIN / np.maximum(np.abs(values).max(axis=1), 1.0)
        sd = np.minimum(np.where(np.arange(len(features)), _SHAPE_SD, np.inf), widest)
        self.own = Basis(list(features), values, sd)
        self.description = (
            f"of no fixed shape: a free distribution over {self.width} bins, whose location and "
            "spread differ by stratum and treatment"
        )
        self.points = bins.tops[:-1]

    @property
    def rows(self) -> list[Row]:
        names = ("median" if level == 0.5 else f"quantile_{level:g}" for level in self._levels)
        return [Row("difference"), *map(Row, names)]

    def measures(self, eta: np.ndarray, p: Values) -> np.ndarray:
        return self.chances(eta, p) @ self.recorded(self.bins.means).T

    def expected(self, measures: np.ndarray) -> list[tuple[dict[str, Any], np.ndarray]]:
        return [({}, measures[0] + self._origin)]

    def mean_graph(self, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        chances = pt.special.softmax(p["profile"] + eta[..., None] * self.scores, axis=-1)
        return (chances * self.bins.means).sum(axis=-1)

    def recorded(self, y: np.ndarray) -> np.ndarray:
        below = np.where(np.isnan(y), np.nan, y <= self.points[:, None])
        return np.vstack([y - self._origin, below])

    @cached_property
    def unbinned(self) -> Self:
        other = copy(self)
        other.bins = Bins(*self._sample[:2], is_fine=True)
        other.points = other.bins.tops[:-1]
        return other

    def totals(self, total: np.ndarray, share: np.ndarray) -> list[np.ndarray | None]:
        return [total[0], *[None] * len(self._levels)]

    def compare(self, treated: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
        quantile = self.bins.quantile
        gaps = (quantile(treated[1:], q) - quantile(reference[1:], q) for q in self._levels)
        return [treated[0] - reference[0], *gaps]

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        """A log-normal cost, less an excess below which nothing is claimed."""
        return np.maximum(rng.lognormal(mu, sd) - _SIMULATED_FLOOR, 0)

    def true_effects(
        self, treated: np.ndarray, reference: np.ndarray, weight: np.ndarray, sd: float
    ) -> list[dict[str, Any]]:
        def mean(eta: np.ndarray) -> np.ndarray:
            above = (eta - np.log(_SIMULATED_FLOOR)) / sd
            return np.exp(eta + sd**2 / 2) * ndtr(above + sd) - _SIMULATED_FLOOR * ndtr(above)

        return [{"value": weight @ (mean(treated) - mean(reference))}]


FAMILY = Flexible()
