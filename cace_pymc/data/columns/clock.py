"""Time since randomisation, from numbers, dates or differences of dates."""

from dataclasses import dataclass, replace

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.dates import day_numbers, durations, holds_dates
from cace_pymc.data.columns.reader import Reader
from cace_pymc.errors import DataError

# Spreadsheets and statistical packages store recent dates as larger numbers than this.
_LONGEST_FOLLOW_UP = 15_000


@dataclass(frozen=True)
class Clock:
    reader: Reader
    start: Column | None
    dayfirst: bool

    def days(self, column: Column, role: str, person: np.ndarray) -> np.ndarray:
        name = f"Column {column.name!r} ({role})"
        if not column.is_numeric and (elapsed := durations(column)) is not None:
            return elapsed
        if holds_dates(column):
            if self.start is None:
                raise DataError(
                    f"{name} holds dates. Name the column of randomisation dates in "
                    "randomised_at=, so that days can be counted from it."
                )
            dates = day_numbers(column, role, self.dayfirst)
            origin = day_numbers(self.start, "randomised_at", self.dayfirst)
            return self._since(self.start, column, dates, origin[person], "in days")
        if role == "treated_at" and column.is_numeric:
            column = _never_as_blank(column)
        numbers = column.finite_numbers(role)
        if self.start is not None and self.start.is_numeric and not holds_dates(self.start):
            origin = self.start.finite_numbers("randomised_at")
            unit = "in its own units" if role == "outcome" else "in days"
            elapsed = self._since(self.start, column, numbers, origin[person], unit)
            if 2 * (elapsed > _LONGEST_FOLLOW_UP).sum() > (~column.missing).sum():
                self.reader.warn(
                    f"{name} is mostly over {_LONGEST_FOLLOW_UP:,} after {self.start.name!r}, so "
                    "these may be seconds or milliseconds. To count in days, store both as dates."
                )
            return elapsed
        late = numbers > _LONGEST_FOLLOW_UP
        # A time to an event may be in hours or minutes, but then not all of them are long.
        if late[~column.missing].all() if role == "outcome" else late.any():
            raise DataError(
                f"{name} has {column.examples(late)}, too large for days since randomisation. "
                "If these are dates, store them as dates and give randomised_at=."
            )
        return self.reader.measurements(column, role)

    def _since(
        self, start: Column, column: Column, dates: np.ndarray, origin: np.ndarray, unit: str
    ) -> np.ndarray:
        start.require_complete("randomised_at")
        column.notes.append(f"Column {column.name!r} is counted {unit} from {start.name!r}.")
        return dates - origin


def _never_as_blank(column: Column) -> Column:
    never = np.isposinf(column.numbers)
    numbers = np.where(never, np.nan, column.numbers)
    return replace(column, missing=column.missing | never, numbers=numbers)
