"""Baseline covariates as full-rank matrices."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.columns.arms import Fetch
from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.dates import holds_dates
from cace_pymc.data.columns.formulas import CovariateFormula, looks_like_formula
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.limits import MAX_LEVELS, MAX_MODIFIER_TERMS, MAX_TERMS
from cace_pymc.data.recorded import Recorded, Variable
from cace_pymc.data.terms import Terms, redundant
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list
from cace_pymc.words import counted, quoted, spell

_FEW_VALUES = 12
_NUMBER_WITH_UNIT = re.compile(r"[<>=~$€£ ]*[-+]?\d[\d.,]* ?[^\d\s]{0,6}")


class Covariates:
    """Builds the covariates of one trial, whose entries stand for `counts` people each."""

    def __init__(self, reader: Reader, fetch: Fetch, counts: np.ndarray) -> None:
        self._reader, self._fetch, self._counts = reader, fetch, counts
        self._present = counts > 0
        self.recorded = Recorded([], [])

    def for_both_models(
        self, outcome: Any, compliance: Any, baseline: Column | None
    ) -> tuple[Terms, Terms]:
        terms = self._build(outcome)
        if baseline is not None:
            self._reader.require_distinct("covariates", "assigned", "received", "outcome")
            if len(baseline.levels().labels) < 2:
                note = (
                    f"The baseline, {baseline.name!r}, is blank or constant, so adds no covariate."
                )
            else:
                note = f"The baseline outcome, {baseline.name!r}, is a covariate."
                terms = terms.extended(
                    self._terms([baseline.name], [baseline], None), self._present
                )
            self._reader.notes.append(note)
        return terms, terms if compliance is None else self._build(compliance)

    def with_modifiers(self, trial: Trial, given: Any) -> Trial:
        """They join both models' covariates, as a main effect must go with an interaction."""
        terms = self._build(given, "modifiers")
        self.recorded.modifiers = self._reader.roles.get("modifiers", [])
        if terms.names:
            if len(terms.names) > MAX_MODIFIER_TERMS:
                raise DataError(
                    f"The modifiers make {len(terms.names)} terms, and the limit is "
                    f"{MAX_MODIFIER_TERMS}. Use fewer, or give many groups as effect_by=."
                )
            kept = self._informed(trial, terms)
            trial = replace(trial, modifiers=kept.matrix, modifier_names=kept.names)
            trial = in_both_models(self._reader, trial, terms, "the modifiers")
        return replace(trial, **self.recorded.trial_fields(len(self._counts)))

    def _informed(self, trial: Trial, terms: Terms) -> Terms:
        """Every term must vary among the treated of each offered arm, and among the controls."""
        took = (trial.received.reshape(len(trial.arm), -1) > 0).any(axis=1)
        for arm, label in enumerate(trial.arms):
            people = self._present & (trial.arm == arm) & (took | (arm == 0))
            lacking = redundant(terms.matrix[people]) if people.any() else {}
            whom = f"the treated of arm {label!r}" if arm else f"arm {label!r}"
            for name in (terms.names[position] for position in lacking):
                if not name.endswith("[missing]"):
                    raise DataError(
                        f"Among {whom}, the modifier {name!r} is constant or follows from the "
                        "others, so its effect cannot be estimated. Merge rare levels, or leave "
                        "it out."
                    )
                self._reader.notes.append(f"{name!r} is too rare in {whom} to modify the effect.")
            kept = [position for position in range(len(terms.names)) if position not in lacking]
            terms = Terms(terms.matrix[:, kept], tuple(terms.names[k] for k in kept))
        return terms

    def _build(self, given: Any, role: str = "covariates") -> Terms:
        formula = None
        if isinstance(given, str) and not self._reader.matches(given) and looks_like_formula(given):
            formula = CovariateFormula(given)
        is_none = given is None or (isinstance(given, str) and not given.strip())
        names = formula.variables if formula else [] if is_none else as_list(given)
        if len(names) == 1 and not self._reader.matches(names[0]):
            listed = [part.strip() for part in str(names[0]).split(",")]
            names = listed if all(map(self._reader.matches, listed)) else names
        for name in names:
            self._reader.column(name, role)
        self._reader.require_distinct(
            role, "assigned", "received", "outcome", "treated_at", "status"
        )
        return self._terms(names, [self._fetch(name, role) for name in names], formula)

    def _terms(
        self, names: list[Any], columns: list[Column], formula: CovariateFormula | None
    ) -> Terms:
        self._require_complete(columns)
        values, positions = {}, {}
        for name, column in zip(names, columns, strict=True):
            if column.categorical or (formula and name in formula.categorical):
                values[name] = self._categories(column)
            elif not column.is_numeric:
                self._refuse_measurements(column)
                values[name] = self._categories(column)
            else:
                values[name] = self._numbers(column, formula is None or name in formula.linear)
            positions[name] = self.recorded.position_of(self._as_recorded(column, values[name]))
        rows = len(self._counts)
        if formula:
            terms = formula.terms(values, rows)
            self.recorded.formulas.append({"text": formula.text, "variables": positions})
        else:
            self._require_few(
                sum(max(len(getattr(v, "categories", ())) - 1, 1) for v in values.values())
            )
            pairs = zip(columns, names, strict=True)
            terms = Terms.of([t for c, name in pairs for t in as_terms(c.name, values[name])], rows)
        self._check(terms, columns)
        gaps = [(f"{c.name}[missing]", c.missing) for c in columns if c.missing.any()]
        return terms.extended(Terms.of(gaps, rows), self._present)

    def _as_recorded(self, column: Column, values: Any) -> Variable:
        levels = None
        if isinstance(values, pd.Categorical):
            levels, values = list(values.categories), values.codes
        codes = list(map(spell, self._reader.missing_codes_of(column.name)))
        return Variable(column.name, levels, codes, np.where(column.missing, np.nan, values))

    def _require_complete(self, columns: list[Column]) -> None:
        for column in columns:
            if column.missing[self._present].all():
                raise DataError(f"Covariate {column.name!r} is missing for everyone. Remove it.")
        gaps = [
            f"{c.name!r} for {counted(people, 'participant')} ({c.name_rows(c.missing)})"
            for c in columns
            if (people := self._counts[c.missing].sum())
        ]
        if gaps and not self._reader.options.get("impute"):
            raise DataError(
                f"Covariates are missing: {'; '.join(gaps)}. Fill them in, leave them out, or "
                "give impute=True to use the mean and add an indicator of being missing."
            )

    def _numbers(self, column: Column, is_linear: bool) -> np.ndarray:
        numbers = self._reader.measurements(column, "covariates")
        known = ~column.missing
        values = np.unique(numbers[known])
        if is_linear and 2 < len(values) <= _FEW_VALUES and (values == np.round(values)).all():
            self._reader.notes.append(
                f"Covariate {column.name!r} has {len(values)} whole values and is used as a "
                f'linear term; if they are categories, write "C({_in_formula(column.name)})".'
            )
        if known.all():
            return numbers
        mean = np.average(numbers[known], weights=self._counts[known])
        self._note_imputed(column, f"its mean, {mean:.4g}, and an indicator")
        return np.where(known, numbers, mean)

    def _categories(self, column: Column) -> pd.Categorical:
        self._reader.check_categories(column)
        levels = column.levels()
        if len(levels.labels) > MAX_LEVELS:
            raise DataError(
                f"Covariate {column.name!r} has {len(levels.labels):,} levels "
                f"({quoted(levels.labels)}), and the limit is {MAX_LEVELS}. Check that it is not "
                "an id or a date; many small groups belong in cluster=."
            )
        known = ~column.missing
        sizes = np.bincount(levels.index[known], self._counts[known], len(levels.labels))
        labels = [label for label, size in zip(levels.labels, sizes, strict=True) if size]
        if len(labels) == 1 and known[self._present].all():
            raise DataError(f"Covariate {column.name!r} is constant ({labels[0]!r}). Remove it.")
        if alone := [label for label, size in zip(levels.labels, sizes, strict=True) if size == 1]:
            self._reader.warn(
                f"Covariate {column.name!r} has only one participant at {quoted(alone)}. Check "
                "the spelling, or merge rare levels."
            )
        self._reader.notes.append(
            f"Covariate {column.name!r} has {counted(len(labels), 'level')}, with "
            f"{labels[0]!r} as the reference."
        )
        if not known.all():
            self._note_imputed(column, "a level of its own")
        # A missing value sits at the reference level, from which its indicator sets it apart.
        positions = np.where(sizes > 0, np.cumsum(sizes > 0) - 1, 0)
        return pd.Categorical.from_codes(levels.spread(positions, 0), labels)

    def _refuse_measurements(self, column: Column) -> None:
        """Dates, "12 kg" or one "<5" must not turn into a dummy for every value."""
        labels = column.levels().labels
        if len(labels) > _FEW_VALUES and holds_dates(column):
            raise DataError(
                f"Covariate {column.name!r} holds dates. Turn them into a number, such as age, or "
                "into a few periods."
            )
        numbers = np.unique(column.numbers[~np.isnan(column.numbers)])
        is_measured = len(numbers) > 5 or (numbers != np.round(numbers)).any()
        with_units = sum(bool(_NUMBER_WITH_UNIT.fullmatch(label)) for label in labels)
        if (is_measured and 2 * len(numbers) >= len(labels)) or with_units > 2 * _FEW_VALUES:
            column.finite_numbers("covariates")
        if len(numbers) and len(labels) > 2:
            self._reader.warn(
                f"Covariate {column.name!r} mixes numbers with text "
                f"({column.examples(column.is_text)}), so it is read as categories. List any text "
                "that means missing in missing_codes=."
            )

    def _note_imputed(self, column: Column, how: str) -> None:
        if people := self._counts[column.missing].sum():
            self._reader.notes.append(
                f"Covariate {column.name!r} is missing for {counted(people, 'participant')}, and "
                f"is given {how}."
            )

    def _require_few(self, terms: int) -> None:
        people = int(self._counts.sum())
        if terms > min(MAX_TERMS, max(people - 3, 0)):
            raise DataError(
                f"The covariates make {terms:,} terms for {people:,} participants. The "
                f"limit is {MAX_TERMS}, and fewer than the participants. Use fewer covariates."
            )

    def _check(self, terms: Terms, columns: list[Column]) -> None:
        self._require_few(len(terms.names))
        for name, values in zip(terms.names, terms.matrix.T, strict=True):
            if not np.isfinite(values).all():
                where = f" in {columns[0].name_rows(~np.isfinite(values))}" if columns else ""
                raise DataError(
                    f"The covariate term {name!r} is infinite or undefined{where}. Use a "
                    "transformation that suits all its values."
                )
        for position, causes in redundant(terms.matrix[self._present]).items():
            name = terms.names[position]
            if not causes:
                raise DataError(f"Covariate {name!r} is constant. Remove it.")
            raise DataError(
                f"Covariate {name!r} is collinear with {quoted([terms.names[i] for i in causes])}: "
                "it adds nothing to them. Remove one of these covariates."
            )


def in_both_models(reader: Reader, trial: Trial, added: Terms, what: str) -> Trial:
    """Add terms to the outcome and compliance covariates, where they are not there already."""
    models = []
    for model, terms in zip(("outcome", "compliance"), trial.terms, strict=True):
        models.append(terms.extended(added, trial.counts > 0))
        if models[-1].names != terms.names:
            reader.notes.append(f"Added {what} to the {model} covariates.")
    return trial.with_terms(*models)


def as_terms(name: str, values: Any) -> list[tuple[str, np.ndarray]]:
    if not isinstance(values, pd.Categorical):
        return [(name, values)]
    dummies = [(f"{name}[{label}]", values.codes == i) for i, label in enumerate(values.categories)]
    return dummies[1:]


def _in_formula(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
