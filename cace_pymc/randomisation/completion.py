"""Filling in receipt and outcomes that are missing at random, within each arm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cace_pymc.randomisation.blocks import BlockRegression
from cace_pymc.randomisation.multilevel import Multilevel
from cace_pymc.randomisation.population import FEWEST_BLOCKS, Population
from cace_pymc.randomisation.regression import (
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
    is_outcome: bool = False,
) -> Completed:
    """Fill the NaNs by regression on covariates, strata, indicators of `groups` and `predictors`.

    `learn_from` limits the fit to some people. `at_risk` is how far each person's value counts.
    People in a small block share its level of an outcome, whatever their arm.
    """
    trial, is_missing = population.trial, np.isnan(values)
    filled, error = np.nan_to_num(values), np.zeros(len(values))
    weight = population.weight * (1.0 if at_risk is None else at_risk)
    is_left = trial.counts * weight > 0
    in_block = population.in_block & is_left & is_outcome
    donors = in_block & ~is_missing & (True if learn_from is None else learn_from)
    if (in_block & is_missing).any() and _blocks_with_every_arm(
        population, donors
    ) >= FEWEST_BLOCKS / 2:
        rows = np.flatnonzero(in_block)
        filled[rows], error[rows] = _fill_blocks(
            population, rows, values[rows], donors[rows], groups, predictors
        )
        is_left &= ~(in_block & is_missing)
    for arm in range(len(trial.arms)):
        rows = np.flatnonzero((trial.arm == arm) & is_left)
        gaps = is_missing[rows]
        if gaps.all() or not gaps.any():
            continue
        donors = ~gaps
        if learn_from is not None and (donors & learn_from[rows]).any():
            donors &= learn_from[rows]
        others = ~is_missing & (trial.arm != arm) & (trial.counts * weight > 0)
        guide = _from_other_arms(population, values, others, [*groups, *predictors])[rows]
        filled[rows], from_filling = _fill(
            population, rows, weight[rows], filled[rows], guide, gaps, donors, groups, predictors
        )
        error[rows] += from_filling
    return Completed(filled, error, is_missing)


def _blocks_with_every_arm(population: Population, people: np.ndarray) -> int:
    has_arm = np.zeros(population.allocation.chance.shape, dtype=bool)
    has_arm[population.allocation.stratum[people], population.trial.arm[people]] = True
    return int(has_arm.all(axis=1).sum())


def _terms(
    population: Population,
    rows: np.ndarray,
    mass: np.ndarray,
    groups: Sequence[Completed],
    predictors: Sequence[Completed],
) -> tuple[np.ndarray, np.ndarray]:
    """Standardised columns, and the penalty on each."""
    earlier = (term.values[rows] for term in (*groups, *predictors))
    x = standardised(np.column_stack([*earlier, population.x[rows]]), mass)
    return x, np.where(np.arange(x.shape[1]) < len(groups), NO_PENALTY, _PENALTY)


def _fill_blocks(
    population: Population,
    rows: np.ndarray,
    y: np.ndarray,
    donors: np.ndarray,
    groups: Sequence[Completed],
    predictors: Sequence[Completed],
) -> tuple[np.ndarray, np.ndarray]:
    if population.trial.weights is not None:
        # A block's level absorbs its residuals, so weighting alone cannot allow for the weights.
        sampling = np.maximum(population.allocation.sampling, np.finfo(float).tiny)
        predictors = [*predictors, *map(Completed.known, (sampling, np.log(sampling)))]
    trial, earlier, gaps = population.trial, [*groups, *predictors], np.isnan(y)
    mass, error = (trial.counts * population.weight)[rows], np.zeros(len(rows))
    in_arms = trial.arm[rows] == np.arange(len(trial.arms))[:, None]
    x = np.empty((len(rows), len(earlier) + population.x.shape[1]))
    for in_arm in in_arms:
        x[in_arm], penalty = _terms(population, rows[in_arm], mass[in_arm], groups, predictors)
    fit = BlockRegression(population, rows, x, y, donors, penalty)
    for in_arm, slopes in zip(in_arms, fit.slopes, strict=True):
        if (gaps & in_arm).any():
            stands_for, through_slopes = fit.errors(gaps & in_arm)
            population.stretch[rows] = np.maximum(population.stretch[rows], 1 + stands_for)
            unmet = (gaps - stands_for)[in_arm]
            error += through_slopes
            error[in_arm] += _passed_on(
                earlier, rows[in_arm], x[in_arm], slopes, mass[in_arm], unmet
            )
    return np.where(gaps, fit.predicted, y), error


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
    x, penalty = _terms(population, rows, mass, groups, predictors)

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

    error += _passed_on(earlier, rows, x, fit.slopes, mass, gaps - stands_for)
    return np.where(gaps, origin + guide + fit.predict(x, stratum), y), error


def _passed_on(
    earlier: Sequence[Completed],
    rows: np.ndarray,
    x: np.ndarray,
    slopes: np.ndarray,
    mass: np.ndarray,
    unmet: np.ndarray,
) -> np.ndarray:
    """An error in an earlier filled value is passed on, unless this one was recorded."""
    error = np.zeros(len(rows))
    for term, slope, scaled in zip(earlier, slopes, x.T, strict=False):
        was_filled = term.is_filled[rows]
        if was_filled.any() and scaled.any():
            per_unit = slope * np.ptp(scaled) / np.ptp(term.values[rows])
            share = np.average(unmet[was_filled], weights=mass[was_filled])
            error += share * per_unit * term.error[rows]
    return error


def _restored(residuals: np.ndarray, leverage: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Give back the variance that fitting took, so that a group with one outcome still has some."""
    variance = counts @ residuals**2 / max(counts @ (1 - leverage), 1.0)
    return np.copysign(np.sqrt(residuals**2 + leverage * variance), residuals)
