"""What is read only to be shown: labels, and the table of baseline characteristics."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.baseline import characteristics
from cace_pymc.data.columns.arms import Fetch
from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.limits import MAX_LEVELS
from cace_pymc.data.recorded import recorded_in
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError

_ROLE = "characteristics"
_MOST_STRATA_SHOWN = 12


def _categories(column: Column) -> pd.Categorical:
    levels = column.levels()
    return pd.Categorical.from_codes(levels.index, levels.labels)


def _asked_for(reader: Reader, column: Column) -> Any:
    if column.is_numeric and not column.categorical:
        return reader.measurements(column, _ROLE)
    reader.check_categories(column)
    if len((values := _categories(column)).categories) > MAX_LEVELS:
        raise DataError(
            f"Column {column.name!r} ({_ROLE}) has {len(values.categories):,} categories, which "
            "is too many for a table. If it is a measurement, list any text in it that means "
            "missing in missing_codes=. Otherwise leave it out."
        )
    return values


def _blinded(reader: Reader, values: Any) -> Any:
    """As covariates are in a blind run, in case the column was measured after randomisation."""
    if (seed := reader.table.shuffle) is None:
        return values
    return values[np.random.default_rng(seed).permutation(values.argsort())]


def with_presentation(reader: Reader, fetch: Fetch, trial: Trial) -> Trial:
    variables = recorded_in(trial).columns()
    for role in ("randomised_within", "effect_by"):
        for name in reader.roles.get(role, ()):
            values = _categories(fetch(name, role))
            if len(values.categories) <= _MOST_STRATA_SHOWN:
                variables.setdefault(name, values)
    for name in reader.options.get(_ROLE, ()):
        column = fetch(name, _ROLE)
        reader.require_distinct(_ROLE, "assigned", "received", "outcome", "treated_at", "status")
        if np.all(column.missing):
            raise DataError(f"Column {column.name!r} ({_ROLE}) is blank throughout. Leave it out.")
        if column.name not in variables:
            variables[column.name] = _blinded(reader, _asked_for(reader, column))
    choices = reader.choices()
    used = [*(name for names in reader.roles.values() for name in names), *choices["subset"]]
    return replace(
        trial,
        baseline=characteristics(trial, variables),
        labels={name: reader.labels.get(name, name) for name in used},
        reading=choices,
    )
