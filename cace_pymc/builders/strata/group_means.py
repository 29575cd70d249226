"""What each arm reveals about those who take each treatment, ready to be unmixed."""

from functools import cached_property

import numpy as np

from cace_pymc.builders.strata.table import StrataTable
from cace_pymc.builders.strata.unmixing import AmongResponders, Gain, Strata, Unmixing
from cace_pymc.correction.bootstrap import Bootstrap
from cace_pymc.correction.completion import Completed, complete
from cace_pymc.correction.records import (
    from_covariates,
    in_groups,
    lasting_receipt,
    responder_records,
    where_none_was_seen,
)
from cace_pymc.correction.shifts import shifts_of
from cace_pymc.data.dose_levels import level_means
from cace_pymc.data.trial import UNKNOWN


class GroupMeans:
    def __init__(
        self,
        bootstrap: Bootstrap,
        table: StrataTable,
        is_latent: bool,
        gain: Gain | None,
        y: np.ndarray,
        columns: np.ndarray,
    ) -> None:
        """`columns` are averaged, keeping any leading axis. `y` is a clue to unknown receipt."""
        self._trial, self._bootstrap, self._table = bootstrap.trial, bootstrap, table
        self._is_latent, self._gain, self._y = is_latent, gain, y
        self._columns, self._shape = np.atleast_2d(columns), columns.shape[:-1]
        self._unmixed: dict[int | None, Strata] = {}
        self._further: dict[int | None, np.ndarray] = {}

    def people(self, group: int | None) -> np.ndarray:
        """Those who inform this group's means."""
        trial = self._trial
        if group is None or trial.group is None:
            return np.ones(len(trial.arm), dtype=bool)
        return (trial.group == group) | (trial.group == UNKNOWN)

    def among(self, group: int | None) -> Strata:
        if group not in self._unmixed:
            among, arms = self.people(group), len(self._trial.arms)
            target = among if group is None else np.asarray(self._trial.group == group)
            variables, taken = [*self._variables, *self.further_variables], len(self._trial.taken)
            means = self._bootstrap.means(variables, among, target)
            means, self._further[group] = np.split(means, [len(self._variables)], axis=1)
            means = means.reshape(arms, -1, taken, means.shape[-1]).swapaxes(1, 2)
            shares, count = means[:, :, 0], len(self._columns)
            first, last = (
                part.reshape(arms, taken, *self._shape, -1)
                for part in (means[:, :, 1 : 1 + count], means[:, :, -count:])
            )
            self._unmixed[group] = (
                AmongResponders(
                    self._table, shares, first, means[:, :, 1 + count], last, self._gain
                )
                if self._is_latent
                else Unmixing(self._table, shares, first, self._gain)
            )
        return self._unmixed[group]

    def further(self, group: int | None) -> np.ndarray:
        """(arm, variable, draw) means of `further_variables`, drawn jointly with the rest."""
        self.among(group)
        return self._further[group]

    @cached_property
    def further_variables(self) -> list[Completed]:
        """The dose, if there is one."""
        trial = self._trial
        if trial.dose is None:
            return []
        typical, took = level_means(trial), self._variables[: len(trial.taken)]
        within = Completed.known(np.nan_to_num(trial.dose - typical[trial.received]))
        return [sum((level * dose for level, dose in zip(took, typical, strict=True)), within)]

    @cached_property
    def _variables(self) -> list[Completed]:
        """Each treatment's indicator, and its products with what the unmixing needs."""
        trial, population = self._trial, self._bootstrap.population
        if self._is_latent:
            return responder_records(population, trial.received, self._y, self._columns)
        groups = in_groups(trial)
        took = lasting_receipt(population, trial.received, self._y, groups)
        treated = sum(took[2:], took[1]) if trial.dose is not None else took[1]
        cells, found = [*took[1:], *groups, *(treated * group for group in groups)], list(took)
        for y in self._columns:
            outcome = complete(population, y, cells, learn_from=trial.received != UNKNOWN)
            outcome = where_none_was_seen(population, outcome, y)
            extras, shifts = self._covariances(y, took), shifts_of(population, outcome, took)
            found += [t * (outcome + s) + e for t, s, e in zip(took, shifts, extras, strict=True)]
        return found

    def _covariances(self, y: np.ndarray, took: list[Completed]) -> np.ndarray:
        """(treatment, entry): what a product lacks where both of its factors are filled in."""
        trial, chances = self._trial, np.array([treatment.values for treatment in took])
        is_lost, arms = ~trial.seen & (trial.received == UNKNOWN), len(trial.arms)
        if not is_lost.any():
            return 0 * chances
        known = trial.seen & (trial.received != UNKNOWN)
        taken = len(trial.taken)
        cell, mass = (trial.received * arms + trial.arm)[known], trial.allocation.mass[known]
        adjusted = y - from_covariates(self._bootstrap.population, trial.received, y)
        totals = np.bincount(cell, mass * adjusted[known], taken * arms)
        means = totals / np.maximum(np.bincount(cell, mass, taken * arms), np.finfo(float).tiny)
        means = means.reshape(taken, arms)[:, trial.arm]
        return is_lost * chances * (means - (chances * means).sum(axis=0))
