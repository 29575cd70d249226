"""Time since randomisation, from numbers, dates or differences of dates."""

from dataclasses import dataclass, replace

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.dates import day_numbers, durations, holds_dates
from cace_pymc.data.columns.reader import Reader
from cace_pymc.errors import DataError

# Spreadsheets and statistical packages store recent dates as larger numbers than this.
_LONGEST_FOLLOW_UP = 15_000
_TEN_YEARS, _JUMP = 3650, 3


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
            days = self._since(self.start, column, dates, origin[person], "in days")
            if role == "outcome" and 2 * (days <= 1).sum() > (~column.missing).sum():
                self.reader.warn(
                    f"{name} is mostly within a day of {self.start.name!r}, and times of day are "
                    "ignored. Give the time to the event as a number, such as hours."
                )
            return days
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
        if self.start is not None and role == "outcome":
            self.reader.warn(
                f"{name} holds numbers and {self.start.name!r} dates, so the numbers are taken as "
                "times since randomisation. If they are, leave randomised_at= out; if they count "
                "months or weeks from some origin, store them as dates."
            )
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
        days = dates - origin
        known = np.sort(days[days > 0])
        later = known[len(known) // 2 :]
        if (is_jump := (later[1:] > _JUMP * later[:-1]) & (later[1:] > _TEN_YEARS)).any():
            is_far = days >= later[1:][is_jump][0]
            self.reader.warn(
                f"Column {column.name!r} has {column.examples(is_far)}, far longer after "
                f"{start.name!r} than the rest. If either date is a placeholder for not known, "
                "list it in missing_codes=."
            )
        return days


def _never_as_blank(column: Column) -> Column:
    never = np.isposinf(column.numbers)
    numbers = np.where(never, np.nan, column.numbers)
    return replace(column, missing=column.missing | never, numbers=numbers)
