"""The mean that each variable would have if everyone were given each arm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cace_pymc.data.allocation import Allocation, renumbered, sums_by
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.population import Population
from cace_pymc.randomisation.regression import NO_PENALTY, Regression, standardised
from cace_pymc.randomisation.therapists import Between, therapists_in

_UNITS_FOR_A_SLOPE = 20
_MOST_LEVERAGE = 0.95


class ArmMeans(NamedTuple):
    estimate: np.ndarray
    """(arm, variable)."""
    influence: np.ndarray
    """(unit, arm, variable), for one copy of each independent unit."""
    df: float
    """Degrees of freedom of the least certain comparison with control; 0 if it has no variance."""
    therapists: Between | None = None
    """A further, independent source of variance."""

    @property
    def least_df(self) -> float:
        return min(self.df, self.therapists.df) if self.therapists else self.df


def _likeness(allocation: Allocation, among: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Weights that give controls the target's mix of strata, if only the offer defines it."""
    controls = among & ~target
    offered = np.bincount(allocation.stratum, allocation.mass * ~controls)
    share = np.bincount(allocation.stratum, allocation.mass * target) / np.maximum(offered, 1e-300)
    return np.where(controls, share[allocation.stratum] / share.max(), 1.0)


class _Comparison:
    """Who is compared, in which cells, and whose mix of covariates the means refer to."""

    def __init__(self, population: Population, among: np.ndarray, target: np.ndarray) -> None:
        trial, allocation = population.trial, population.allocation
        weight = population.weight * _likeness(allocation, among, target)
        self.arms, self.rows = len(trial.arms), np.flatnonzero(among & (trial.counts * weight > 0))
        rows = self.rows
        self.arm, self.counts = trial.arm[rows], trial.counts[rows]
        self.weight = weight[rows]
        self.mass = self.counts * self.weight
        self.share = (allocation.sampling * target)[rows]
        """Each person's share of the target population."""
        self.share /= self.counts @ self.share
        self.units = allocation.units

        # Small strata share a cell, in which the weights alone keep the arms alike.
        stratum, cell = allocation.stratum[rows], np.full(len(among), allocation.chance.size)
        cell[rows] = stratum * self.arms + self.arm
        sizes = self.units.count_by(cell, allocation.chance.size + 1)[:-1].reshape(-1, self.arms)
        self.stratum = renumbered(np.where(sizes.min(axis=1)[stratum] < 2, -1, stratum))
        if not self._has_every_arm():
            self.stratum = np.zeros_like(stratum)
        self.strata = int(self.stratum.max()) + 1
        self.stratum_share = np.bincount(self.stratum, self.counts * self.share)

        x = population.x[rows]
        if among.all():
            within = x - x[np.unique(stratum, return_index=True)[1]][renumbered(stratum)]
            x = x[:, np.abs(within).max(axis=0) > 1e-9]
        x = standardised(x, self.mass)
        self.x = x[:, x.any(axis=0)]
        self.smallest = min(self.units.count(among & (trial.arm == a)) for a in range(self.arms))
        is_randomised = not population.is_confounded and np.array_equal(among, target)
        self.shares_slopes = is_randomised and self.smallest < _UNITS_FOR_A_SLOPE * self.x.shape[1]

    def _has_every_arm(self) -> bool:
        strata = int(self.stratum.max()) + 1
        sizes = np.bincount(self.stratum * self.arms + self.arm, minlength=strata * self.arms)
        return bool(sizes.reshape(strata, -1)[self.stratum[self.share > 0]].all())

    def regression(self, fitted: np.ndarray) -> Regression:
        cell, penalty = self.arm * self.strata + self.stratum, np.full(self.x.shape[1], NO_PENALTY)
        cells = self.arms * self.strata
        return Regression(self.x[fitted], cell[fitted], cells, self.mass[fitted], penalty)

    def leverage(self, fit: Regression, fitted: np.ndarray) -> np.ndarray:
        """The share of each person's residual variance, or their cluster's, that the fit took."""
        rows, weight = self.rows[fitted], self.weight[fitted]
        unit, members = self.units.index[rows], self.units.members[rows]
        part = renumbered(unit * len(fit.cell_mass) + fit.cell)
        mass = np.bincount(part, members * weight)
        on_slopes = weight * fit.reach(fit.x)
        if self.units.grouped.any():
            together = fit.reach(sums_by(part, (members * weight)[:, None] * fit.x)) / mass
            in_arm = np.zeros((len(self.units.copies), self.arms), dtype=bool)
            in_arm[self.units.index[self.rows], self.arm] = True
            # What a centre shares cancels between its own arms.
            on_slopes = np.maximum(on_slopes, together[part] * (in_arm.sum(axis=1) == 1)[unit])
        return np.minimum(mass[part] / fit.cell_mass[fit.cell] + on_slopes, _MOST_LEVERAGE)

    def counted_twice(self) -> np.ndarray:
        """The share of a stratum's noise that also shows as variation between strata."""
        label = np.full(len(self.units.index), self.strata)
        label[self.rows] = self.stratum
        units = self.units.count_by(label, self.strata + 1)[:-1]
        return ((1 - self.stratum_share) / np.maximum(units, 1))[self.stratum]

    def by_unit(self, per_person: np.ndarray) -> np.ndarray:
        members = self.units.members[self.rows]
        index, size = self.units.index[self.rows], len(self.units.copies)
        return sums_by(index, (members * per_person.T).T, size)


