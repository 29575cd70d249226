"""The effect on survival, and the effect in always-survivors, from the arms' means.

Under monotonicity the survivors of the other arm are the always-survivors. Those of the protective
arm are a mixture of always-survivors and the protected.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cace_pymc.data.allocation import renumbered
from cace_pymc.data.trial import ALIVE, UNKNOWN
from cace_pymc.randomisation.bootstrap import Bootstrap
from cace_pymc.randomisation.completion import Completed, complete
from cace_pymc.randomisation.regression import Regression, chance_of

_LEAST_CHANCE = 0.005
_MOST_PATTERNS, _FEWEST_IN_A_PATTERN = 12, 10
_MOST_BANDS, _SURVIVORS_IN_A_BAND = 5, 60
_STEPS_IN_SDS = np.array([0, 0.5, 1, 1.5, 2, 3, 4])
_TINY = 1e-12


class AlwaysSurvivors(NamedTuple):
    """Each has the estimate and then the draws on its last axis."""

    survival: np.ndarray
    """In each arm."""
    share: np.ndarray
    totals: np.ndarray
    """Their share times their mean outcome in each arm, if the protected are like them."""
    overlap: np.ndarray
    """What each unit of `survivor_gap` takes from the protective arm's total."""


class _Cell(NamedTuple):
    members: np.ndarray
    outcome: np.ndarray
    cuts: np.ndarray


