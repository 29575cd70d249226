"""Finding the table, and its column names, in a sheet of cells."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cace_pymc.data.files.source import Source
from cace_pymc.data.numerals import is_number
from cace_pymc.data.trial import name_some
from cace_pymc.errors import DataError
from cace_pymc.words import MISSING, counted, fold, spell

_ROWS_SEARCHED = 200
_FEWEST_ROWS_TO_JUDGE = 4
_NO_ROWS = "The file has no rows of data under a row of column names."


class Merged(NamedTuple):
    """A range of cells that share the first one's value, counted from 0."""

    rows: range
    columns: range


def table_in_grid(
    grid: Sequence[list[Any]],
    columns: list[Any] | None,
    *,
    is_aligned: bool = False,
    may_name_rows: bool = False,
    merged: Sequence[Merged] = (),
) -> Source:
    """Find the header among rows of cells ("" where blank), and number rows as a sheet does.

    `columns` are the names if there is no header. In columns aligned with spaces a blank cell
    leaves no trace, so every row must be full.
    """
    numbers = [number for number, row in enumerate(grid, 1) if any(map(_is_filled, row))]
    if len(numbers) < 2:
        raise DataError(_NO_ROWS)
    notes: list[str] = []
    start = _header_position([grid[number - 1] for number in numbers[:_ROWS_SEARCHED]])
    if columns is None:
        header, body = list(grid[numbers[start] - 1]), numbers[start + 1 :]
        if start:
            notes.append(f"Skipped {counted(start, 'title row')} above the column names.")
    else:
        header, body = list(columns), numbers
        _require_no_header(header, [grid[number - 1] for number in body[:_ROWS_SEARCHED]])
    if not body:
        raise DataError(_NO_ROWS)
    if (
        empty := body[-1]
        - body[0]
        + 1
        - len(body)
        + (columns is None) * (body[0] - numbers[start] - 1)
    ):
        notes.append(f"Skipped {counted(empty, 'empty row')}.")
    rows = [grid[number - 1] for number in body]
    if may_name_rows and columns is None and _has_row_names(header, rows):
        header.insert(0, "row.names")
        notes.append("Each row starts with a name that has no heading, as R writes them.")
    if is_aligned:
        _require_full(rows, body, sum(map(_is_filled, header)))
    if any(len(row) != len(header) for row in rows):
        rows = _squared(rows, body, len(header), notes)
    if columns is None and (extra := _further_header_rows(rows[:_ROWS_SEARCHED])):
        header = _joined(header, rows[0])
        notes.append(f"Skipped {name_some(body[:extra], 'row')} as further column headings.")
        rows, body = rows[extra:], body[extra:]
    cells = np.array(rows, dtype=object).reshape(len(rows), len(header))
    _spread_merged(cells, np.array(body) - 1, merged, notes)
    return Source(
        pd.DataFrame(cells, index=body, columns=header, dtype=object), notes, is_grid=True
    )


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _header_position(rows: list[list[Any]]) -> int:
    """The first row about as full as the fullest. A title fills only a cell or two."""
    filled = [sum(map(_is_filled, row)) for row in rows]
    fullest = max(filled)
    for position, (row, count) in enumerate(zip(rows, filled, strict=True)):
        # R and pandas leave the name of their row labels blank.
        unnamed_first = count > 1 and not _is_filled(row[0])
        # A heading over several columns leaves the others' names to the next row.
        below = rows[position + 1] if position + 1 < len(rows) else []
        gaps = [cell for top, cell in zip(row, below, strict=False) if not _is_filled(top)]
        is_upper = count > 2 and bool(below) and not _is_filled(below[0])
        named_below = is_upper * sum(_is_filled(cell) and not is_number(cell) for cell in gaps)
        if count + unnamed_first + named_below >= 0.75 * fullest:
            return position
    return 0


