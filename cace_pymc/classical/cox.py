"""Cox's model, with Efron's allowance for ties."""

from typing import NamedTuple

import numpy as np

from cace_pymc.data.allocation import sums_by
from cace_pymc.families.life_table import LifeTable

_NEWTON_STEPS = 40


class Cox(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray
    influence: np.ndarray
    """(person, coefficient), for a weight of one."""


class _PartialLikelihood:
    def __init__(
        self,
        time: np.ndarray,
        status: np.ndarray,
        x: np.ndarray,
        counts: np.ndarray,
        weight: np.ndarray,
    ) -> None:
        self.x, self.status, self.mass = x, status, counts * weight
        table = LifeTable(time, status, self.mass)
        self.passed, self.size = table.passed(time), len(table.times) + 1
        tied = np.bincount(self.passed, counts * status, self.size).astype(int)
        self.at = np.repeat(np.arange(self.size), tied)
        """For each event, one more than its time's index."""
        self.gone = (np.arange(len(self.at)) - (tied.cumsum() - tied)[self.at]) / tied[self.at]
        """The share of its tie that is taken to have left before it."""
        self.weight = np.append(0.0, table.events)[self.at] / tied[self.at]

    def _risk_sets(self, values: np.ndarray) -> np.ndarray:
        everyone = sums_by(self.passed, values, self.size)[::-1].cumsum(axis=0)[::-1]
        leaving = sums_by(self.passed, self.status[:, None] * values, self.size)
        return everyone[self.at] - self.gone[:, None] * leaving[self.at]

    def _while_at_risk(self, by_event: np.ndarray) -> np.ndarray:
        whole = sums_by(self.at, by_event, self.size).cumsum(axis=0)
        excused = sums_by(self.at, self.gone[:, None] * by_event, self.size)
        return whole[self.passed] - self.status[:, None] * excused[self.passed]

    def derivatives(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each person's score, and the information."""
        x, risk = self.x, np.exp(self.x @ coefficients)[:, None]
        total = self._risk_sets(self.mass[:, None] * risk)
        mean, weight = self._risk_sets(self.mass[:, None] * risk * x) / total, self.weight[:, None]
        expected = risk * self._while_at_risk(weight / total)
        events = np.maximum(sums_by(self.at, weight, self.size), np.finfo(float).tiny)
        typical = (sums_by(self.at, weight * mean, self.size) / events)[self.passed]
        scores = self.status[:, None] * (x - typical) - expected * x
        scores += risk * self._while_at_risk(weight * mean / total)
        return scores, (self.mass[:, None] * expected * x).T @ x - (weight * mean).T @ mean


def cox(
    time: np.ndarray, status: np.ndarray, x: np.ndarray, counts: np.ndarray, weight: np.ndarray
) -> Cox | None:
    """None if the first coefficient has no finite estimate."""
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    model = _PartialLikelihood(time, status, (x - x.mean(axis=0)) / scale, counts, weight)
    coefficients = np.zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        scores, information = model.derivatives(coefficients)
        inverse = np.linalg.pinv(information, hermitian=True)
        step = inverse @ (model.mass @ scores)
        # A covariate that separates those with the event drifts for ever, and does no harm.
        if abs(step[0]) < 1e-9 and np.abs(model.mass @ scores).max() < 1e-6 * model.weight.sum():
            is_finite = 0 < inverse[0, 0] < 1e4 and abs(coefficients[0] / scale[0]) < 15
            found = coefficients / scale, inverse / np.outer(scale, scale), scores @ inverse / scale
            return Cox(*found) if is_finite else None
        coefficients += step / max(np.abs(step).max(), 1.0)
    return None
