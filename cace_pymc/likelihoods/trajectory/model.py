"""The trajectory mixture's data, predictions and random draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.likelihoods.base import (
    Likelihood,
    Replicate,
    Residuals,
    centred,
    class_probabilities,
    draw_classes,
    in_chunks,
)
from cace_pymc.parameters.layout import Layout


@dataclass(frozen=True, eq=False)
class Paths:
    """What each participant, in their own arm, would do if they belonged to each class."""

    names: tuple[str, ...]
    treated: np.ndarray
    """(participant, class, visit): the receipt they would show."""
    exposures: np.ndarray
    """(exposure, visit, effect): matrices that turn the effects into shifts of the mean."""
    exposure_of: np.ndarray
    """(participant, class): index into `exposures`."""

    def fits(self, received: np.ndarray) -> np.ndarray:
        return fitting_classes(self.treated, received)


def fitting_classes(treated: np.ndarray, received: np.ndarray) -> np.ndarray:
    """(participant, class): whether the class agrees with every recorded receipt."""
    return ((received[:, None] == UNKNOWN) | (received[:, None] == treated)).all(axis=2)


def covariance_root(p: dict[str, np.ndarray]) -> np.ndarray:
    """The covariance's lower Cholesky factor, for any leading draw axes."""
    scales = np.exp(p["sigma"] if "sigma" in p else p["precision_diagonal"])
    visits = scales.shape[-1]
    lower = np.zeros((*scales.shape, visits))
    below = (..., *np.tril_indices(visits, -1))
    if "sigma" not in p:
        lower[below] = p["precision_root"]
        return np.linalg.inv(lower + scales[..., None] * np.eye(visits))
    lower[below] = p["partial_correlation"] / 2
    kept = 1 / np.cosh(lower)
    return scales[..., None] * (np.tanh(lower) + np.eye(visits)) * kept.cumprod(axis=-1) / kept


def untreated_means(p: dict[str, np.ndarray]) -> np.ndarray:
    """(..., class, visit), at average covariates."""
    if "class_mean" in p:
        return p["class_mean"]
    return p["visit_mean"][..., None, :] + p["class_deviation"]


class TrajectoryMixture(Likelihood):
    package = __package__

    def __init__(self, trial: Trial, layout: Layout, paths: Paths) -> None:
        super().__init__(trial, layout)
        self.paths, self.classes = paths, paths.names
        self.x = centred(trial.covariates, trial.counts)
        self.w = centred(trial.compliance_covariates, trial.counts)
        self.patterns, pattern_of = np.unique(trial.seen, axis=0, return_inverse=True)
        self.pattern_of = pattern_of.ravel()
        self.detail_shape = (len(trial.arm), 1 + len(paths.names))

    def kernel_data(self) -> dict[str, Any]:
        trial, paths = self.trial, self.paths
        exposure_of = np.where(paths.fits(trial.received), paths.exposure_of, -1)
        used = np.unique(exposure_of[exposure_of >= 0])
        return {
            "centre": np.nanmean(trial.outcome, axis=0),
            "outcome": np.nan_to_num(trial.outcome),
            "patterns": self.patterns,
            "pattern_start": np.append(0, np.bincount(self.pattern_of).cumsum()),
            "by_pattern": np.lexsort((*exposure_of.T, self.pattern_of)),
            "exposures": paths.exposures[used],
            "exposure_of": np.where(exposure_of < 0, -1, np.searchsorted(used, exposure_of)),
            "x": self.x,
            "w": self.w,
            "at_class_mean": max(map(self.layout.offset, ("class_mean", "class_deviation"))),
        }

    def class_summaries(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Class shares (draw, class), and untreated means at each class's own covariates."""
        rows = slice(None) if self.w.shape[1] else slice(1)
        shares, means = [], []
        for chunk in in_chunks(theta, len(self.classes) * len(self.w[rows])):
            p = self.layout.split(chunk)
            chances = class_probabilities(p, len(chunk), self.w[rows])
            shares.append(chances.mean(axis=2).T)
            means.append(untreated_means(p))
            if "slope" in p and self.w.shape[1]:
                weight = np.maximum(chances.sum(axis=2, keepdims=True), np.finfo(float).tiny)
                typical = (chances @ self.x / weight).transpose(1, 0, 2)
                means[-1] = means[-1] + typical @ p["slope"]
        return np.concatenate(shares), np.concatenate(means)

    def _means(self, p: dict[str, np.ndarray], classes: np.ndarray) -> np.ndarray:
        exposure = self.paths.exposure_of[np.arange(len(classes)), classes]
        mean = untreated_means(p)[classes] + (self.paths.exposures @ p["effect"])[exposure]
        return mean + self.x @ p["slope"] if "slope" in p else mean

    def _draw(self, theta: np.ndarray, chances: np.ndarray, rng: np.random.Generator) -> Replicate:
        p, classes = self.layout.split(theta), draw_classes(chances, rng)
        noise = rng.standard_normal(self.trial.outcome.shape) @ covariance_root(p).T
        received = self.paths.treated[np.arange(len(classes)), classes].astype(int)
        return Replicate(received, self._means(p, classes) + noise)

    def _draw_afresh(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        chances = class_probabilities(self.layout.split(theta[None]), 1, self.w)[:, 0].T
        return self._draw(theta, chances, rng)

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        return self._with_gaps(self._draw_afresh(theta, rng))

    def comparable(
        self, theta: np.ndarray, rng: np.random.Generator
    ) -> tuple[Replicate, Replicate]:
        trial, root = self.trial, covariance_root(self.layout.split(theta))
        received, outcome = self._draw(theta, self.membership(theta), rng)
        # Regressing a free draw onto the seen visits makes it a conditional draw.
        covariance = root @ root.T
        regression = (covariance @ np.linalg.inv(self._seen_blocks(covariance)))[self.pattern_of]
        outcome += np.einsum("njk,nk->nj", regression, np.nan_to_num(trial.outcome - outcome))
        filled = Replicate(received, np.where(trial.seen, trial.outcome, outcome))
        return filled, self._draw_afresh(theta, rng)

    def _seen_blocks(self, covariance: np.ndarray) -> np.ndarray:
        """For each pattern, the covariance of its seen visits, with an identity for the rest."""
        both_seen = self.patterns[:, :, None] & self.patterns[:, None, :]
        return np.where(both_seen, covariance, np.eye(len(covariance)))

    def residuals(self, theta: np.ndarray, rng: np.random.Generator) -> Residuals:
        p, classes = self.layout.split(theta), draw_classes(self.membership(theta), rng)
        fitted, root = self._means(p, classes), covariance_root(p)
        covariance, error = root @ root.T, self.trial.outcome - fitted
        factors = np.linalg.cholesky(self._seen_blocks(covariance))
        whiten = np.linalg.inv(factors)[self.pattern_of]
        independent = np.einsum("njk,nk->nj", whiten, np.nan_to_num(error))
        independent[~self.trial.seen] = np.nan
        return Residuals(classes, fitted, error / np.sqrt(np.diag(covariance)), independent)