def _has_row_names(header: list[Any], rows: list[list[Any]]) -> bool:
    if any(len(row) != len(header) + 1 for row in rows) or not all(map(_is_filled, header)):
        return False
    return any(_is_filled(row[-1]) for row in rows) and len({row[0] for row in rows}) == len(rows)


def _is_heading(row: list[Any], below: list[list[Any]]) -> bool:
    """Words that appear nowhere below, some of them over numbers: no participant's row."""
    heads_numbers = False
    for position, cell in enumerate(row):
        if fold(cell) in MISSING:
            continue
        others = {fold(other[position]) for other in below if position < len(other)} - MISSING
        if is_number(cell) or fold(cell) in others:
            return False
        heads_numbers |= bool(others) and all(map(is_number, others))
    return heads_numbers and len(below) >= _FEWEST_ROWS_TO_JUDGE


def _further_header_rows(rows: list[list[Any]]) -> int:
    """Such as units, or the questions and import ids that Qualtrics adds."""
    for position, row in enumerate(rows[:2]):
        if all(re.match(r'\{["\']ImportId', spell(cell)) for cell in row):
            return position + 1
    return int(_is_heading(rows[0], rows[1:]))


def _joined(upper: list[Any], lower: list[Any]) -> list[Any]:
    """The upper name, unless it stands over several columns."""
    starts = [k for k, cell in enumerate(upper) if k == 0 or _is_filled(cell)]
    names, taken = list(upper), [fold(cell) for cell in (*upper, *lower)]
    for first, last in pairwise([*starts, len(upper)]):
        if _is_filled(upper[first]) and not any(map(_is_filled, lower[first + 1 : last])):
            continue
        for k in filter(lambda k: _is_filled(lower[k]), range(first, last)):
            names[k] = lower[k] if taken.count(fold(lower[k])) == 1 else (upper[first], lower[k])
    return ["_".join(map(spell, name)) if isinstance(name, tuple) else name for name in names]


def _require_no_header(names: list[Any], rows: list[list[Any]]) -> None:
    if _is_heading(rows[0], rows[1:]):
        raise DataError("The file's first row already names its columns. Leave columns= out.")
    width = max(max(k for k, cell in enumerate(row, 1) if _is_filled(cell)) for row in rows)
    if not width <= len(names) <= max(map(len, rows)):
        raise DataError(f"columns= has {len(names)} names, but the file has {width} columns.")


def _require_full(rows: list[list[Any]], numbers: list[int], width: int) -> None:
    gaps = [n for n, row in zip(numbers, rows, strict=True) if sum(map(_is_filled, row)) != width]
    if gaps:
        raise DataError(
            f"Columns are separated by spaces, and there are not {width} values in "
            f"{name_some(gaps, 'row')}. Write NA in blank cells, or save the file as CSV."
        )


def _squared(
    rows: list[list[Any]], numbers: list[int], width: int, notes: list[str]
) -> list[list[Any]]:
    long = [n for n, row in zip(numbers, rows, strict=True) if any(map(_is_filled, row[width:]))]
    if long:
        raise DataError(
            f"There are more cells than the {width} column names in {name_some(long, 'row')}. "
            "Name every column, and put quotes round any value that contains the separator, "
            "such as a decimal comma."
        )
    short = [n for n, row in zip(numbers, rows, strict=True) if len(row) < width]
    if short:
        notes.append(f"Cells absent from the end of {name_some(short, 'row')} are read as blank.")
    return [[*row[:width], *[""] * (width - len(row))] for row in rows]


def _spread_merged(
    cells: np.ndarray, rows: np.ndarray, merged: Sequence[Merged], notes: list[str]
) -> None:
    spread = 0
    for block in merged:
        first, last = np.searchsorted(rows, [block.rows.start, block.rows.stop])
        columns = slice(block.columns.start, block.columns.stop)
        if first < last and rows[first] == block.rows.start and cells[first, columns].size:
            cells[first:last, columns] = cells[first, columns.start]
            spread += 1
    if spread:
        notes.append(f"Every cell of {counted(spread, 'merged range')} takes its range's value.")
