"""Putting visits in time order."""

import re
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.layouts.redcap import event_name
from cace_pymc.errors import DataError
from cace_pymc.words import BASELINE, fold, phrase, quoted, spell

Visit = int | float | str

_DAYS_IN = {"h|hrs?|hours?": 1 / 24, "d|days?": 1, "w|wks?|weeks?": 7}
_DAYS_IN |= {"m|mos?|mths?|months?": 30.44, "y|yrs?|years?": 365.25}
_ONE_NUMBER = re.compile(r"(\D*?)((?:(?<!\w)-)?\d+(?:[.,]\d+)?)(\D*)")


def as_visit(value: Any) -> Visit:
    """A visit's value as plain JSON."""
    if isinstance(value, int | float | np.number):
        return int(value) if float(value).is_integer() else float(value)
    return spell(value)


def is_baseline(visit: Visit) -> bool:
    return phrase(event_name(str(visit))) in BASELINE


def check_visit_count(visits: Any, what: str, max_visits: int) -> None:
    if len(visits) < 2:
        raise DataError(f"{what} has a single visit after baseline. For one outcome, use TwoArm.")
    if len(visits) > max_visits:
        raise DataError(
            f"{what} has {len(visits):,} visits ({quoted(visits)}), and the limit is {max_visits}. "
            "Visits are the scheduled ones that participants share, not actual days; to keep "
            "fewer, list them in subset=, or list fewer outcome columns."
        )


def order_visits(
    column: Column, stated: list[Any] | None, max_visits: int
) -> tuple[np.ndarray, tuple[Visit, ...]]:
    """Each row's position in time (-1 if it has none), and the visits in order."""
    levels = column.levels()
    check_visit_count(levels.labels, f"Column {column.name!r} (time)", max_visits)
    is_numeric = column.is_numeric and not column.labelled
    if column.is_numeric:
        column.finite_numbers("time")
    if stated is not None:
        order = _stated_order(column, levels, stated)
    elif column.is_numeric:
        order = np.argsort(levels.values).tolist()
    elif column.order:
        declared = [fold(label) for label in column.order]
        order = np.argsort([declared.index(fold(label)) for label in levels.labels]).tolist()
    else:
        order = _order_by_meaning(column, levels.labels)
    visits = tuple(as_visit(levels.values[i]) if is_numeric else levels.labels[i] for i in order)
    column.notes.append(f"The visits, in order, are {', '.join(map(str, visits))}.")
    return levels.spread(np.argsort(order), -1), visits


def _stated_order(column: Column, levels: Levels, stated: list[Any]) -> list[int]:
    order = [levels.require(visit, "visits", column.name) for visit in stated]
    if sorted(order) != list(range(len(levels.labels))):
        raise DataError(
            f"visits= must list each value of column {column.name!r} once: "
            f"{quoted(levels.labels)}. To leave a visit out, list the others in subset=."
        )
    return order


def _order_by_meaning(column: Column, labels: list[str]) -> list[int]:
    shown, labels = labels, [event_name(label) for label in labels]
    later = [label for label in labels if not is_baseline(label)]
    times = times_in_labels(later)
    if times is None or len(labels) - len(later) > 1:
        raise DataError(
            f"The order in time of {quoted(shown)} in column {column.name!r} is not plain. "
            "List them in order in visits=, spelling each visit in one way."
        )
    time_of = dict(zip(later, times, strict=True))
    return np.argsort([time_of.get(label, -np.inf) for label in labels]).tolist()


def times_in_labels(labels: list[str]) -> list[float] | None:
    """Distinct times for labels that differ only in a number, or in a number and its unit."""
    parts = [match for label in labels if (match := _ONE_NUMBER.fullmatch(fold(label)))]
    if len(parts) < len(labels):
        return None
    times = [float(part[2].replace(",", ".")) for part in parts]
    wordings = [re.sub(r"[\W_]+", "", part[1] + part[3]) for part in parts]
    if len(set(wordings)) > 1:
        units = [days_in(wording) for wording in wordings]
        if None in units:
            return None
        times = [time * (unit or 0) for time, unit in zip(times, units, strict=True)]
    return times if len(set(times)) == len(times) else None


def days_in(word: str) -> float | None:
    """The length of the unit of time that a word names."""
    return next((days for unit, days in _DAYS_IN.items() if re.fullmatch(unit, word)), None)
