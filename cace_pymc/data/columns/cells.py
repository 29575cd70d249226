"""A stored column as numbers, text and gaps."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.columns.column import Column
from cace_pymc.data.files.table import Table
from cace_pymc.data.numerals import looks_like_lists, marks_shown, parse_numbers
from cace_pymc.errors import DataError
from cace_pymc.words import MISSING, MISSING_AMONG_NUMBERS, quoted, spell

_ROWS_SAMPLED = 2000
_BARE_NUMERALS = re.compile(r"[-+0-9.,eE]*")
# In any language: #REF!, #DIV/0!, #NAME?, #WERT!, #¡VALOR!; and LibreOffice's own.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/.]*[!?]|#ERROR|#GETTING_DATA|#{3,}|Err:5\d\d")
_CELLS_NAMED = 8
_SINGLE_DIGITS = 6


class Cells:
    def __init__(self, table: Table, decimal: str | None, notes: list[str]) -> None:
        self.table, self._decimal, self.notes = table, decimal, notes

    def column(self, name: str) -> Column:
        if problem := self.table.source.unreadable.get(name):
            raise DataError(f"Column {name!r} cannot be read: {problem}. Correct it in the file.")
        column = _in_double_precision(self._parsed(name, self.table.frame[name]))
        labels = self.table.value_labels.get(name)
        return _with_value_labels(column, labels) if labels else column

    def without_percent_signs(self, column: Column) -> Column:
        """For a column of measurements, if every one but zero is written as a percentage."""
        if column.is_numeric or (np.nan_to_num(column.numbers) != 0).any():
            return column
        index, cells = pd.factorize(column.spelled()[column.is_text])
        if not all(cell.endswith("%") for cell in cells):
            return column
        bare, numbers = [cell[:-1].strip() for cell in cells], column.numbers.copy()
        values = parse_numbers(bare, column.name, self._decimal, self._usual_mark)[0]
        numbers[column.is_text] = values[index]
        self.notes.append(f"Column {column.name!r} is read in percentage points, so 50% is 50.")
        return replace(column, numbers=numbers)

    def refuse_errors(self, column: Column, role: str) -> None:
        """A spreadsheet's error is neither a category nor a gap."""
        if column.text is None or column.is_numeric:
            return
        formulas = self.table.source.uncalculated
        texts = pd.unique(column.text[column.is_text])
        errors = [t for t in texts if _SPREADSHEET_ERROR.fullmatch(t) or t in (formulas or ())]
        if not errors:
            return
        broken = np.isin(column.text, errors) & column.is_text
        cells = ""
        if formulas is not None:
            from openpyxl.utils import get_column_letter

            letter = get_column_letter(self.table.columns.index(column.name) + 1)
            listed = ", ".join(f"{letter}{row}" for row in column.ids[broken][:_CELLS_NAMED])
            cells = f" ({listed})"
        raise DataError(
            f"Column {column.name!r} ({role}) has a spreadsheet error or an uncalculated formula: "
            f"{column.examples(broken)}{cells}. Repair and save the sheet, or list it in "
            "missing_codes= if it means missing."
        )

    def _parsed(self, name: str, cells: pd.Series) -> Column:
        context = (name, self.table.rows, "row", self.notes)
        if cells.dtype.kind in "iuf":
            numbers = cells.to_numpy(dtype=float, na_value=np.nan)
            # R's NA is a signalling NaN, which would make later arithmetic warn.
            numbers = np.where(np.isnan(numbers), np.nan, numbers)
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
            text[written].tolist(), name, self._decimal, self._usual_mark
        )
        if mark == "," and not np.isnan(numbers).all():
            if self._decimal is None:
                self._require_one_mark(name, text[written].tolist())
            self.notes.append("Numbers are read with a decimal comma.")
        others = np.flatnonzero(np.isnan(numbers) & ~missing)
        # "None" or "-" beside a few codes may be a category; beside measurements it is a gap.
        is_measured = (~np.isnan(numbers)).sum() > 5
        if is_measured and all(text[i].casefold() in MISSING_AMONG_NUMBERS for i in others):
            missing[others] = True
        if spellings := sorted(set(text[missing]) - {""}):
            self.notes.append(f"In {name!r}, {quoted(spellings)} is read as missing.")
        return text, numbers, missing

    def _require_one_mark(self, name: str, texts: list[str]) -> None:
        """Answers such as "1,2" to a question with several choices must not become 1.2."""
        own = [text for text in texts if "," in text]
        elsewhere = [mark for column, mark in self._marks_in_table.values() if column != name]
        points = elsewhere.count(".")
        if points >= len(own) + elsewhere.count(","):
            example = next(t for t, (_, mark) in self._marks_in_table.items() if mark == ".")
            why = f"the file has one decimal mark, and elsewhere it is a point, as in {example!r}"
        elif "," not in elsewhere and looks_like_lists(own):
            why = "that may be a list of choices"
        else:
            return
        raise DataError(
            f'Column {name!r} has {quoted(own)}, but {why}. Give decimal="." if these are '
            'categories, or decimal="," if all numbers have a decimal comma.'
        )

    def _usual_mark(self, example: str, suggests_thousands: bool) -> str | None:
        """The decimal mark for a number like 1.234, judging by the rest of the table."""
        separator = self.table.source.separator
        if "." in example and separator == ",":
            return "."
        marks = {mark for _, mark in self._marks_in_table.values()}
        if len(marks) == 1:
            (mark,) = marks
            if mark not in example:
                self.notes.append(f"Numbers like {example} are read as thousands.")
            return mark
        in_doubt = suggests_thousands or separator == ";" or marks
        return "." if "." in example and not in_doubt else None

    @cached_property
    def _marks_in_table(self) -> dict[str, tuple[str, str]]:
        """Each text that shows a decimal mark, with its column and that mark."""
        sample = self.table.frame.head(_ROWS_SAMPLED).to_numpy(dtype=object)
        return {
            text: (name, mark)
            for name, cells in zip(self.table.columns, sample.T, strict=True)
            for text in sorted({cell.strip() for cell in cells if isinstance(cell, str)})
            for mark in marks_shown([text])
        }


def _in_double_precision(column: Column) -> Column:
    """Single precision makes 0.3 into 0.30000001, which would fall beyond a cut point of 0.3."""
    size = np.abs(column.numbers)
    is_fraction = (size > 1e-9) & (size < 10**_SINGLE_DIGITS) & (size != np.round(size))
    stored = column.numbers[is_fraction]
    scale = 10.0 ** (_SINGLE_DIGITS - 1 - np.floor(np.log10(np.abs(stored))))
    typed, single = np.round(stored * scale) / scale, stored.astype(np.float32)
    was_typed = typed.astype(np.float32) == single
    # Text keeps too few digits to be exactly single, so then every value must be a short decimal.
    if not (was_typed.all() or np.array_equal(single, stored)):
        return column
    typed = np.where(was_typed, typed, stored)
    if np.allclose(typed, stored, rtol=1e-12, atol=0):
        return column
    numbers = column.numbers.copy()
    numbers[is_fraction] = typed
    if len(np.unique(numbers)) < len(np.unique(column.numbers)):
        return column
    column.notes.append(
        f"Column {column.name!r} was stored in single precision, so a value such as 0.30000001 "
        "is read as 0.3."
    )
    return replace(column, numbers=numbers)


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
