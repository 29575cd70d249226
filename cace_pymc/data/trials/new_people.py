"""Reading other people's covariates with a trial's own levels, spline knots and imputed values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.missing_codes import blank_codes
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.layouts.people import People
from cace_pymc.data.population import Population
from cace_pymc.data.recorded import UNNAMED_REFERENCE, Variable, recorded_in
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.data.trials.remade_terms import terms_from
from cace_pymc.errors import DataError
from cace_pymc.words import counted, quoted

_FAR_OUTSIDE = 0.25
"""As a share of the trial's range."""


def read_population(data: Any, trial: Trial) -> Population:
    new = _NewPeople(data, trial)
    group = new.group()
    terms = new.terms(group)
    outcome, compliance = (
        np.reshape([terms[name] for name in own.names], (-1, new.size)).T for own in trial.terms
    )
    design = group, new.cluster(), new.weight(), np.full(new.size, UNKNOWN)
    return Population(new.people.ids, outcome, compliance, *design, tuple(new.notes))


class _NewPeople:
    def __init__(self, data: Any, trial: Trial) -> None:
        self.trial, self.reader = trial, Reader(data, {})
        self.notes: list[str] = []
        rows = self.reader.table.rows
        self.people = People(self.reader, rows, "row", np.arange(len(rows)))
        if self._has("id"):
            column = self.reader.column(trial.columns["id"], "id")
            column.require_complete("id")
            person, ids = column.identifiers()
            self.people = People(self.reader, ids, "participant", person)
        self.size = len(self.people.ids)

    def _has(self, role: str) -> bool:
        return role in self.trial.columns and bool(self.reader.matches(self.trial.columns[role]))

    def _column(self, name: str, role: str = "covariates") -> Column:
        if not self.reader.matches(name):
            is_term = self.trial.recipe is None and not name.isidentifier()
            hint = " This fit was saved without its formula, so fit it again, or add the term."
            raise DataError(
                f"The new data have no column {name!r}, which the model uses ({role}). Add it, "
                f"coded as it was in the trial.{hint * is_term}"
            )
        return self.people.once(name, role)

    def _positions(self, column: Column, labels: Sequence[str]) -> np.ndarray:
        """Among the trial's labels; NaN where missing."""
        known, own = Levels(np.zeros(0), list(labels), np.zeros(0)), column.levels()
        places = [known.find(label) for label in own.labels]
        unseen = [k for k, place in enumerate(places) if place is None and (own.index == k).any()]
        if len(unseen) == 1 and labels[0] == UNNAMED_REFERENCE:
            self.reader.warn(
                f"This fit was saved without the reference level of {column.name!r}, so "
                f"{own.labels[unseen[0]]!r} is taken for it. Check that it is."
            )
            places[unseen.pop()] = 0
        if unseen:
            raise DataError(
                f"Column {column.name!r} has {column.examples(np.isin(own.index, unseen))}, but "
                f"the trial had only {quoted(labels)}, so the model says nothing of these people. "
                "Recode them to one of the trial's levels, or leave those rows out."
            )
        return own.spread(np.array(places, dtype=float), np.nan)

    def _values(self, variable: Variable) -> np.ndarray:
        column = blank_codes(self._column(variable.column), variable.missing_codes)
        if column.missing.any() and not np.isnan(variable.values[self.trial.counts > 0]).any():
            raise DataError(
                f"Covariate {column.name!r} is missing in {column.name_rows(column.missing)}. It "
                "was never missing in the trial, so the model has no term for that. Fill it in."
            )
        if variable.levels is not None:
            return self._positions(column, variable.levels)
        values = self.reader.cells.without_percent_signs(column).finite_numbers("covariates")
        low, high = np.nanmin(variable.values), np.nanmax(variable.values)
        if (far := abs(values - (low + high) / 2) > (0.5 + _FAR_OUTSIDE) * (high - low)).any():
            self._warn(
                f"Covariate {column.name!r} has {column.examples(far)}, far outside the trial's "
                f"{low:g} to {high:g}, so those predictions are extrapolated. Check its units."
            )
        return values

    def _warn(self, message: str) -> None:
        self.reader.warn(message)
        self.notes.append(message)

    def terms(self, group: np.ndarray) -> dict[str, np.ndarray]:
        """At least each of the trial's terms, by name."""
        trial, recorded = self.trial, recorded_in(self.trial)
        new = [own._replace(values=self._values(own)) for own in recorded.variables]
        found = terms_from(trial, new, self._warn)
        for name, values in found.items():
            if (undefined := ~np.isfinite(values)).any():
                raise DataError(
                    f"The covariate term {name!r} is infinite or undefined in "
                    f"{self.people.name_people(undefined)}. Correct those values."
                )
        found |= _dummies(trial.columns.get("effect_by"), trial.groups, group)
        if left := {name for own in trial.terms for name in own.names} - found.keys():
            found |= self._of_randomisation_strata(left)
        return found

    def _of_randomisation_strata(self, names: set[str]) -> dict[str, np.ndarray]:
        trial = self.trial
        joined = trial.columns["randomised_within"]
        parts = [joined] if self.reader.matches(joined) else joined.split(", ")
        if not all(name.startswith("share allocated[") for name in names):
            labels = [*trial.randomisation_strata, *trial.pooled_strata]
            found = self._positions(self._stratum(joined, parts), labels)
            last = len(trial.randomisation_strata) - 1
            return _dummies(joined, trial.randomisation_strata, np.minimum(found, last))
        stratum = np.full(self.size, UNKNOWN)
        if all(map(self.reader.matches, parts)):
            pools = dict.fromkeys(trial.pooled_strata, len(trial.randomisation_strata) - 1)
            places = {label: k for k, label in enumerate(trial.randomisation_strata)} | pools
            own = self._stratum(joined, parts).levels()
            stratum = own.spread([places.get(label, UNKNOWN) for label in own.labels], UNKNOWN)
        if others := (stratum == UNKNOWN).sum():
            self.notes.append(
                f"In {counted(others, 'row')}, {joined!r} is not one of the trial's randomisation "
                "strata, so the result is for an average one."
            )
        chance = trial.allocation.chance.round(12)
        mean = np.average(chance[trial.allocation.stratum], axis=0, weights=trial.counts)
        shares = np.vstack([chance, mean])[stratum].T
        return {f"share allocated[{arm}]": own for arm, own in zip(trial.arms, shares, strict=True)}

    def _stratum(self, joined: str, parts: list[str]) -> Column:
        columns = [self._column(name, "randomised_within") for name in parts]
        for column in columns:
            column.require_complete("randomised_within")
        if len(columns) > 1:
            cells = zip(
                *(own.levels().spread(own.levels().labels, "") for own in columns), strict=True
            )
            text, nothing = (
                np.array(list(map(", ".join, cells)), object),
                np.full(self.size, np.nan),
            )
            columns = [
                Column(joined, self.people.ids, self.people.noun, [], nothing == 0, nothing, text)
            ]
        return columns[0]

    def group(self) -> np.ndarray:
        """Groups that only the offer defines may be blank, as they were in the controls."""
        trial = self.trial
        if trial.group is None:
            return np.zeros(self.size, dtype=int)
        is_of_the_offer = (trial.group == UNKNOWN).any()
        if is_of_the_offer and not self._has("effect_by"):
            return np.full(self.size, UNKNOWN)
        column = self._column(trial.columns["effect_by"], "effect_by")
        if not (is_of_the_offer or trial.has_ungrouped):
            column.require_complete("effect_by")
        blank = len(trial.subgroups) if trial.has_ungrouped else UNKNOWN
        return np.nan_to_num(self._positions(column, trial.subgroups), nan=blank).astype(int)

    def cluster(self) -> np.ndarray:
        trial, found = self.trial, np.full(self.size, UNKNOWN)
        if trial.cluster is None:
            return 0 * found
        if self._has("cluster"):
            own = self._column(trial.columns["cluster"], "cluster").levels()
            places = {label.casefold(): k for k, label in enumerate(trial.clusters)}
            found = own.spread(
                [places.get(name.casefold(), UNKNOWN) for name in own.labels], UNKNOWN
            )
        if others := (found == UNKNOWN).sum():
            self.notes.append(
                f"In {counted(others, 'row')}, {trial.columns['cluster']!r} is not one of the "
                "trial's clusters, so the result averages over clusters like those."
            )
        return found

    def weight(self) -> np.ndarray:
        found = np.ones(self.size)
        for role in filter(self._has, ("counts", "weights")):
            column = self._column(self.trial.columns[role], role)
            column.require_complete(role)
            found = found * column.finite_numbers(role)
            if (found < 0).any() or not found.any():
                raise DataError(
                    f"Column {column.name!r} ({role}) must have no negative value, and some above "
                    "zero. Correct it, or remove the column to count every row once."
                )
            self.notes.append(f"Any average over the rows is weighted by {column.name!r}.")
        return found


def _dummies(name: str | None, labels: Sequence[str], index: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}[{label}]": 1.0 * (index == k) for k, label in enumerate(labels)}
