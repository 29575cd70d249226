"""One free distribution over bins, which the linear predictor tilts along their normal scores."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import ndtri, softmax

from cace_pymc.families.base import Sample, Values
from cace_pymc.families.bins import Bins
from cace_pymc.families.links import IDENTITY
from cace_pymc.families.profiled import Profiled, by_degree, polynomials
from cace_pymc.families.supports import REAL

# Strong covariates leave a far narrower distribution than the pooled one, which degree 2 gives.
_CURVATURE_SD = 5.0


class Tilted(Profiled):
    link, support, link_scale = IDENTITY, REAL, "tilt towards higher outcomes"

    def _cut(self, sample: Sample) -> None:
        self.bins = bins = Bins(sample.outcome, sample.counts)
        self.offset, self.width = np.log(bins.shares), len(bins.shares)
        found = polynomials(ndtri(bins.mid_ranks), bins.shares)
        self.scores, self.curves = found[0], found[1:]
        sd = np.where(np.arange(len(self.curves)), 1.0, _CURVATURE_SD)
        self.shared = by_degree(self.curves, 2, sd)

    @property
    def observation(self) -> str:
        return f"which of {self.width} ranges the outcome lies in"

    def coarsened(self, y: np.ndarray) -> np.ndarray:
        return self.bins.tops[self.bins.of(y)]

    def kernel_data(self, y: np.ndarray, status: np.ndarray | None) -> dict[str, np.ndarray]:
        return {"bin": self.bins.of(y), "scores": self.scores}

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt
        from pytensor.gradient import disconnected_grad

        odds = p["profile"] + eta[:, None] * self.scores
        odds -= disconnected_grad(odds.max(axis=1, keepdims=True))
        bin = (y[:, None] > self.bins.tops[:-1]).sum(axis=1)
        return odds[pt.arange(odds.shape[0]), bin] - pt.log(pt.exp(odds).sum(axis=1))

    @abstractmethod
    def recorded(self, y: np.ndarray) -> np.ndarray:
        """(measure, person): what `measures` are the expectations of; NaN if missing."""

    def chances(self, eta: np.ndarray, p: Values) -> np.ndarray:
        return softmax(p["profile"] + eta[..., None] * self.scores, axis=-1)

    def curve(self, points: np.ndarray, eta: np.ndarray, p: Values) -> np.ndarray:
        return self.chances(eta, p) @ (self.bins.tops[:, None] <= points).astype(float)

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        below = self.chances(mu, p).cumsum(axis=1)[:, :-1]
        bin = (below < rng.random((len(mu), 1))).sum(axis=1)
        return self.bins.value_in(bin, rng.random(len(mu)))

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, p: Values, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        chances, own = self.chances(eta, p), (np.arange(len(y)), self.bins.of(y))
        quantile = chances.cumsum(axis=1)[own] - rng.random(len(y)) * chances[own]
        return chances @ self.bins.means, quantile
