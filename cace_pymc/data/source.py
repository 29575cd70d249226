"""What a file reader returns, and finding the table in a sheet of cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.trial import name_some
from cace_pymc.data.words import counted
from cace_pymc.errors import DataError

_ROWS_SEARCHED = 200


@dataclass
class Source:
    """A frame indexed by the user's row names, with what its file said about it."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    separator: str | None = None


def table_in_grid(grid: Sequence[Sequence[Any]], is_aligned: bool = False) -> Source:
    """Find the header among rows of cells ("" where blank), and number rows as a sheet does.

    In columns aligned with spaces a blank cell leaves no trace, so every row must be full.
    """
    numbers = [number for number, row in enumerate(grid, 1) if any(map(_is_filled, row))]
    if len(numbers) < 2:
        raise DataError("The file has no rows of data under a row of column names.")
    start = _header_position([grid[number - 1] for number in numbers[:_ROWS_SEARCHED]])
    header, body = list(grid[numbers[start] - 1]), numbers[start + 1 :]
    notes = []
    if start:
        notes.append(f"Skipped {counted(start, 'title row')} above the column names.")
    if not body:
        raise DataError("The file has no rows of data under a row of column names.")
    if empty := body[-1] - numbers[start] - len(body):
        notes.append(f"Skipped {counted(empty, 'empty row')}.")
    rows = [grid[number - 1] for number in body]
    width = len(header)
    if is_aligned:
        _require_full(rows, body, sum(map(_is_filled, header)))
    if any(len(row) != width for row in rows):
        rows = _squared(rows, body, width, notes)
    cells = np.array(rows, dtype=object).reshape(len(rows), width)
    return Source(pd.DataFrame(cells, index=body, columns=header, dtype=object), notes)


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _header_position(rows: list[Sequence[Any]]) -> int:
    """The first row about as full as the fullest. A title fills only a cell or two."""
    filled = [sum(map(_is_filled, row)) for row in rows]
    fullest = max(filled)
    for position, (row, count) in enumerate(zip(rows, filled, strict=True)):
        # R and pandas leave the name of their row labels blank.
        unnamed_first = count > 1 and not _is_filled(row[0])
        if count + unnamed_first >= 0.75 * fullest:
            return position
    return 0


def _require_full(rows: list[Sequence[Any]], numbers: list[int], width: int) -> None:
    gaps = [n for n, row in zip(numbers, rows, strict=True) if sum(map(_is_filled, row)) != width]
    if gaps:
        raise DataError(
            f"Columns are separated by spaces, and there are not {width} values in "
            f"{name_some(gaps, 'row')}. Write NA in blank cells, or save the file as CSV."
        )


def _squared(
    rows: list[Sequence[Any]], numbers: list[int], width: int, notes: list[str]
) -> list[Sequence[Any]]:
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
