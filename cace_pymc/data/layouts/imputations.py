"""Imputed data sets that are stacked in one table, as Stata, mice, SAS and SPSS write them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.files.table import Table
from cace_pymc.data.limits import MAX_IMPUTATIONS
from cace_pymc.errors import DataError, DataWarning, warn
from cace_pymc.options.roles import Roles
from cace_pymc.words import fold, quoted

ROLE = "imputation_id"
USUAL_NAMES = ("_mi_m", ".imp", "_imputation_", "imputation_")
_ROW_NUMBERS = ("_mi_id", ".id")
_BLANKS = ("", " ", ".", "NA", "NaN", "nan")
_ORIGINAL = ("0", "original data", "original")


class Stacked(NamedTuple):
    column: str
    sets: dict[str, Table]
    """By label."""
    original: Table | None
    """The data before imputation."""


def _rows(table: Table, kept: np.ndarray) -> Table:
    return replace(table, frame=table.frame.iloc[kept], rows=table.rows[kept])


def _with_complete_rows(reader: Reader, original: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Stata's mlong style repeats only the rows in which something was imputed."""
    names = [name for name in reader.table.columns if fold(name) in _ROW_NUMBERS]
    if len(own) >= len(original) or not names:
        return own
    number = reader.cells.column(names[0]).levels().index
    rows = np.append(original[~np.isin(number[original], number[own])], own)
    return rows[np.argsort(number[rows], kind="stable")]


def split(table: Table, name: Any) -> Stacked:
    reader = Reader(replace(table, options={}), {})
    column = reader.column(name, ROLE)
    column.require_complete(ROLE)
    levels = column.levels()
    if len(levels.labels) > MAX_IMPUTATIONS + 1:
        raise DataError(
            f"Column {column.name!r} ({ROLE}) has {len(levels.labels):,} values, and the limit is "
            f"{MAX_IMPUTATIONS} sets. It should number the imputed data sets, and not the people."
        )
    rows = {label: np.flatnonzero(levels.index == k) for k, label in enumerate(levels.labels)}
    first = next((label for label in rows if fold(label) in _ORIGINAL), None)
    original = None if first is None else rows.pop(first)
    if len(rows) < 2:
        raise DataError(
            f"Column {column.name!r} ({ROLE}) has fewer than two imputed sets, so the variation "
            "between them is unknown. Impute several times, or give the original data without "
            "imputation_id=."
        )
    sizes = set(map(len, rows.values()))
    if original is not None:
        rows = {label: _with_complete_rows(reader, original, own) for label, own in rows.items()}
        sizes = {len(original), *map(len, rows.values())}
        gaps = (table.frame.isna() | table.frame.isin(_BLANKS)).to_numpy().sum(axis=1)
        if not gaps[original].sum() > min(gaps[own].sum() for own in rows.values()):
            reader.warn(
                f"Set {first!r} of {column.name!r} is taken for the data before imputation, and is "
                "not pooled, but it has no more blanks than the others. If it was imputed too, "
                "number the sets from 1."
            )
    if len(sizes) > 1:
        raise DataError(
            f"The sets of column {column.name!r} ({ROLE}) have from {min(sizes):,} to "
            f"{max(sizes):,} rows, but each must hold every participant. In Stata, run "
            "mi convert flong first."
        )
    sets = {label: _rows(table, own) for label, own in rows.items()}
    return Stacked(column.name, sets, None if original is None else _rows(table, original))


def check_not_stacked(table: Table, roles: Roles, reading: Mapping[str, Any]) -> None:
    """Every set would otherwise count as further participants."""
    chosen = set(map(fold, (table.options | dict(reading)).get("subset") or ()))
    for position, name in enumerate(table.columns):
        if fold(name) in set(USUAL_NAMES) - chosen and table.frame.iloc[:, position].nunique() > 1:
            labels = Reader(table, {}).cells.column(name).levels().labels
            message = (
                f"Column {name!r} numbers imputed data sets ({quoted(labels)}), so each person is "
                f"in the data several times. Give imputation_id={name!r} to pool them by Rubin's "
                "rules, or choose one with subset=."
            )
            if roles.cluster is None:
                raise DataError(message)
            warn(message, DataWarning)
