"""Days since randomisation: of the schedule, of actual visits and of treatment."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from cace_pymc.data.columns.clock import Clock
from cace_pymc.data.columns.dates import day_comes_first
from cace_pymc.data.layouts.grid import Layout
from cace_pymc.data.layouts.visits import days_in
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list
from cace_pymc.words import counted, fold, spell

_GIVE_SCHEDULE = "Give the scheduled day of each visit in schedule=, or the actual days in day=."


@dataclass(frozen=True)
class Days:
    schedule: np.ndarray
    day: np.ndarray
    treated_at: np.ndarray | None
    """NaN where blank."""


def read_days(layout: Layout, day: Any, treated_at: Any, schedule: Any) -> Days:
    reader = layout.reader
    origin = reader.options.get("randomised_at")
    start = None if origin is None else layout.people.once(origin, "randomised_at")
    visited = [] if day is None else layout.parts(day, "day")
    treated = None if treated_at is None else layout.people.once(treated_at, "treated_at")
    columns = [column for column in (start, treated, *visited) if column is not None]
    clock = Clock(reader, start, day_comes_first(columns, reader.options.get("dayfirst")))
    actual = np.full(layout.cells.shape, np.nan)
    if visited:
        parts = [clock.days(column, "day", layout.people.person) for column in visited]
        actual = layout.grid(np.column_stack(parts).ravel(), np.nan)
        _check_actual_days(layout, actual)
    when = None
    if treated is not None:
        when = clock.days(treated, "treated_at", np.arange(len(layout.people.ids)))
        if (early := when < 0).any():
            raise DataError(
                f"Column {treated.name!r} (treated_at) is before randomisation for "
                f"{layout.name_people(early)}. Correct it, or leave it blank for never treated."
            )
    planned = _schedule(layout, schedule, actual, when)
    if visited and (undated := np.isnan(actual).sum()):
        reader.notes.append(f"The scheduled day stands in for {counted(undated, 'undated visit')}.")
    return Days(planned, _filled(layout, actual, planned), when)


def _check_actual_days(layout: Layout, actual: np.ndarray) -> None:
    name = f"Column {layout.reader.columns_by_role()['day']!r} (day)"
    if (early := (actual <= 0).any(axis=1)).any():
        raise DataError(
            f"{name} is on or before randomisation for {layout.name_people(early)}. Visits must "
            "follow it: name a visit that does not in baseline=."
        )
    latest = np.fmax.accumulate(actual, axis=1)
    if (backwards := (actual[:, 1:] <= latest[:, :-1]).any(axis=1)).any():
        raise DataError(
            f"{name} does not increase from visit to visit for {layout.name_people(backwards)}. "
            "Correct the days, or check the order of the visits."
        )


def _schedule(
    layout: Layout, stated: Any, actual: np.ndarray, treated_at: np.ndarray | None
) -> np.ndarray:
    is_numeric = not any(isinstance(visit, str) for visit in layout.visits)
    values = np.array(layout.visits, dtype=float) if is_numeric else None
    medians = np.array([np.nan if np.isnan(d).all() else np.nanmedian(d) for d in actual.T])
    dated = ~np.isnan(medians)
    if stated is not None:
        days, source = _stated_schedule(layout, stated), "as given"
        if (np.maximum(medians, days) > 2 * np.minimum(medians, days) + 7).any():
            raise DataError(
                f"schedule= ({_listed(days)}) is far from the median actual days "
                f"({_listed(medians)}). Give both in days since randomisation."
            )
    elif values is not None and np.allclose(medians[dated], values[dated], rtol=0.15):
        days, source = values, "the visits' own values"
        if not dated.any():
            _refuse_other_units(layout, values, treated_at)
    elif dated.all():
        days, source = medians, "the median actual day of each visit"
    else:
        raise DataError(f"The day of each visit is needed, but is not known. {_GIVE_SCHEDULE}")
    if not (np.isfinite(days).all() and (np.diff(days, prepend=0) > 0).all()):
        raise DataError(
            f"The scheduled days ({_listed(days)}; {source}) must be positive and increasing. "
            "Correct them with schedule=; name a visit before randomisation in baseline=."
        )
    layout.reader.notes.append(f"The scheduled days are {_listed(days)} ({source}).")
    return days


def _listed(days: np.ndarray) -> str:
    return ", ".join(map(spell, days))


def _stated_schedule(layout: Layout, stated: Any) -> np.ndarray:
    try:
        listed = [stated[v] for v in layout.visits] if isinstance(stated, dict) else as_list(stated)
        if layout.baseline is not None and len(listed) == len(layout.visits) + 1:
            listed = listed[1:]
        return np.array(listed, dtype=float).reshape(len(layout.visits))
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"schedule= must give a number of days for each of the {len(layout.visits)} visits "
            f"({', '.join(map(str, layout.visits))}), not {stated!r}."
        ) from error


def _refuse_other_units(layout: Layout, values: np.ndarray, treated_at: np.ndarray | None) -> None:
    """Visit numbers or months must not be compared with a day of treatment."""
    words = re.findall("[a-z]{2,}", fold(layout.reader.columns_by_role().get("time", "")))
    units = {days_in(word) for word in words} - {None}
    if units == {1}:
        return
    later = np.empty(0) if treated_at is None else treated_at[treated_at > 0]
    is_numbering = bool((np.diff(values) == 1).all() and values[0] <= 2)
    is_suspect = bool(units) or is_numbering
    share, multiple = (0.25, 1.5) if is_suspect else (0.5, 2)
    visits = f"The visits ({_listed(values)}) may not be days since randomisation"
    if (later > values[-1]).sum() > share * len(later) or (later > multiple * values[-1]).any():
        raise DataError(f"{visits}, since treated_at reaches {later.max():g}. {_GIVE_SCHEDULE}")
    if (is_suspect and len(later)) or (later > values[-1]).any():
        layout.reader.warn(f"{visits}, but are compared with treated_at. {_GIVE_SCHEDULE}")


def _filled(layout: Layout, actual: np.ndarray, schedule: np.ndarray) -> np.ndarray:
    """Undated visits on their scheduled days, moved only if that would put them out of order."""
    day = np.where(np.isnan(actual), schedule, actual)
    disordered = (np.diff(day, axis=1) <= 0).any(axis=1)
    for person in np.flatnonzero(disordered):
        dated = ~np.isnan(actual[person])
        planned, real = np.append(0, schedule[dated]), np.append(0, actual[person, dated])
        moved = np.interp(schedule, planned, real) + np.maximum(schedule - planned[-1], 0)
        day[person] = np.where(dated, actual[person], moved)
    if disordered.any():
        layout.reader.notes.append(
            f"Undated visits of {layout.name_people(disordered)} are placed by their dated "
            "visits, since the scheduled days would be out of order."
        )
    return day
