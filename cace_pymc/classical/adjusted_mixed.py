"""The mixed model for repeated measures: each visit has its own arm effect and slopes."""

import numpy as np

from cace_pymc.classical.mixed import Means, NotEstimable, unstructured
from cace_pymc.classical.sandwich import Estimate, centred, headcount, inflate, summarise, undefined
from cace_pymc.data.allocation import sums_by
from cace_pymc.data.trial import Trial
from cace_pymc.randomisation.regression import standardised

_MOST_COEFFICIENTS = 600
_RIDGE = 1e-10
"""For a covariate's level that has no outcome at some visit."""


class _Regressions:
    """Sufficient statistics for each pattern of missed visits."""

    def __init__(self, y: np.ndarray, seen: np.ndarray, x: np.ndarray, mass: np.ndarray) -> None:
        self.seen, index = np.unique(seen, axis=0, return_inverse=True)
        self.index, self.visits = index.ravel(), y.shape[1]
        self.size = sums_by(self.index, mass)
        both = np.hstack([x, y])
        members = (self.index == pattern for pattern in range(len(self.seen)))
        products = np.array([(mass[own] * both[own].T) @ both[own] for own in members])
        p = x.shape[1]
        self._xx, self._xy, self._yy = products[:, :p, :p], products[:, :p, p:], products[:, p:, p:]

    def fit_means(self, covariance: np.ndarray) -> Means:
        """The values are (visit, term)."""
        both_seen = self.seen[:, :, None] & self.seen[:, None]
        precision = np.linalg.inv(np.where(both_seen, covariance, np.eye(self.visits))) * both_seen
        information = np.tensordot(precision, self._xx, (0, 0)).transpose(0, 2, 1, 3)
        information = information.reshape(self._xy[0].size, -1)
        information += _RIDGE * information.diagonal().mean() * np.eye(len(information))
        score = (self._xy @ precision).sum(axis=0).T
        values = np.linalg.solve(information, score.ravel()).reshape(score.shape)
        cross = values @ self._xy
        scatter = self._yy - cross - cross.swapaxes(1, 2) + values @ self._xx @ values.T
        return Means(values, information, precision, scatter * both_seen)


def adjusted_differences(trial: Trial) -> list[Estimate]:
    """Between the two arms at each visit, by maximum likelihood, with the sandwich's errors."""
    seen = trial.seen & trial.allocation.present[:, None]
    people, visits = seen.any(axis=1), len(trial.visits)
    n, mass = headcount(trial, people), trial.allocation.mass[people]
    x = np.column_stack([trial.arm[people], mass > 0, standardised(trial.covariates[people], mass)])
    y = np.column_stack([centred(*visit) for visit in zip(trial.outcome.T, seen.T, strict=True)])
    unit = np.abs(y).max() or 1.0
    if x.shape[1] * visits > _MOST_COEFFICIENTS or seen.sum(axis=0).min() <= x.shape[1]:
        return [undefined("too many covariates to give each visit its own slopes", n)] * visits
    model = _Regressions(y[people] / unit, seen[people], x, mass)
    try:
        means = model.fit_means(unstructured(model))
    except NotEstimable as reason:
        return [undefined(str(reason), n)] * visits
    scores = (means.precision[model.index] @ (y[people] / unit - x @ means.values.T)[..., None])[
        ..., 0
    ]
    on_arm = np.linalg.inv(means.information)[:: x.shape[1]].reshape(visits, visits, -1)
    arms, found = (people & (trial.arm > 0), people & (trial.arm == 0)), []
    for visit, weights in enumerate(on_arm):
        influence, sides = (
            np.zeros(len(people)),
            (arms[0] & seen[:, visit], arms[1] & seen[:, visit]),
        )
        outcomes = seen[:, visit].sum()
        fitted = np.sqrt((outcomes - 2) / (outcomes - x.shape[1]))
        influence[people] = unit * fitted * ((scores @ weights) * x).sum(axis=1)
        value = float(unit * means.values[visit, 0])
        found.append(summarise(trial, value, inflate(trial, influence, arms), sides)._replace(n=n))
    return found
