"""A time to an event, and the status that says whether it ended in one."""

import re
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.data.columns.clock import Clock
from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.dates import day_comes_first
from cace_pymc.data.columns.missing_codes import looks_missing
from cace_pymc.data.columns.reader import Reader
from cace_pymc.errors import DataError
from cace_pymc.families.life_table import COMPETING, EVENT
from cace_pymc.words import counted, fold, negates, phrase, quoted, truth

_CENSORING = re.compile(r"cens|cnsr?|cnsd")
_NO_EVENT = re.compile(rf"{_CENSORING.pattern}|alive|living|surviv|free|lost|ltfu|no.?(event|evt)")
_PLAIN_EVENT = re.compile(r"event|died|dead|death|deceased|relapsed?|fail(ed|ure)")
_PLAINLY_NONE = re.compile(r"censored|alive|event free")


class Events(NamedTuple):
    outcome: np.ndarray
    status: np.ndarray
    event: str
    competing: tuple[str, ...]


def read_events(
    reader: Reader, time: Column, status: Column, start: Column | None, competing: list[Any]
) -> Events:
    if "order" in reader.options:
        raise DataError("order= is for an ordinal outcome, not a time to an event. Leave it out.")
    dated = [column for column in (start, time) if column is not None]
    clock = Clock(reader, start, day_comes_first(dated, reader.options.get("dayfirst")))
    times = clock.days(time, "outcome", np.arange(len(time.ids)))
    if (early := times < 0).any():
        raise DataError(
            f"Column {time.name!r} (outcome) has {time.examples(early)}, which is before "
            "randomisation. Correct these, or list them in missing_codes= if they mean missing."
        )
    seen = ~np.isnan(times)
    levels = status.levels()
    if (blank := seen & status.missing).any() and status.name not in reader.blank_means:
        as_no = (
            f"If a blank stands for 0 or 'no' in that column (which, in a censoring flag, is the "
            f"event), give blank_means={ {status.name: 'no'}!r}"
        )
        is_flag = None not in map(truth, levels.labels)
        raise DataError(
            f"Column {status.name!r} (status) is blank in {status.name_rows(blank)}, which have a "
            f"time. {as_no if is_flag else 'Fill it in'}; if it is not known, give "
            f"blank_means={ {status.name: 'missing'}!r}."
        )
    causes = _causes(reader, status, levels, competing)
    cause, known = levels.spread(causes, 0), seen & ~status.missing
    if not ((cause == EVENT) & known).any():
        raise DataError(
            f"Nobody with a time has the event in column {status.name!r} (status), so there is "
            "nothing to compare. Check the column, and event=."
        )
    _check_blank_times(reader, time, ~seen & ~status.missing, cause > 0, known)
    events, others = (
        [label for label, own in zip(levels.labels, causes, strict=True) if own == wanted]
        for wanted in (EVENT, COMPETING)
    )
    reader.event_labels |= dict.fromkeys(events)
    competes = f", with {quoted(others)} as competing" * bool(others)
    reader.notes.append(
        f"The outcome {time.name!r} is the time to an event, which is {quoted(events)} in "
        f"{status.name!r}{competes}. Any other time is censored."
    )
    return Events(np.where(known, times, np.nan), 1.0 * cause * known, events[0], tuple(others))


def _causes(reader: Reader, column: Column, levels: Levels, competing: list[Any]) -> list[int]:
    """The status that each level stands for."""
    competes = {levels.require(label, "competing", column.name) for label in competing}
    stated = reader.options.get("event")
    if stated is not None and levels.require(stated, "event", column.name) in competes:
        raise DataError(f"{stated!r} is in both event= and competing=. Take it out of one.")
    rest = [k for k in range(len(levels.labels)) if k not in competes]
    if competes and not rest:
        raise DataError(
            f"competing= names every value of column {column.name!r} (status). Leave out the "
            "event of interest, and the value that means censored."
        )
    if censored := [k for k in competes if _PLAINLY_NONE.fullmatch(phrase(levels.labels[k]))]:
        raise DataError(
            f"competing= names {levels.labels[censored[0]]!r} in column {column.name!r} (status), "
            "which is no event. Take it out: any value that is not named counts as censored."
        )
    remaining = Levels(levels.index, [levels.labels[k] for k in rest], levels.values[rest])
    is_event = dict(zip(rest, _which_are_events(reader, column, remaining), strict=True))
    return [EVENT * is_event[k] if k in rest else COMPETING for k in range(len(levels.labels))]


def _check_blank_times(
    reader: Reader, time: Column, untimed: np.ndarray, had_event: np.ndarray, known: np.ndarray
) -> None:
    """Dates are often entered only for those who had the event."""
    censored = (untimed | known) & ~had_event
    if 2 * (censored & untimed).sum() > censored.sum():
        raise DataError(
            f"Column {time.name!r} (outcome) is blank for most people without the event "
            f"({time.name_rows(censored & untimed)}). Fill in when each was last known to be free "
            "of it."
        )
    if untimed.any():
        reader.warn(
            f"Column {time.name!r} (outcome) is blank in {time.name_rows(untimed)}, which have a "
            f"status ({counted((untimed & had_event).sum(), 'event')}). They count as having no "
            "outcome; give their times if you can."
        )


def _which_are_events(reader: Reader, column: Column, levels: Levels) -> list[bool]:
    labels, stated = levels.labels, reader.options.get("event")
    says = [truth(label) for label in labels]
    is_yes_no = None not in says
    if stated is None:
        chosen = _evident_event(column, levels, is_yes_no)
    else:
        chosen = levels.require(stated, "event", column.name)
    if is_yes_no:
        return [said is [*says, True][chosen] for said in says]
    others = [label for k, label in enumerate(labels) if k != chosen]
    if codes := list(filter(looks_missing, others)):
        reader.warn(
            f"In column {column.name!r} (status), {quoted(codes)} counts as censored. If it means "
            f"not known, give missing_codes={codes!r} and "
            f"blank_means={ {column.name: 'missing'}!r}."
        )
    if len(others) > 1 and not _CENSORING.search(fold(column.name)):
        reader.warn(
            f"In column {column.name!r} (status), {quoted(others)} all count as censored. If one "
            "is a competing event, such as death from another cause, name it in competing=, or "
            "risks will be too high. For the first of any event, make a column that marks them all."
        )
    return [k == chosen for k in range(len(labels))]


def _evident_event(column: Column, levels: Levels, is_yes_no: bool) -> int:
    labels, opening = levels.labels, f"Column {column.name!r} (status)"
    if is_yes_no or (column.is_numeric and not column.labelled):
        if _NO_EVENT.search(fold(column.name)):
            raise DataError(
                f"{opening} holds {quoted(labels)}, and its name suggests that it marks those "
                "without the event, as ADaM's CNSR does. Which value is the event? Give it in "
                "event=; for CNSR that is event=0."
            )
        if is_yes_no:
            return next((k for k, label in enumerate(labels) if truth(label)), len(labels))
    elif len(labels) <= 2:
        for k, label in enumerate(labels):
            other = labels[k - 1]
            is_named, is_rival = (_PLAIN_EVENT.fullmatch(phrase(own)) for own in (label, other))
            is_denied = _PLAINLY_NONE.fullmatch(phrase(other)) or negates(other, label)
            is_doubtful = _NO_EVENT.search(fold(label)) or (is_rival and other != label)
            if (is_named or is_denied) and not is_doubtful:
                return k
    raise DataError(
        f"{opening} holds {quoted(labels)}. Which value is the event? Give it in event=, and any "
        "competing events in competing=. Any other is taken as censored."
    )
