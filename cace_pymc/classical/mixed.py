"""Linear models for repeated outcomes, with a mean for each of two groups at each visit.

Participants are collapsed into patterns of (group, missed) over the visits, so an iteration's
cost does not grow with their number, and frequency weights come free. statsmodels' MixedLM has
neither the weights nor an unstructured residual covariance.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize_scalar

from cace_pymc.classical.sandwich import (
    Estimate,
    Sides,
    centred,
    headcount,
    inflate,
    mean_difference,
    summarise,
    undefined,
)
from cace_pymc.data.trial import Trial

_EM_STEPS = 5000
_EM_TOLERANCE = 1e-8
_SINGULAR = 1e-9
_NO_NOISE = 1e-6


class NotEstimable(Exception):
    """The data do not determine the covariance; the message says why."""


class Means(NamedTuple):
    """Generalised least squares at one covariance."""

    values: np.ndarray
    information: np.ndarray
    precision: np.ndarray
    """(patterns, visits, visits): the inverse of the observed block, and zero elsewhere."""
    scatter: np.ndarray
    """(patterns, visits, visits): the residuals' sums of squares and products."""


class Patterns:
    """Sufficient statistics. `groups` is (participants, 2, visits), all False at a missed visit."""

    def __init__(self, outcome: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> None:
        packed = np.packbits(groups.reshape(len(groups), -1), axis=1)
        _, first, index = np.unique(packed, axis=0, return_index=True, return_inverse=True)
        self.index = index.ravel()
        self.seen = groups[first, 0] | groups[first, 1]
        self.visits = outcome.shape[1]
        self.occupied = groups.any(axis=0).ravel()
        indicators = np.tile(np.eye(self.visits), 2) * groups[first].reshape(len(first), 1, -1)
        self.design = indicators[:, :, self.occupied]
        self.size = np.bincount(self.index, weights)
        self.mean = np.zeros(self.seen.shape)
        np.add.at(self.mean, self.index, weights[:, None] * outcome)
        self.mean /= self.size[:, None]
        self.within = np.zeros((len(first), self.visits, self.visits))
        deviation = outcome - self.mean[self.index]
        np.add.at(self.within, self.index, weights[:, None, None] * _outer(deviation))

    def observed_blocks(self, covariance: np.ndarray) -> np.ndarray:
        """Each pattern's block, padded with the identity so that they invert in one batch."""
        return np.where(_outer(self.seen), covariance, np.eye(self.visits))

    def fit_means(self, covariance: np.ndarray) -> Means:
        precision = np.linalg.inv(self.observed_blocks(covariance)) * _outer(self.seen)
        size = self.size[:, None, None]
        weighted = (size * precision @ self.design).reshape(self.mean.size, -1).T
        information = weighted @ self.design.reshape(self.mean.size, -1)
        values = np.linalg.solve(information, weighted @ self.mean.ravel())
        scatter = self.within + size * _outer(self.mean - self.design @ values)
        return Means(values, information, precision, scatter)


class Patterned(Protocol):
    visits: int
    size: np.ndarray
    seen: np.ndarray

    def fit_means(self, covariance: np.ndarray) -> Means: ...


def unstructured(patterns: Patterned) -> np.ndarray:
    """The maximum-likelihood covariance, alternating exact means with an EM step."""
    identity = np.eye(patterns.visits)
    squares = patterns.fit_means(identity).scatter.sum(axis=0).diagonal()
    variances = squares / (patterns.size @ patterns.seen)
    if variances.min() <= _SINGULAR**2 * variances.max():
        raise NotEstimable("at some visit the outcome does not vary within arms")
    covariance, scale = np.diag(variances), _outer(np.sqrt(variances))
    for _ in range(_EM_STEPS):
        _, _, precision, scatter = patterns.fit_means(covariance)
        score = precision @ scatter @ precision - patterns.size[:, None, None] * precision
        step = score.sum(axis=0) / patterns.size.sum()
        change = covariance @ step @ covariance
        covariance = covariance + (change + change.T) / 2
        if np.linalg.eigvalsh(covariance / scale)[0] < _SINGULAR:
            break
        # Measured against the covariance itself, so that a slow collapse never looks converged.
        if abs(np.sum((covariance @ step) * (step @ covariance))) < _EM_TOLERANCE**2:
            return covariance
    raise NotEstimable("too few outcomes, or too closely related, for an unstructured covariance")


def random_intercept(patterns: Patterns) -> np.ndarray:
    """The REML covariance of a random intercept plus noise, with the total variance profiled."""
    residual_df = patterns.size @ patterns.seen.sum(axis=1) - patterns.occupied.sum()

    def correlation(shared: float) -> np.ndarray:
        return shared + (1 - shared) * np.eye(patterns.visits)

    def variance(means: Means) -> float:
        return float(np.sum(means.precision * means.scatter) / residual_df)

    def deviance(shared: float) -> float:
        means = patterns.fit_means(correlation(shared))
        blocks = np.linalg.slogdet(patterns.observed_blocks(correlation(shared)))[1]
        restriction = np.linalg.slogdet(means.information)[1]
        return residual_df * np.log(variance(means)) + patterns.size @ blocks + restriction

    if residual_df < 1 or variance(patterns.fit_means(correlation(0))) <= _SINGULAR**2:
        raise NotEstimable("the outcome does not vary within groups")
    if patterns.seen.sum(axis=1).max() == 1:
        return variance(patterns.fit_means(correlation(0))) * correlation(0)
    best = minimize_scalar(deviance, bounds=(0, 1 - _SINGULAR), options={"xatol": _SINGULAR}).x
    if best > 1 - _NO_NOISE:
        raise NotEstimable("the outcome does not vary within participants")
    return variance(patterns.fit_means(correlation(best))) * correlation(best)


def visit_differences(
    trial: Trial, groups: Sides, fit_covariance: Callable[[Patterns], np.ndarray]
) -> list[Estimate]:
    """The first group's mean minus the second's at each visit; groups are (entries, visits) masks.

    Standard errors are the sandwich, by participant or cluster: a random intercept's own are wrong
    whenever the outcome's variance changes from visit to visit.
    """
    member = np.stack(groups, axis=1) & (trial.seen & trial.allocation.present[:, None])[:, None]
    seen = member.any(axis=1)
    people, attended = seen.any(axis=1), seen.any(axis=0)
    n = headcount(trial, people)
    found = [undefined("one of the groups compared has no outcomes at this visit", n)] * len(
        attended
    )
    comparable = member.any(axis=0).all(axis=0)
    if not comparable.any():
        return found
    outcome = np.column_stack(
        [centred(*visit) for visit in zip(trial.outcome.T, seen.T, strict=True)]
    )
    unit = np.abs(outcome).max() or 1.0
    outcome = outcome[people][:, attended] / unit
    patterns = Patterns(outcome, member[people][:, :, attended], trial.allocation.mass[people])
    try:
        means = patterns.fit_means(fit_covariance(patterns))
    except NotEstimable as reason:
        return [undefined(str(reason), n)] * len(attended)

    contrasts = np.hstack([np.eye(patterns.visits), -np.eye(patterns.visits)])[:, patterns.occupied]
    solved = np.linalg.solve(means.information, contrasts.T)
    residuals = outcome - (patterns.design @ means.values)[patterns.index]
    leverage = (means.precision @ patterns.design @ solved)[patterns.index]
    influence = np.zeros((len(people), patterns.visits))
    influence[people] = unit * np.einsum("iv,ivc->ic", residuals, leverage)
    arms = people & (trial.arm > 0), people & (trial.arm == 0)
    for column, visit in enumerate(np.flatnonzero(attended)):
        if not comparable[visit]:
            continue
        value = float(unit * contrasts[column] @ means.values)
        sides = member[:, 0, visit], member[:, 1, visit]
        estimate = mean_difference(trial, trial.outcome[:, visit], sides)._replace(value=value)
        # A visit with no spread of its own would get a sandwich made of rounding error.
        if not np.isnan(estimate.se):
            estimate = summarise(trial, value, inflate(trial, influence[:, column], arms), sides)
        found[visit] = estimate._replace(n=n)
    return found


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :]
