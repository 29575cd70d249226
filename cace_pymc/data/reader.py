"""One reading of a table: finding columns by name, cleaning their cells, and keeping notes."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.column import Column
from cace_pymc.data.missing_codes import blank_codes, warn_of_likely_codes
from cace_pymc.data.numerals import marks_shown, parse_numbers
from cace_pymc.data.options import checked_options
from cace_pymc.data.table import load_table
from cace_pymc.data.words import MISSING, MISSING_AMONG_NUMBERS, fold, nearest, quoted, spell
from cace_pymc.errors import DataError, DataWarning, warn

_ROWS_SAMPLED = 2000
_BARE_NUMERALS = re.compile(r"[-+0-9.,eE]*")
# An id or a frequency of 99 is real, even where 99 means missing in the measurements.
_ROLES_WITHOUT_SHARED_CODES = ("id", "counts")


class Reader:
    def __init__(self, data: Any, reading: Mapping[str, Any]) -> None:
        self.table = load_table(data, **reading)
        self.options = {**self.table.options, **checked_options(reading)}
        self.notes = list(self.table.notes)
        self.roles: dict[str, list[str]] = {}
        self._columns: dict[str, Column] = {}
        codes = self.options.get("missing_codes")
        self._shared_codes = None if isinstance(codes, dict) else codes
        self._own_codes = {
            self.resolve(name, "missing_codes"): own
            for name, own in (codes.items() if isinstance(codes, dict) else ())
        }

    def warn(self, message: str) -> None:
        """Warn once, and keep the warning among the notes so that reports show it."""
        if message not in self.notes:
            self.notes.append(message)
            warn(message, DataWarning)

    def final_notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.notes))

    def columns_by_role(self) -> dict[str, str]:
        return {role: ", ".join(n) for role, n in self.roles.items() if role != "covariates"}

    def matches(self, name: Any) -> list[str]:
        """The columns called `name`: exactly, or else but for case, accents and spacing."""
        for key in (spell, fold, _loosely):
            wanted = key(name)
            if found := [column for column in self.table.columns if key(column) == wanted]:
                return found
        return []

    def resolve(self, name: Any, role: str) -> str:
        if not isinstance(name, str | int | np.integer):
            raise TypeError(f"{role} must be the name of a column, not {type(name).__name__}.")
        found, columns = self.matches(name), self.table.columns
        if not found:
            hint = nearest(name, columns) or f" The columns are {quoted(columns)}."
            raise DataError(f"There is no column {name!r} ({role}).{hint}")
        if len(found) > 1:
            raise DataError(
                f"{len(found)} columns are called {name!r} ({role}). Give each its own name."
            )
        if found[0] != spell(name):
            self.notes.append(f"{name!r} is taken to be column {found[0]!r}.")
        return found[0]

    def column(self, name: Any, role: str) -> Column:
        name = self.resolve(name, role)
        if name not in self.roles.setdefault(role, []):
            self.roles[role].append(name)
        if name not in self._columns:
            self._columns[name] = self._cleaned(name, role)
        return self._columns[name]

    def measurements(self, column: Column, role: str) -> np.ndarray:
        """A column's numbers, with a warning about any that look like missing-value codes."""
        numbers = column.finite_numbers(role)
        self._mention_codes(column)
        return numbers

    def check_categories(self, column: Column) -> None:
        """Warn if a number such as -99 is about to become a category."""
        if column.is_numeric and not column.labelled:
            self._mention_codes(column)

    def _mention_codes(self, column: Column) -> None:
        if self._own_codes.get(column.name, self._shared_codes) != []:
            warn_of_likely_codes(column, self.warn)

    def require_distinct(self, role: str, *others: str) -> None:
        for other in others:
            if shared := [n for n in self.roles.get(role, []) if n in self.roles.get(other, [])]:
                raise DataError(
                    f"Column {shared[0]!r} is given both as {other} and as {role}. "
                    f"Choose another column for {role}."
                )

    def _cleaned(self, name: str, role: str) -> Column:
        shared = None if role in _ROLES_WITHOUT_SHARED_CODES else self._shared_codes
        codes = self._own_codes.get(name, shared) or []
        column = self._parsed(name, self.table.frame[name])
        labels = self.table.value_labels.get(name)
        if labels:
            column = _with_value_labels(column, labels)
        column = blank_codes(column, codes)
        if labels and all(cell in labels for cell in self.table.frame[name][~column.missing]):
            column = replace(column, categorical=True)
        return column

    def _parsed(self, name: str, cells: pd.Series) -> Column:
        context = (name, self.table.rows, "row", self.notes)
        if cells.dtype.kind in "iuf":
            numbers = cells.to_numpy(dtype=float, na_value=np.nan)
            if cells.dtype.kind == "f" or not (np.abs(numbers) >= 2**53).any():
                return Column(*context, np.isnan(numbers), numbers)
        # Arrow strings are told apart faster than they are turned into Python's.
        is_string = isinstance(cells.dtype, pd.StringDtype)
        try:
            index, distinct = pd.factorize(cells if is_string else cells.to_numpy(dtype=object))
        except TypeError as error:
            raise DataError(
                f"Column {name!r} has cells that hold several values, such as lists. Give each "
                "value its own column or row."
            ) from error
        text, numbers, missing = self._distinct_cells(name, np.asarray(distinct, dtype=object))
        is_boolean = len(distinct) > 0 and all(isinstance(c, bool | np.bool_) for c in distinct)
        declared = isinstance(cells.dtype, pd.CategoricalDtype)
        return Column(
            *context,
            missing=np.append(missing, True)[index],
            numbers=np.append(numbers, np.nan)[index],
            text=np.append(text, "")[index],
            labelled=is_boolean,
            categorical=declared,
            order=tuple(map(spell, cells.cat.categories)) if declared and cells.cat.ordered else (),
        )

    def _distinct_cells(self, name: str, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        text, missing, stored = _tidied(cells)
        numbers = np.full(len(cells), np.nan)
        numbers[stored] = cells[stored].astype(float)
        written = ~stored & ~missing
        numbers[written], mark = parse_numbers(
            text[written].tolist(), name, self.options.get("decimal"), self._usual_mark
        )
        if mark == "," and not np.isnan(numbers).all():
            self.notes.append("Numbers are read with a decimal comma.")
        others = np.flatnonzero(np.isnan(numbers) & ~missing)
        # "None" or "-" beside a few codes may be a category; beside measurements it is a gap.
        is_measured = (~np.isnan(numbers)).sum() > 5
        if is_measured and all(text[i].casefold() in MISSING_AMONG_NUMBERS for i in others):
            missing[others] = True
        if spellings := sorted(set(text[missing]) - {""}):
            self.notes.append(f"In {name!r}, {quoted(spellings)} is read as missing.")
        return text, numbers, missing

    def _usual_mark(self, example: str, suggests_thousands: bool) -> str | None:
        """The decimal mark for a number like 1.234, judging by the rest of the table."""
        if "." in example and self.table.separator == ",":
            return "."
        if len(self._marks_in_table) == 1:
            (mark,) = self._marks_in_table
            if mark not in example:
                self.notes.append(f"Numbers like {example} are read as thousands.")
            return mark
        in_doubt = suggests_thousands or self.table.separator == ";" or self._marks_in_table
        return "." if "." in example and not in_doubt else None

    @cached_property
    def _marks_in_table(self) -> set[str]:
        cells = self.table.frame.head(_ROWS_SAMPLED).to_numpy(dtype=object).ravel()
        return set(marks_shown({cell.strip() for cell in cells if isinstance(cell, str)}))


def _loosely(name: Any) -> str:
    letters = unicodedata.normalize("NFKD", fold(name))
    return re.sub(r"[\s_]+", "_", "".join(c for c in letters if not unicodedata.combining(c)))


def _tidied(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's text, whether it is missing, and whether it was stored as a number."""
    if pd.api.types.infer_dtype(cells, skipna=False) == "string":
        # Most cells of a large file are bare numerals, and cleaning them one by one is slow.
        missing = pd.Series(cells, dtype=object).isin(["", ".", "NA"]).to_numpy(copy=True)
        if _BARE_NUMERALS.fullmatch("".join(cells[~missing].tolist())):
            return cells, missing, np.zeros(len(cells), dtype=bool)
    text = np.array([_written(cell) for cell in cells], dtype=object)
    missing = np.array([cell.casefold() in MISSING for cell in text], dtype=bool)
    return text, missing, np.array([_is_stored_number(cell) for cell in cells], dtype=bool)


def _written(cell: Any) -> str:
    return spell(cell.decode(errors="replace") if isinstance(cell, bytes) else cell)


def _is_stored_number(cell: Any) -> bool:
    if isinstance(cell, str | np.timedelta64):
        return False
    return isinstance(cell, int | float | np.number | np.bool_) or hasattr(cell, "as_integer_ratio")


def _with_value_labels(column: Column, labels: dict[Any, str]) -> Column:
    by_code = {spell(code): spell(label) for code, label in labels.items()}
    index, codes = pd.factorize(column.spelled())
    names = [by_code.get(code, code) for code in codes]
    if names == list(codes):
        return column
    folded = [name.casefold() for name in names]
    # Two codes with one label are still two values.
    names = [
        f"{name} ({code})" if code in by_code and folded.count(name.casefold()) > 1 else name
        for name, code in zip(names, codes, strict=True)
    ]
    column.notes.append(f"Column {column.name!r} is read with the file's value labels.")
    return replace(column, text=np.array(names, dtype=object)[index], labelled=True)
