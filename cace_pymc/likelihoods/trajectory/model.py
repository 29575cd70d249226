"""The trajectory mixture's data, predictions and random draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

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
from cace_pymc.likelihoods.blocking import block_starts, changes, listed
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
        by_arm = [paths.treated[trial.arm == arm].any(axis=0) for arm in (0, 1)]
        self.uptake = np.sum(by_arm, axis=0).mean(axis=1)
        self.x = centred(trial.covariates, trial.counts)
        self.w = centred(trial.compliance_covariates, trial.counts)
        self.patterns, pattern_of = np.unique(trial.seen, axis=0, return_inverse=True)
        self.pattern_of = pattern_of.ravel()
        self.detail_shape = (len(trial.arm), 1 + len(paths.names))

    def kernel_data(self) -> dict[str, Any]:
        trial, paths = self.trial, self.paths
        fits, centre = paths.fits(trial.received), np.nanmean(trial.outcome, axis=0)
        used = np.unique(paths.exposure_of[fits])
        exposure_of = np.where(fits, np.searchsorted(used, paths.exposure_of), -1)
        classes = listed(fits)
        in_turn = np.take_along_axis(exposure_of, classes[:, 1:], axis=1)
        starts_run = np.diff(in_turn, axis=1, prepend=-1) != 0
        kinds = [self.pattern_of, *fits.T, *starts_run.T]
        order = np.lexsort([*exposure_of.T, *kinds[::-1]])
        first = block_starts(np.arange(len(order)), *(kind[order] for kind in kinds))
        leaders, differs = order[first], changes(*exposure_of[order].T)
        return {
            "centre": centre,
            "outcome": np.nan_to_num(trial.outcome - centre)[order].T,
            "patterns": self.patterns,
            "pattern_blocks": np.append(0, np.bincount(self.pattern_of[leaders]).cumsum()),
            "block_start": np.append(first, len(order)),
            "block_classes": classes[leaders],
            "starts_run": starts_run[leaders],
            "largest_block": np.diff(first, append=len(order)).max(),
            "exposures": paths.exposures[used],
            "exposure_of": exposure_of[order].T,
            "is_uniform": np.add.reduceat(differs.astype(int), first) == differs[first],
            "unit_entry": order,
            "x": self.x[order].T,
            "w": self.w[order].T,
            "at_class_mean": max(map(self.layout.offset, ("class_mean", "class_deviation"))),
        }

    def _chances(self, p: dict[str, np.ndarray], draws: int, rows: slice) -> np.ndarray:
        return class_probabilities(p, draws, self.w[rows], self.compliance_shift(p, rows))

    def class_summaries(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Class shares (draw, class), and untreated means at each class's own covariates."""
        varies = self.w.shape[1] or self.has_terms
        rows = slice(None) if varies else slice(1)
        shares, means = [], []
        for chunk in in_chunks(theta, len(self.classes) * len(self.w[rows])):
            p = self.layout.split(chunk)
            chances = self._chances(p, len(chunk), rows).transpose(1, 0, 2)
            shares.append(chances.mean(axis=2))
            means.append(untreated_means(p))
            weights = chances / np.maximum(chances.sum(axis=2, keepdims=True), np.finfo(float).tiny)
            if "slope" in p and varies:
                means[-1] = means[-1] + weights @ self.x @ p["slope"]
            if "outcome_term" in p:
                means[-1] = means[-1] + weights @ p["outcome_term"]
        return np.concatenate(shares), np.concatenate(means)

    def _means(self, p: dict[str, np.ndarray], classes: np.ndarray) -> np.ndarray:
        exposure = self.paths.exposure_of[np.arange(len(classes)), classes]
        mean = untreated_means(p)[classes] + (self.paths.exposures @ p["effect"])[exposure]
        mean = mean + p.get("outcome_term", 0.0)
        return mean + self.x @ p["slope"] if "slope" in p else mean

    def _draw(self, theta: np.ndarray, chances: np.ndarray, rng: np.random.Generator) -> Replicate:
        p, classes = self.layout.split(theta), draw_classes(chances, rng)
        noise = rng.standard_normal(self.trial.outcome.shape) @ covariance_root(p).T
        received = self.paths.treated[np.arange(len(classes)), classes].astype(int)
        return Replicate(received, self._means(p, classes) + noise)

    def _draw_afresh(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        return self._draw(theta, self._prior_membership(theta), rng)

    def _prior_membership(self, theta: np.ndarray) -> np.ndarray:
        return self._chances(self.layout.split(theta[None]), 1, slice(None))[:, 0].T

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

    def predict_recorded(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        p, trial = self.layout.split(theta), self.trial
        root, everyone = covariance_root(p), np.ones(len(trial.arm), dtype=int)
        factors = np.linalg.cholesky(self._seen_blocks(root @ root.T))
        means = np.stack([self._means(p, c * everyone) for c in range(len(self.classes))], axis=2)
        # (participant, visit, class): each outcome's surprise, given the earlier ones.
        errors = np.nan_to_num(trial.outcome[..., None] - means)
        surprise = np.linalg.inv(factors)[self.pattern_of] @ errors
        received = trial.received[..., None]
        agrees = (received == UNKNOWN) | (received == self.paths.treated.swapaxes(1, 2))
        so_far = 0.5 * (surprise**2 - (surprise**2).cumsum(axis=1))
        so_far += np.log(np.maximum(self._prior_membership(theta), 1e-300))[:, None]
        so_far[~np.logical_and.accumulate(agrees, axis=1)] = -np.inf
        classes = draw_classes(softmax(so_far, axis=2), rng)
        own = np.take_along_axis(surprise, classes[..., None], axis=2)[..., 0]
        sd = np.diagonal(factors, axis1=1, axis2=2)[self.pattern_of]
        return trial.outcome + sd * (rng.standard_normal(own.shape) - own)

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