class SurvivorEstimator:
    def __init__(self, bootstrap: Bootstrap, protective: int) -> None:
        self._bootstrap, self._population = bootstrap, bootstrap.population
        self._trial, self._protective, self._other = bootstrap.trial, protective, 1 - protective
        self._mass = self._trial.counts * self._population.weight
        self._is_known = self._trial.received != UNKNOWN
        self._is_alive = self._trial.received == ALIVE
        self._alive = complete(self._population, np.where(self._is_known, self._is_alive, np.nan))

    def _if_alive(self, values: np.ndarray, cells: list[Completed] | None = None) -> Completed:
        """Zero for the dead. Survivors with no outcome are filled from those who have one."""
        values = np.where(self._trial.seen, values, np.nan)
        at_risk = np.clip(self._alive.values, 0, 1)
        given = self._population, values, cells or ()
        return self._alive * complete(*given, at_risk=at_risk, is_outcome=True)

    def _chance(self, among: np.ndarray | bool = True) -> np.ndarray:
        rows, x = self._is_known & among, self._population.x
        return chance_of(self._is_alive[rows], x[rows], self._mass[rows], _LEAST_CHANCE, at=x)

    def _predicted(self, among: np.ndarray | bool = True) -> np.ndarray:
        """The outcome of survivors in the protective arm, by slopes fitted `among` some people."""
        trial, x = self._trial, self._population.x
        rows = trial.seen & among
        fit = Regression(x[rows], trial.arm[rows], 2, self._mass[rows], np.ones(x.shape[1]))
        intercepts, slopes, _ = fit.fit(trial.outcome[rows, None])
        return intercepts[self._protective, 0] + x @ slopes[:, 0]

    @cached_property
    def always_survivors(self) -> AlwaysSurvivors:
        """Right if either the regressions of survival or that of the outcome is; but `overlap`
        needs those of survival."""
        trial, alive, own, other = self._trial, self._alive, self._protective, self._other
        is_protected = trial.arm == own
        ratio = np.minimum(self._chance(~is_protected) / self._chance(is_protected), 1)
        outcome, predicted = self._if_alive(trial.outcome), alive * self._predicted(is_protected)
        variables = [
            alive,
            outcome,
            (outcome - predicted) * (ratio * is_protected) + predicted * ~is_protected,
            alive * np.where(is_protected, ratio**2, 1 - 2 * ratio),
        ]
        survival, outcomes, transported, overlap = self._bootstrap.means(variables)[None].swapaxes(
            0, 1
        )
        totals = np.empty_like(outcomes)
        totals[other], totals[own] = outcomes[other], transported.sum(axis=0)
        # Monotonicity leaves no fewer than none to be protected.
        return AlwaysSurvivors(survival, survival[other], totals, overlap.sum(axis=0).clip(0))

    def gains_by_covariate(self) -> np.ndarray:
        """(term, [low, high], 1 + draw): the protective arm's gain in survival, in each half."""
        x = self._trial.covariates
        is_high = (x > np.average(x, axis=0, weights=self._mass)).T
        halves = [self._alive * own for high in is_high for own in (~high, high)]
        means = self._bootstrap.means(halves)[None]
        return (means[self._protective] - means[self._other]).reshape(len(is_high), 2, -1)

    def _strata(self) -> np.ndarray:
        """The covariates' own combinations if they are few, and otherwise bands of prognosis."""
        trial = self._trial
        seen = trial.counts * trial.seen
        pattern = np.unique(trial.covariates, axis=0, return_inverse=True)[1].ravel()
        if (patterns := pattern.max() + 1) <= _MOST_PATTERNS:
            sizes = np.bincount(2 * pattern + trial.arm, seen, 2 * patterns)
            if sizes.min() >= _FEWEST_IN_A_PATTERN:
                return pattern
        # Pooled over the arms, so that the bands cannot follow a chance difference between them.
        score = self._predicted() if trial.family.support.is_binary else self._chance()
        order = renumbered(score.round(9))
        people = np.bincount(order, seen)
        wanted = np.clip(np.bincount(trial.arm, seen).min() // _SURVIVORS_IN_A_BAND, 1, _MOST_BANDS)
        cut = np.minimum((people.cumsum() - people / 2) * wanted // people.sum(), wanted - 1)
        band = renumbered(cut[order])
        sizes = np.bincount(2 * band + trial.arm, seen, 2 * (band.max() + 1))
        return band * (sizes.min() >= _FEWEST_IN_A_PATTERN)

    def _cell(self, members: np.ndarray, outcome: np.ndarray) -> _Cell:
        """The cuts are the quantiles at which the protective arm might be trimmed."""
        trial, survival, variance = self._trial, [], 0.0
        for arm in (self._other, self._protective):
            rows = members & self._is_known & (trial.arm == arm)
            survival.append(np.average(self._is_alive[rows], weights=self._mass[rows]))
            variance += (1 - survival[-1]) / survival[-1] / trial.counts[rows].sum()
        kept = survival[0] / survival[1]
        kept = min(kept, 1) * (1 + np.sqrt(variance) * np.append(_STEPS_IN_SDS, -_STEPS_IN_SDS))
        levels = np.clip(np.concatenate([kept, 1 - kept, [0, 1]]), 0, 1)
        rows = members & trial.seen & (trial.arm == self._protective) & (self._mass > 0)
        cuts = np.quantile(outcome[rows], levels, weights=self._mass[rows], method="inverted_cdf")
        return _Cell(members, outcome, np.unique(cuts))

    def _trimmed(self, cell: _Cell, means: np.ndarray) -> np.ndarray:
        """The always-survivors' share, and that times the least and the most that they can gain.

        The mean of the lowest part p of a distribution is the largest q - E[(q - y)+] / p.
        """
        (alive, total, *below), (share, reference) = means[self._protective], means[self._other, :2]
        alive, share, cuts = np.maximum(alive, _TINY), np.maximum(share, _TINY), cell.cuts[:, None]
        kept, above = np.minimum(share, alive), below + total - cuts * alive
        lowest = np.minimum((cuts - np.maximum(below, 0) / kept).max(axis=0), total / alive)
        highest = np.maximum((cuts + np.maximum(above, 0) / kept).min(axis=0), total / alive)
        return np.array([share, share * lowest - reference, share * highest - reference])

    def bounds(self) -> list[np.ndarray]:
        """(end, 1 + draw) on the SACE (Zhang and Rubin 2003; Lee 2009).

        With covariates there are two: within their strata, and then without.
        """
        trial, everyone = self._trial, np.ones(len(self._mass), dtype=bool)
        cells, strata = [self._cell(everyone, trial.outcome)], list[Completed]()
        if trial.covariate_names:
            # The always-survivors' covariates are the same in both arms, so their part cancels.
            rest = trial.outcome - self._predicted() * (not trial.family.support.is_binary)
            label = self._strata()
            cells += [self._cell(label == k, rest) for k in range(label.max() + 1)]
            strata = [Completed.known(cell.members) for cell in cells[2:]]
        variables, starts = list[Completed](), []
        for members, y, cuts in cells:
            starts.append(len(variables))
            filled = (self._if_alive(own, strata) for own in (y, *np.maximum(cuts[:, None] - y, 0)))
            variables += [own * members for own in (self._alive, *filled)]
        means = np.split(self._bootstrap.means(variables)[None], starts[1:], axis=1)
        whole, *parts = map(self._trimmed, cells, means)
        found = [whole[1:] / whole[0]]
        if parts:
            summed = np.sum(parts, axis=0)
            found.insert(0, np.clip(summed[1:] / summed[0], *found[0]))
        return found if self._protective else [-own[::-1] for own in found]
