"""What each arm reveals about those who take each treatment, ready to be unmixed."""

from functools import cached_property

import numpy as np

from cace_pymc.data.dose_levels import level_means
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.families.tilted import Tilted
from cace_pymc.randomisation import follow_up
from cace_pymc.randomisation.bootstrap import Bootstrap, ByGroup
from cace_pymc.randomisation.censoring import Censoring
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.one_outcome.latent_censoring import AmongFollowed, follow_up_records
from cace_pymc.randomisation.one_outcome.unmixing import AmongResponders, Gain, Strata, Unmixing
from cace_pymc.randomisation.records import (
    Filling,
    from_covariates,
    in_groups,
    interactions,
    lasting_receipt,
    responder_records,
    where_none_was_seen,
)
from cace_pymc.randomisation.shifts import shifts_of


class GroupMeans:
    def __init__(
        self,
        bootstrap: Bootstrap,
        table: StrataTable,
        is_latent: bool,
        gain: Gain | None = None,
        points: np.ndarray | None = None,
    ) -> None:
        """With `points`, the family's curve there is averaged in place of its measures."""
        self._trial, self._bootstrap, self._table = bootstrap.trial, bootstrap, table
        self._is_latent, self._gain, self._points = is_latent, gain, points
        self._population, self._censoring = bootstrap.population, None
        if self._trial.status is not None:
            self._censoring = Censoring(self._trial)
            self._population = self._population.reweighted(self._censoring.weight)
        self._y, columns = self._outcomes()
        self._columns, self._shape = np.atleast_2d(columns), columns.shape[:-1]

    def _outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """An outcome for each entry, and what is to be averaged: that, or (measure, entry)."""
        trial, points = self._trial, self._points
        y, family = trial.outcome, trial.family.unbinned
        if self._censoring:
            columns = follow_up.survival_records(self._population, self._censoring.curves, points)
            return columns[-1], columns
        if points is not None:
            return y - np.nanmedian(y), np.where(trial.seen, y <= points[:, None], np.nan)
        if trial.exposure is not None:
            y = follow_up.rates(self._population)
        # Differences do not depend on the origin, and a large offset would cost digits.
        centred = y - (np.nanmedian(y) if family.link.is_identity else 0)
        return centred, family.recorded(y) if isinstance(family, Tilted) else centred

    def until(self, group: int | None) -> float:
        """The last time of which the means can speak."""
        if not self._censoring:
            return np.inf
        among = self._trial.informing(group) & (self._censoring.weight > 0)
        return follow_up.followed_until(self._trial, self._censoring.curves, among)

    @cached_property
    def _means(self) -> ByGroup:
        variables = [*self._variables, *self.further_variables]
        return self._bootstrap.means(list(map(self.for_everyone, variables)))

    def for_everyone(self, variable: Completed) -> Completed:
        """Variables are made without those whom loss to follow-up left with no receipt."""
        return self._censoring.for_everyone(variable) if self._censoring else variable

    def among(self, group: int | None) -> Strata:
        arms, taken = len(self._trial.arms), len(self._trial.taken)
        means = self._means[group][:, : len(self._variables)]
        means = means.reshape(arms, -1, taken, means.shape[-1]).swapaxes(1, 2)
        if self._is_latent and self._censoring:
            return AmongFollowed(self._trial, self._table, means, self._points)
        shares, count = means[:, :, 0], len(self._columns)
        first, last = (
            part.reshape(arms, taken, *self._shape, -1)
            for part in (means[:, :, 1 : 1 + count], means[:, :, -count:])
        )
        if not self._is_latent:
            return Unmixing(self._table, shares, first, self._gain)
        return AmongResponders(self._table, shares, first, means[:, :, 1 + count], last, self._gain)

    def further(self, group: int | None) -> np.ndarray:
        """(arm, variable, draw) means of `further_variables`, drawn jointly with the rest."""
        return self._means[group][:, len(self._variables) :]

    @cached_property
    def took(self) -> list[Completed]:
        """An indicator of each treatment, none first."""
        trial, outcomes = self._trial, self._y[None]
        if trial.earlier_outcomes is not None:
            outcomes = np.vstack([trial.earlier_outcomes.T, outcomes])
        return lasting_receipt(self._population, trial.received, outcomes, in_groups(trial))

    @cached_property
    def dose(self) -> Completed:
        trial, typical = self._trial, level_means(self._trial)
        within = Completed.known(np.nan_to_num(trial.dose - typical[trial.received]))
        return sum((level * dose for level, dose in zip(self.took, typical, strict=True)), within)

    @cached_property
    def further_variables(self) -> list[Completed]:
        return [] if self._trial.dose is None else [self.dose]

    @cached_property
    def _variables(self) -> list[Completed]:
        """Each treatment's indicator, and its products with what the unmixing needs."""
        trial, population = self._trial, self._population
        if self._is_latent and self._censoring:
            return follow_up_records(trial, self.took)
        if self._is_latent:
            return responder_records(population, trial.received, self._y, self._columns)
        return [*self.took, *self._products(self._columns)]

    @property
    def outcome(self) -> Completed:
        products = self._products(self._y[None])
        return sum(products[1:], products[0])

    @property
    def responder_records(self) -> list[Completed]:
        return responder_records(self._population, self._trial.received, self._y)

    def _products(self, columns: np.ndarray) -> list[Completed]:
        """Each column, filled, times each treatment's indicator."""
        trial, population, took, variables = self._trial, self._population, self.took, []
        treated = [sum(took[2:], took[1])] if trial.dose is not None else took[1:]
        # Of two active treatments one suffices, since only their difference is compared.
        treated = treated[:1] if trial.treatments else treated
        cells = [*took[1:], *(term for own in treated for term in interactions(trial, own))]
        filling = Filling(population, trial.received, trial.seen, cells)
        if trial.earlier_outcomes is not None:
            filling.through(trial.earlier_outcomes.T)
        for y in columns:
            outcome = filling.filled(y)
            outcome = where_none_was_seen(population, outcome, y)
            extras, shifts = self._covariances(y, took), shifts_of(population, outcome, took)
            variables += [
                t * (outcome + s) + e for t, s, e in zip(took, shifts, extras, strict=True)
            ]
        return variables

    def _covariances(self, y: np.ndarray, took: list[Completed]) -> np.ndarray:
        """(treatment, entry): what a product lacks where both of its factors are filled in."""
        trial, chances = self._trial, np.array([treatment.values for treatment in took])
        is_lost, arms = ~trial.seen & (trial.received == UNKNOWN), len(trial.arms)
        if not is_lost.any():
            return 0 * chances
        known = ~np.isnan(y) & (trial.received != UNKNOWN)
        taken = len(trial.taken)
        cell, mass = (trial.received * arms + trial.arm)[known], trial.allocation.mass[known]
        adjusted = y - from_covariates(self._population, trial.received, y)
        totals = np.bincount(cell, mass * adjusted[known], taken * arms)
        means = totals / np.maximum(np.bincount(cell, mass, taken * arms), np.finfo(float).tiny)
        means = means.reshape(taken, arms)[:, trial.arm]
        return is_lost * chances * (means - (chances * means).sum(axis=0))
