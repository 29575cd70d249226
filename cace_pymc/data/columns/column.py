"""One column of cleaned cells, which can be asked for numbers, levels or identifiers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.limits import MAX_MAGNITUDE
from cace_pymc.data.trial import name_some
from cace_pymc.errors import DataError
from cace_pymc.words import counted, fold, natural_key, nearest, quoted, spell, truth

_LARGEST_EXACT = 2**53


@dataclass(frozen=True)
class Levels:
    """A column as categories, in natural order."""

    index: np.ndarray
    """Each cell's position in `labels`; -1 where it is missing."""
    labels: list[str]
    values: np.ndarray
    """The number behind each label; NaN for plain text."""

    def find(self, wanted: Any) -> int | None:
        """The level that a user's argument names, by its label or else by its number."""
        word = fold(wanted)
        for keys in (self.labels, self.values):
            for position, key in enumerate(keys):
                if fold(key) == word:
                    return position
        says = truth(word)
        alike = [i for i, label in enumerate(self.labels) if truth(label) is says]
        return alike[0] if says is not None and len(alike) == 1 else None

    def require(self, wanted: Any, argument: str, name: str) -> int:
        position = self.find(wanted)
        if position is None:
            raise DataError(
                f"{argument}={wanted!r} is not in column {name!r}, which holds "
                f"{quoted(self.labels)}.{nearest(wanted, self.labels)}"
            )
        return position

    def spread(self, per_level: Any, missing: Any) -> np.ndarray:
        """Give each cell the value of its level."""
        return np.array([*per_level, missing])[self.index]


@dataclass(frozen=True)
class Column:
    name: str
    ids: np.ndarray
    noun: str
    notes: list[str]
    """The reading's notes, shared by all its columns."""
    missing: np.ndarray
    numbers: np.ndarray
    """NaN where a cell is missing or is not a number."""
    text: np.ndarray | None = None
    """The cells as they were written or labelled; None if they were stored as plain numbers."""
    labelled: bool = False
    """Whether `text` names the numbers (value labels, booleans) rather than spelling them."""
    categorical: bool = False
    """Whether the source declares the column to be categories."""
    order: tuple[str, ...] = ()
    """The categories, if the source declares their order."""

    @property
    def is_text(self) -> np.ndarray:
        return ~self.missing & np.isnan(self.numbers)

    @property
    def is_numeric(self) -> bool:
        return not self.is_text.any()

    def name_rows(self, mask: np.ndarray) -> str:
        return name_some(pd.unique(self.ids[mask]), self.noun)

    def spelled(self) -> np.ndarray:
        if self.text is not None:
            return self.text
        index, values = pd.factorize(self.numbers)
        return np.array([*map(spell, values), ""], dtype=object)[index]

    def examples(self, mask: np.ndarray) -> str:
        """The marked cells and where they are, for a message."""
        return f"{quoted(pd.unique(self.spelled()[mask]))} in {self.name_rows(mask)}"

    def take(self, rows: np.ndarray, ids: np.ndarray, noun: str) -> "Column":
        return replace(
            self,
            ids=ids,
            noun=noun,
            missing=self.missing[rows],
            numbers=self.numbers[rows],
            text=None if self.text is None else self.text[rows],
        )

    def blanked(self, mask: np.ndarray) -> "Column":
        if not mask.any():
            return self
        return replace(
            self, missing=self.missing | mask, numbers=np.where(mask, np.nan, self.numbers)
        )

    def named(self, name: str) -> "Column":
        return replace(self, name=name)

    def require_complete(self, role: str) -> None:
        if self.missing.any():
            raise DataError(
                f"Column {self.name!r} ({role}) is missing in {self.name_rows(self.missing)}. "
                f"Fill it in, or remove any {self.noun} that is not part of the trial."
            )

    def finite_numbers(self, role: str) -> np.ndarray:
        """The numbers, NaN where missing; text and infinities are errors."""
        if not self.is_numeric:
            raise DataError(
                f"Column {self.name!r} ({role}) must hold numbers, but has "
                f"{self.examples(self.is_text)}. Correct these, or list them in missing_codes= "
                "if they mean missing."
            )
        infinite = np.abs(self.numbers) > MAX_MAGNITUDE
        if infinite.any():
            raise DataError(
                f"Column {self.name!r} ({role}) is infinite, or too large to compute with, in "
                f"{self.name_rows(infinite)}. Correct these values or leave them blank."
            )
        return self.numbers

    def levels(self) -> Levels:
        if self.is_numeric and not self.labelled:
            index, values = pd.factorize(self.numbers, sort=True)
            return Levels(index, [spell(value) for value in values], values)
        is_plain_number = ~np.isnan(self.numbers) & (not self.labelled)
        text = self.spelled().copy()
        text[is_plain_number] = [spell(value) for value in self.numbers[is_plain_number]]
        return self._text_levels(text)

    def identifiers(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's position among the sorted ids, and those ids. 1.1 and 1.10 stay apart."""
        known = self.numbers[~self.missing]
        is_whole = (np.abs(known) < _LARGEST_EXACT).all() and (known == np.round(known)).all()
        if self.text is None or (is_whole and not self.labelled):
            index, values = pd.factorize(self.numbers, sort=True)
            return index, values.astype(np.int64) if is_whole else values
        levels = self._text_levels(self.text)
        return levels.index, np.array(levels.labels, dtype=str)

    def _text_levels(self, text: np.ndarray) -> Levels:
        cells, spellings = pd.factorize(np.where(self.missing, np.array(None), text))
        uses = np.bincount(cells[cells >= 0], minlength=len(spellings))
        commonest: dict[str, str] = {}
        for _, spelling in sorted(zip(-uses, spellings, strict=True)):
            commonest.setdefault(spelling.casefold(), spelling)
        if merged := len(spellings) - len(commonest):
            self.notes.append(
                f"In {self.name!r}, {counted(merged, 'spelling')} differing only in letter case "
                "joined the commonest one."
            )
        labels = sorted(commonest.values(), key=natural_key)
        position = {label.casefold(): i for i, label in enumerate(labels)}
        index = np.array([*(position[s.casefold()] for s in spellings), -1])[cells]
        values = np.full(len(labels), np.nan)
        values[index[index >= 0]] = self.numbers[index >= 0]
        return Levels(index, labels, values)


def stack(columns: Sequence[Column]) -> Column:
    """Wide columns as one long column, a row's visits being next to each other."""

    def interleaved(arrays: list[np.ndarray]) -> np.ndarray:
        return np.column_stack(arrays).ravel()

    has_text = any(column.text is not None for column in columns)
    return replace(
        columns[0],
        name=", ".join(column.name for column in columns),
        ids=interleaved([column.ids for column in columns]),
        missing=interleaved([column.missing for column in columns]),
        numbers=interleaved([column.numbers for column in columns]),
        text=interleaved([column.spelled() for column in columns]) if has_text else None,
        labelled=any(column.labelled for column in columns),
    )
