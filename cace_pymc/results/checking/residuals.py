"""Statistics of the residuals. They depend on the parameters, so the observed value varies too."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cace_pymc.data.recorded import Variable, recorded_in
from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.results.checking.statistics import FEWEST_FOR_MEAN, FEWEST_FOR_SHAPE, Statistic
from cace_pymc.results.contract import Analysis
from cace_pymc.results.progress import watched

AGAINST_A_COVARIATE = ("residual trend in ", "residual curvature in ", "residual spread between ")
Pair = tuple[Statistic, np.ndarray]
"""The realised values, and draws of what they would be under the model."""
Summary = Callable[[np.ndarray], np.ndarray]
"""From (draw, member) scores, one value for each draw."""
_CELLS_AT_ONCE, _STEPS_OF_PROGRESS = 2_000_000, 5


def discrepancies(analysis: Analysis, theta: np.ndarray, rng: np.random.Generator) -> list[Pair]:
    """Gao's chi-square, the model's own groups, and then each covariate by arm and receipt."""
    likelihood = analysis.likelihood
    groups = {n: m for n, m in analysis.residual_groups().items() if m.sum() >= FEWEST_FOR_MEAN}
    against, noise = list(_against_covariates(likelihood)), rng.spawn(1)[0]
    cells = len(theta) * likelihood.observed.outcome.size
    batches = min(max(cells // _CELLS_AT_ONCE + 1, _STEPS_OF_PROGRESS), len(theta))
    realised, by_chance = [], []
    for batch in watched(np.array_split(theta, batches), "Residuals"):
        scores = np.array([likelihood.residuals(draw, rng).independent for draw in batch])
        flat = scores.reshape(len(batch), -1)
        overall = [
            np.nansum(flat**2, axis=1),
            *(scores[:, m].mean(axis=1) for m in groups.values()),
        ]
        realised.append([*overall, *(summary(flat[:, at]) for _, at, summary in against)])
        flat = noise.standard_normal(flat.shape) if against else flat[:, :0]
        by_chance.append([summary(flat[:, at]) for _, at, summary in against])
    outcomes = (~np.isnan(likelihood.observed.outcome)).sum()
    expected = [rng.chisquare(outcomes, len(theta))]
    expected += [rng.normal(0, mask.sum() ** -0.5, len(theta)) for mask in groups.values()]
    names = ["chi-square discrepancy", *(f"mean residual, {name}" for name in groups)]
    keys = [*((name, None, None) for name in names), *(key for key, _, _ in against)]
    rows = zip(keys, np.hstack(realised), [*expected, *np.hstack(by_chance)], strict=True)
    return [(Statistic(*key, None, values), again) for key, values, again in rows]


def _against_covariates(
    likelihood: Likelihood,
) -> Iterator[tuple[tuple[str, str, str], np.ndarray, Summary]]:
    """Each statistic's key, the outcomes that it is of, and how it is worked out."""
    trial, observed = likelihood.trial, likelihood.observed
    entries = likelihood.entry_of_participant.repeat(max(len(trial.visits), 1))
    received = np.where(np.isnan(observed.outcome), -1, observed.received).ravel()
    for variable in recorded_in(trial).variables:
        values = variable.values[entries]
        for arm, taken in np.ndindex(len(trial.arms), len(trial.taken)):
            at = np.flatnonzero(
                (trial.arm[entries] == arm) & (received == taken) & ~np.isnan(values)
            )
            if len(at) >= FEWEST_FOR_SHAPE:
                for name, summary in _summaries(variable, values[at]):
                    yield (name + variable.column, trial.arms[arm], trial.taken[taken]), at, summary


def _summaries(variable: Variable, values: np.ndarray) -> Iterator[tuple[str, Summary]]:
    trend, curvature, spread = AGAINST_A_COVARIATE
    distinct, level = np.unique(values, return_inverse=True)
    if variable.levels is not None and len(variable.levels) > 2:
        if len(distinct) > 1:
            yield f"{spread}levels of ", partial(_between_levels, level)
    elif len(distinct) > 1:
        powers = np.vander((values - values.mean()) / values.std(), min(len(distinct), 3), True)
        basis, triangle = np.linalg.qr(powers)
        basis *= np.sign(triangle.diagonal()) / np.sqrt(len(values))
        for name, weights in zip((trend, curvature), basis.T[1:], strict=False):
            yield name, partial(np.inner, weights)


def _between_levels(level: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The root of the mean square between levels, which is about 1 if the model is right."""
    sizes = np.bincount(level)
    sums = np.add.reduceat(scores[:, np.argsort(level)], sizes.cumsum() - sizes, axis=1)
    squares = (sums**2 / sizes).sum(axis=1) - sums.sum(axis=1) ** 2 / len(level)
    return np.sqrt(np.maximum(squares, 0) / (len(sizes) - 1))