def in_each_group(
    population: Population, variables: Sequence[Completed]
) -> dict[int | None, ArmMeans]:
    """In everyone, and then in each group of `effect_by` that has people in every arm."""
    trial, by_group = population.trial, {}
    for group in (None, *range(len(trial.subgroups))):
        among = trial.informing(group)
        if len(np.unique(trial.arm[among & trial.allocation.present])) == len(trial.arms):
            target = among if group is None else np.asarray(trial.group == group)
            by_group[group] = arm_means(population, variables, among, target)
    return by_group


def arm_means(
    population: Population, variables: Sequence[Completed], among: np.ndarray, target: np.ndarray
) -> ArmMeans:
    """Regression within `among`, averaged over the covariates and strata of `target`.

    Each arm has its own slopes, unless the arms are too small for that to pay.
    """
    c = _Comparison(population, among, target)
    values = np.column_stack([variable.values[c.rows] for variable in variables])
    errors = np.column_stack([variable.error[c.rows] for variable in variables])
    x_mean, kept = (c.counts * c.share) @ c.x, 1 - np.minimum(c.counted_twice(), 1)
    estimate = np.empty((c.arms, len(variables)))
    influence = np.empty((len(c.units.copies), *estimate.shape))
    leverage, pulls = np.zeros(len(c.rows)), np.zeros((c.arms, len(c.rows)))
    therapists = therapists_in(population.trial, c.rows, c.weight, estimate.shape)
    for arm in range(c.arms):
        if arm == 0 or not c.shares_slopes:
            fitted = (c.arm == arm) | c.shares_slopes
            fit = c.regression(fitted)
            intercepts, slopes, residuals = fit.fit(values[fitted])
            leverage[fitted] = c.leverage(fit, fitted)
            residuals *= np.sqrt(kept[fitted] / (1 - leverage[fitted]))[:, None]
            residuals += errors[fitted]
        cells = slice(arm * c.strata, (arm + 1) * c.strata)
        in_cell = np.zeros(c.arms * c.strata)
        in_cell[cells] = c.stratum_share
        estimate[arm] = in_cell @ intercepts + x_mean @ slopes
        pulls[arm, fitted] = c.weight[fitted] * fit.pull(in_cell, x_mean)
        per_person = c.share[:, None] * (
            intercepts[cells][c.stratum] + c.x @ slopes - estimate[arm]
        )
        per_person[fitted] += pulls[arm, fitted, None] * residuals
        if therapists:
            per_person = therapists.set_apart(arm, per_person)
        influence[:, arm] = c.by_unit(per_person)

    plain = _degrees_of_freedom(c, pulls, leverage)
    stretched = _degrees_of_freedom(c, pulls * population.stretch[c.rows], leverage)
    return ArmMeans(
        estimate, influence, min(plain, stretched), therapists.between if therapists else None
    )


def _degrees_of_freedom(c: _Comparison, pulls: np.ndarray, leverage: np.ndarray) -> float:
    """Satterthwaite's, from the design alone: the units less the terms, if all are alike."""
    lost = np.zeros(len(c.units.copies))
    np.maximum.at(lost, c.units.index[c.rows], leverage)
    cell, copies, by_arm = np.zeros(len(lost), dtype=int), c.units.copies, []
    cell[c.units.index[c.rows]] = c.stratum * c.arms + c.arm
    left = copies @ np.where((lost > 0) & (lost < _MOST_LEVERAGE), 1 - lost, 0)
    if c.smallest < 2 or left < 0.5:
        return 0.0
    for pull in pulls[1:]:
        variance = c.by_unit(np.abs(pull - pulls[0])) ** 2
        # However unlike its units are, a cell is worth at least one degree of freedom.
        spread = np.bincount(cell, copies * variance**2 / (1 - lost))
        spread = np.minimum(spread, np.bincount(cell, copies * variance) ** 2)
        by_arm.append((copies @ variance) ** 2 / spread.sum())
    return float(max(min(*by_arm, left), 1))
