"""Dates as day numbers, never guessing the order of day and month."""

import re
from collections.abc import Sequence
from datetime import date, datetime

import numpy as np
import pandas as pd
from dateutil import parser

from cace_pymc.data.columns.column import Column
from cace_pymc.errors import DataError

_TIME = r"(?:[ T,]+\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}|\d\d){_TIME}")
_SAS_TIME = re.compile(r"(?<=\d):\d\d:\d\d:\d\d(\.\d+)?$")
_REAL_DATES = date(1902, 1, 1).toordinal(), date(2090, 1, 1).toordinal()
_ORIGINS = date(1904, 1, 1).toordinal(), date(1960, 1, 1).toordinal(), date(1970, 1, 1).toordinal()
_DAYS_CLEAR_OF_AN_ORIGIN = 3650
_DURATION = re.compile(r"-?\d+ days?\b.*|\d+:\d\d:\d\d")


def holds_dates(column: Column) -> bool:
    if column.is_numeric:
        known = column.numbers[~column.missing]
        return len(known) > 0 and bool(((known > 19_000_000) & (known < 21_000_000)).all())
    cells = pd.unique(column.spelled()[column.is_text])
    return any(_parse(cell, dayfirst) for cell in cells[:50] for dayfirst in (True, False))


def durations(column: Column) -> np.ndarray | None:
    """Days, if the column holds differences between dates."""
    index, cells = pd.factorize(np.where(column.missing, "", column.spelled()))
    if not all(_DURATION.fullmatch(cell) for cell in cells if cell):
        return None
    days = pd.to_timedelta([cell or None for cell in cells], errors="coerce") / pd.Timedelta(days=1)
    if days[cells != ""].hasnans:
        return None
    column.notes.append(f"Column {column.name!r} is counted in days.")
    return days.to_numpy()[index]


def day_comes_first(columns: Sequence[Column], stated: bool | None) -> bool:
    """The order of day and month, from the option or from any date that can go only one way."""
    matches = [
        (column, match)
        for column in columns
        if column.text is not None
        for cell in pd.unique(column.text[column.is_text])
        if (match := _YEAR_LAST.fullmatch(cell))
    ]
    if not matches:
        return False
    if stated is None:
        shown = {int(m[1]) > 12: m[0] for _, m in matches if max(int(m[1]), int(m[2])) > 12}
        if len(shown) == 2:
            raise DataError(
                f"The dates mix day-first ({shown[True]!r}) and month-first ({shown[False]!r}) "
                "order. Write them all as year-month-day."
            )
        either = next(((c, m) for c, m in matches if int(m[1]) != int(m[2])), None)
        if not shown and either:
            raise DataError(
                f"In column {either[0].name!r}, the date {either[1][0]!r} could have the day or "
                "the month first. Give dayfirst=True or dayfirst=False."
            )
        stated = True in shown
    matches[0][0].notes.append(f"Dates are read with the {'day' if stated else 'month'} first.")
    return stated


def day_numbers(column: Column, role: str, dayfirst: bool) -> np.ndarray:
    """Each date's ordinal, ignoring the time of day; NaN where missing."""
    index, cells = pd.factorize(column.spelled())
    dates = [_parse(cell, dayfirst) for cell in cells]
    days = np.array([day.toordinal() if day else np.nan for day in dates])[index]
    if (wrong := np.isnan(days) & ~column.missing).any():
        raise DataError(
            f"Column {column.name!r} ({role}) must hold dates, but has {column.examples(wrong)}. "
            "Write them as year-month-day, or leave them blank."
        )
    days = np.where(column.missing, np.nan, days)
    _refuse_placeholders(column, role, days)
    return days


def _refuse_placeholders(column: Column, role: str, days: np.ndarray) -> None:
    """Databases write a far date, or their own day zero, where there is none."""
    # A treatment in the far future may mean never, so it gets the clock's warning instead.
    is_fake = (days < _REAL_DATES[0]) | ((days >= _REAL_DATES[1]) & (role != "treated_at"))
    rest = days[~np.isin(days, _ORIGINS) & ~is_fake & ~column.missing]
    if len(rest):
        is_fake |= np.isin(days, _ORIGINS) & (days < rest.min() - _DAYS_CLEAR_OF_AN_ORIGIN)
    if is_fake.any():
        codes = sorted(set(column.spelled()[is_fake]))
        raise DataError(
            f"Column {column.name!r} ({role}) has {column.examples(is_fake)}, which looks like a "
            "placeholder and not a date. Give the real dates, or if they are not known, "
            f"missing_codes={codes[:20]!r}."
        )


def _parse(text: str, dayfirst: bool) -> date | None:
    try:
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return date(*map(int, match.groups()))
        if match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[2]) if dayfirst else (match[2], match[1])
            year = "%Y" if len(match[3]) == 4 else "%y"
            return datetime.strptime(f"{match[3]} {month} {day}", f"{year} %m %d").date()
        if re.search("[A-Za-z]{3}", text):
            text = _SAS_TIME.sub("", text)
            # Two defaults show up any part of the date that the text leaves out.
            first, second = (
                parser.parse(text, default=default, dayfirst=True, ignoretz=True).date()
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
            return first if first == second else None
    except (ValueError, OverflowError):
        pass
    return None
