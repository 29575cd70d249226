"""A person's repeated outcomes given their path: multivariate normal, or binary with a level.

`mean` and `scale` are (participant, visit), or in `one_step_ahead` (participant, visit, path).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, softmax

from cace_pymc.data.trial import Trial
from cace_pymc.likelihoods.base import draw_classes
from cace_pymc.likelihoods.compiled import even_grid

Values = dict[str, np.ndarray]
Ahead = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""The log density of the earlier outcomes on each path, and a draw given a path at each visit."""
Fitted = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Means, standardised residuals and independent normal scores."""

LEVELS = even_grid(32, 0.3)
LEVEL_WEIGHTS = softmax(-0.5 * LEVELS**2)


def _on_path(values: np.ndarray, path: np.ndarray) -> np.ndarray:
    return values[(*np.indices(path.shape), path)]


class NormalOutcomes:
    def __init__(self, trial: Trial, wishart_root: np.ndarray) -> None:
        """`wishart_root` is the unit lower triangular factor of a Wishart prior's matrix."""
        self.recorded, self.seen, self.wishart_root = trial.outcome, trial.seen, wishart_root
        self.patterns, pattern_of = np.unique(trial.seen, axis=0, return_inverse=True)
        self.pattern_of = pattern_of.ravel()

    def root(self, p: Values) -> np.ndarray:
        """The covariance's lower Cholesky factor, for any leading draw axes."""
        scales = np.exp(p["sigma"] if "sigma" in p else p["precision_diagonal"])
        visits = scales.shape[-1]
        lower = np.zeros((*scales.shape, visits))
        below = (..., *np.tril_indices(visits, -1))
        if "sigma" not in p:
            lower[below] = p["precision_root"]
            return self.wishart_root @ np.linalg.inv(lower + scales[..., None] * np.eye(visits))
        lower[below] = p["partial_correlation"] / 2
        kept = 1 / np.cosh(lower)
        return scales[..., None] * (np.tanh(lower) + np.eye(visits)) * kept.cumprod(axis=-1) / kept

    def _covariances(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """The whole, and for each pattern that of its seen visits with an identity for the rest."""
        root, both_seen = self.root(p), self.patterns[:, :, None] & self.patterns[:, None, :]
        return root @ root.T, np.where(both_seen, root @ root.T, np.eye(len(root)))

    def draw(
        self, p: Values, mean: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return mean + scale * (rng.standard_normal(mean.shape) @ self.root(p).T)

    def draw_given_recorded(
        self, p: Values, mean: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        # Regressing a free draw onto the seen visits makes it a conditional draw.
        free, (covariance, blocks) = self.draw(p, mean, scale, rng), self._covariances(p)
        regression = (covariance @ np.linalg.inv(blocks))[self.pattern_of]
        gap = np.nan_to_num(self.recorded - free) / scale
        return free + scale * np.einsum("njk,nk->nj", regression, gap)

    def one_step_ahead(
        self, p: Values, mean: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> Ahead:
        factors = np.linalg.cholesky(self._covariances(p)[1])
        errors = np.nan_to_num(self.recorded[..., None] - mean) / scale
        surprise = np.linalg.inv(factors)[self.pattern_of] @ errors
        density = -0.5 * surprise**2 - self.seen[..., None] * np.log(scale)
        sd = np.diagonal(factors, axis1=1, axis2=2)[self.pattern_of]

        def draw(path: np.ndarray) -> np.ndarray:
            change = rng.standard_normal(path.shape) - _on_path(surprise, path)
            return self.recorded + sd * _on_path(scale, path) * change

        return density.cumsum(axis=1) - density, draw

    def fitted(
        self, p: Values, mean: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> Fitted:
        (covariance, blocks), error = self._covariances(p), (self.recorded - mean) / scale
        whiten = np.linalg.inv(np.linalg.cholesky(blocks))[self.pattern_of]
        independent = np.einsum("njk,nk->nj", whiten, np.nan_to_num(error))
        return mean, error / np.sqrt(np.diag(covariance)), np.where(self.seen, independent, np.nan)


class BinaryOutcomes:
    """Probits that share a person's level. `mean` is the probit of the risk over all levels."""

    def __init__(self, trial: Trial) -> None:
        self.recorded, self.sign = trial.outcome, np.nan_to_num(2 * trial.outcome - 1)

    @staticmethod
    def _probit(p: Values, mean: np.ndarray, level: np.ndarray) -> np.ndarray:
        sd = np.exp(p["level_correlation"] / 2)
        return mean * np.hypot(1, sd) + sd * level

    def _densities(self, p: Values, mean: np.ndarray) -> np.ndarray:
        """With a last axis for the level."""
        sign = np.expand_dims(self.sign, tuple(range(2, mean.ndim + 1)))
        return abs(sign) * log_ndtr(sign * self._probit(p, mean[..., None], LEVELS))

    def _risks(
        self, p: Values, mean: np.ndarray, logs: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """At a level drawn given the log density of some outcomes at each."""
        level = LEVELS[draw_classes(softmax(logs + np.log(LEVEL_WEIGHTS), axis=-1), rng)]
        return ndtr(self._probit(p, mean, level))

    def _risks_given_recorded(
        self, p: Values, mean: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self._risks(p, mean, self._densities(p, mean).sum(axis=1, keepdims=True), rng)

    def draw(
        self, p: Values, mean: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        risks = self._risks(p, mean, np.zeros((len(mean), 1, 1)), rng)
        return 1.0 * (rng.random(mean.shape) < risks)

    def draw_given_recorded(
        self, p: Values, mean: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return 1.0 * (rng.random(mean.shape) < self._risks_given_recorded(p, mean, rng))

    def one_step_ahead(
        self, p: Values, mean: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> Ahead:
        density = self._densities(p, mean)
        earlier = density.cumsum(axis=1) - density

        def draw(path: np.ndarray) -> np.ndarray:
            risks = self._risks(p, _on_path(mean, path), _on_path(earlier, path), rng)
            return 1.0 * (rng.random(path.shape) < risks)

        return logsumexp(earlier, axis=-1, b=LEVEL_WEIGHTS), draw

    def fitted(
        self, p: Values, mean: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> Fitted:
        y, risk, own = self.recorded, ndtr(mean), self._risks_given_recorded(p, mean, rng)
        uniform = rng.random(y.shape)
        quantile = y * (1 - own * uniform) + (1 - y) * (1 - own) * uniform
        pearson = (y - risk) / np.sqrt(np.maximum(risk * (1 - risk), 1e-15))
        return risk, pearson, ndtri(np.clip(quantile, 1e-15, 1 - 1e-15))
