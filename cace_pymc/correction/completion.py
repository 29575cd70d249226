"""Filling in receipt and outcomes that are missing at random, within each arm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cace_pymc.correction.multilevel import Multilevel
from cace_pymc.correction.population import Population
from cace_pymc.correction.regression import (
    NO_PENALTY,
    chance_of,
    plainly_predicts,
    standardised,
)

_PENALTY = 1.0
"""One person's worth of shrinkage, which keeps a small arm's slopes from running wild."""


@dataclass(frozen=True, eq=False)
class Completed:
    """A value for everyone. Sums and products carry the uncertainty of the filling with them."""

    values: np.ndarray
    error: np.ndarray
    """What each person's record adds to their arm's total through the values filled in."""
    is_filled: np.ndarray

    @classmethod
    def known(cls, values: np.ndarray) -> "Completed":
        return cls(1.0 * values, np.zeros(len(values)), np.zeros(len(values), dtype=bool))

    def _like(self, other: Any) -> "Completed":
        if isinstance(other, Completed):
            return other
        return Completed.known(np.broadcast_to(other, self.values.shape))

    def __add__(self, other: Any) -> "Completed":
        o = self._like(other)
        return Completed(self.values + o.values, self.error + o.error, self.is_filled | o.is_filled)

    def __mul__(self, other: Any) -> "Completed":
        o = self._like(other)
        error = self.error * o.values + self.values * o.error
        return Completed(self.values * o.values, error, self.is_filled | o.is_filled)

    def __sub__(self, other: Any) -> "Completed":
        return self + self._like(other) * -1.0


def complete(
    population: Population,
    values: np.ndarray,
    groups: Sequence[Completed] = (),
    predictors: Sequence[Completed] = (),
    *,
    learn_from: np.ndarray | None = None,
    at_risk: np.ndarray | None = None,
) -> Completed:
    """Fill the NaNs by regression on covariates, strata, indicators of `groups` and `predictors`.

    `learn_from` limits the fit to some people. `at_risk` is how far each person's value counts.
    """
    trial, is_missing = population.trial, np.isnan(values)
    filled, error = np.nan_to_num(values), np.zeros(len(values))
    weight = population.weight * (1.0 if at_risk is None else at_risk)
    for arm in range(len(trial.arms)):
        rows = np.flatnonzero((trial.arm == arm) & (trial.counts * weight > 0))
        gaps = is_missing[rows]
        if gaps.all() or not gaps.any():
            continue
        donors = ~gaps
        if learn_from is not None and (donors & learn_from[rows]).any():
            donors &= learn_from[rows]
        others = ~is_missing & (trial.arm != arm) & (trial.counts * weight > 0)
        guide = _from_other_arms(population, values, others, [*groups, *predictors])[rows]
        filled[rows], error[rows] = _fill(
            population, rows, weight[rows], filled[rows], guide, gaps, donors, groups, predictors
        )
    return Completed(filled, error, is_missing)


def _from_other_arms(
    population: Population, values: np.ndarray, others: np.ndarray, earlier: list[Completed]
) -> np.ndarray:
    """What covariates and strata add elsewhere: a guide where an arm's own records say little."""
    x, stratum, trial = population.x, population.allocation.stratum, population.trial
    if not others.any() or not (x.size or stratum.any()):
        return np.zeros(len(values))
    mass = population.allocation.mass[others]
    arms = np.eye(len(trial.arms))[trial.arm]
    terms = standardised(np.column_stack([arms, *(term.values for term in earlier)])[others], mass)
    design, y = np.hstack([terms, x[others]]), values[others]
    penalty = np.full(design.shape[1], _PENALTY)
    fit = Multilevel(design, y - y[0], stratum[others], stratum.max() + 1, mass, penalty)
    guide = fit.predict(np.hstack([np.zeros((len(x), terms.shape[1])), x]), stratum)
    return guide - guide.mean() if np.ptp(guide) > 1e-9 * np.ptp(y) else 0 * guide


def _fill(
    population: Population,
    rows: np.ndarray,
    weight: np.ndarray,
    y: np.ndarray,
    guide: np.ndarray,
    gaps: np.ndarray,
    donors: np.ndarray,
    groups: Sequence[Completed],
    predictors: Sequence[Completed],
) -> tuple[np.ndarray, np.ndarray]:
    counts, earlier = population.trial.counts[rows], [*groups, *predictors]
    mass = counts * weight
    raw = np.column_stack([*(term.values[rows] for term in earlier), population.x[rows]])
    x = standardised(raw, mass)
    penalty = np.where(np.arange(x.shape[1]) < len(groups), NO_PENALTY, _PENALTY)

    # Leaning on the donors who are most like the missing protects against a wrong straight line.
    odds, used = np.ones(len(rows)), gaps | donors
    others = standardised(x[used, len(groups) :], counts[used])
    if plainly_predicts(others, gaps[used], counts[used]):
        chance = chance_of(gaps[used], x[used], mass[used])
        odds[used] = chance / (1 - chance)
        odds /= np.average(odds[donors], weights=mass[donors])
    # The guide is taken whole unless this arm's records show that it counts for less.
    x, penalty = np.hstack([x, standardised(guide[:, None], mass)]), np.append(penalty, _PENALTY)
    stratum, origin = population.allocation.stratum[rows], y[donors][0]
    strata, rest = population.allocation.chance.shape[0], (y - origin - guide)[donors]
    fit = Multilevel(x[donors], rest, stratum[donors], strata, (mass * odds)[donors], penalty)

    stands_for, error = np.zeros((2, len(rows)))
    pulls = fit.pulls(x[gaps], stratum[gaps], mass[gaps])
    for pull, reach, residuals in zip(pulls, fit.reaches(), fit.residuals, strict=True):
        leverage = (weight * odds)[donors] * reach
        stands_for[donors] += odds[donors] * pull
        error[donors] += odds[donors] * pull * _restored(residuals, leverage, counts[donors])
    population.stretch[rows] = np.maximum(population.stretch[rows], 1 + stands_for)

    # An error in an earlier filled value is passed on, unless this one was recorded.
    passed_on = mass * (gaps - stands_for)
    for term, slope, scaled in zip(earlier, fit.slopes, x.T, strict=False):
        was_filled = term.is_filled[rows]
        if was_filled.any() and scaled.any():
            per_unit = slope * np.ptp(scaled) / np.ptp(term.values[rows])
            share = passed_on[was_filled].sum() / mass[was_filled].sum()
            error += share * per_unit * term.error[rows]
    return np.where(gaps, origin + guide + fit.predict(x, stratum), y), error


def _restored(residuals: np.ndarray, leverage: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Give back the variance that fitting took, so that a group with one outcome still has some."""
    variance = counts @ residuals**2 / max(counts @ (1 - leverage), 1.0)
    return np.copysign(np.sqrt(residuals**2 + leverage * variance), residuals)
