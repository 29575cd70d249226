"""What a file reader returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cace_pymc.errors import DataError
from cace_pymc.words import fold, nearest, quoted


class Remark(NamedTuple):
    """How a column was converted, to be said only if it is used."""

    text: str
    """It follows the column's name."""
    is_warning: bool = False


@dataclass
class Source:
    """A frame indexed by the user's row names, with what its file said about it."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    column_labels: dict[str, str] = field(default_factory=dict)
    separator: str | None = None
    guessed_encoding: str | None = None
    is_grid: bool = False
    """Text or a workbook, in which the column names are just another row."""
    has_sheets: bool = False
    uncalculated: frozenset[str] | None = None
    """In a workbook, the formulas that have no value."""
    unreadable: dict[str, str] = field(default_factory=dict)
    """Why a column could not be read. That matters only if it is used."""
    remarks: dict[str, Remark] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)


def numbered_from_one(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.index.names == [None]:
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def chosen_table(names: list[str], wanted: str | int | None, holder: str) -> str:
    """One of a file's sheets or data frames. `holder` starts a sentence that lists them."""
    if wanted is None:
        if len(names) > 1:
            raise DataError(f"{holder} {quoted(names)}. Choose one with sheet=.")
        return names[0]
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return names[wanted]
    for name in names:
        if fold(name) == fold(wanted):
            return name
    raise DataError(f"There is no sheet {wanted!r}, only {quoted(names)}.{nearest(wanted, names)}")
