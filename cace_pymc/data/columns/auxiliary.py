"""Columns that help to fill gaps, and adjust nothing. They may follow randomisation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.limits import MAX_AUXILIARY_TERMS
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list

ROLE = "auxiliary"


def _terms(reader: Reader, column: Column) -> np.ndarray:
    """(term, entry), NaN where missing."""
    if column.is_numeric and not column.categorical:
        return reader.measurements(column, ROLE)[None]
    levels = column.levels()
    if 2 * (~np.isnan(column.numbers)).sum() > (~column.missing).sum() and not column.categorical:
        return reader.measurements(column, ROLE)[None]
    reader.check_categories(column)
    dummies = levels.index == np.arange(1, len(levels.labels))[:, None]
    return np.where(column.missing, np.nan, dummies)


def with_auxiliary(
    reader: Reader, fetch: Callable[[Any, str], Column], trial: Trial, given: Any
) -> Trial:
    if not (names := [] if given is None else as_list(given)):
        return trial
    if trial.status is not None:
        raise DataError(
            "auxiliary= fills outcomes that are missing, and a censored time is not missing. Give "
            "baseline columns that predict censoring as covariates=, and leave auxiliary= out."
        )
    columns = [fetch(name, ROLE) for name in names]
    reader.require_distinct(ROLE, "assigned", "received", "outcome", "covariates", "modifiers")
    present, terms = trial.counts > 0, []
    for column in columns:
        if len(column.blanked(~present).levels().labels) < 2:
            raise DataError(f"Column {column.name!r} ({ROLE}) is blank or constant. Remove it.")
        terms += list(_terms(reader, column))
    if len(terms) > MAX_AUXILIARY_TERMS:
        raise DataError(
            f"The auxiliary columns make {len(terms)} terms, and the limit is "
            f"{MAX_AUXILIARY_TERMS}. Keep those that best predict the outcome and being missing."
        )
    if trial.seen[present].all() and not (trial.received[present] == UNKNOWN).any():
        reader.notes.append("No outcome or receipt is missing, so auxiliary= changes nothing.")
        return trial
    # Each is filled from those before it, so the most complete come first.
    terms.sort(key=lambda values: np.isnan(values).sum())
    return replace(trial, auxiliary=np.column_stack(terms))
