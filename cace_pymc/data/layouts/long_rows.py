"""The row that holds each participant's visit, in long data."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.layouts import redcap
from cace_pymc.data.layouts.people import People
from cace_pymc.data.trial import name_some
from cace_pymc.errors import DataError
from cace_pymc.words import counted, quoted

_COLUMNS_NAMED = 4


def visit_column(people: People, time: Any, roles: dict[str, Any]) -> Column:
    """The time of each row; missing on rows that only describe the participant."""
    reader = people.reader
    column = redcap.across_arms(reader.column(time, "time"))
    outcome = reader.column(roles["outcome"], "outcome")
    column.take(~outcome.missing, column.ids[~outcome.missing], column.noun).require_complete(
        "time"
    )
    if column.missing.any():
        reader.notes.append(
            f"{counted(column.missing.sum(), 'row')} with no {column.name!r} and no outcome "
            "give only baseline values."
        )
    return column.blanked(redcap.other_forms(reader, roles))


def find_visit(levels: Levels, wanted: Any, argument: str, name: str) -> int:
    """By its own name, or by that of its REDCap event in any arm."""
    position = levels.find(wanted)
    if position is None:
        events = Levels(levels.index, list(map(redcap.event_name, levels.labels)), levels.values)
        position = events.find(redcap.event_name(wanted))
    return levels.require(wanted, argument, name) if position is None else position


def rows_by_visit(people: People, time: Column, visit: np.ndarray, visits: int) -> np.ndarray:
    """(participant, visit) row numbers, -1 where absent. `visit` is -1 on rows to pass over."""
    rows = np.flatnonzero(visit >= 0)
    slot = people.person[rows] * visits + visit[rows]
    if (repeats := pd.Index(slot).duplicated(keep=False)).any():
        who = name_some(people.ids[np.unique(people.person[rows[repeats]])], "participant")
        raise DataError(
            f"The same visit appears more than once for {who} "
            f"({name_some(time.ids[rows[repeats]], time.noun)}). "
            + _telling_apart(people, rows[repeats], slot[repeats])
        )
    cells = np.full(len(people.ids) * visits, -1)
    cells[slot] = rows
    return cells.reshape(-1, visits)


def _telling_apart(people: People, rows: np.ndarray, slot: np.ndarray) -> str:
    reader, found = people.reader, []
    used = {name for names in reader.roles.values() for name in names}
    for position, name in enumerate(reader.table.columns):
        cells = reader.table.frame.iloc[rows, position]
        index, values = pd.factorize(cells.astype(object).where(cells.notna(), "").map(str))
        apart = len(np.unique(slot * len(values) + index)) - len(np.unique(slot))
        # A measurement or a row number also differs, but cannot choose a row in every visit.
        most = np.bincount(index).max()
        if apart and name not in used and 2 * most >= len(np.unique(slot)):
            found.append((-apart, -most, position, name, values.tolist()))
    if not found:
        return (
            "Keep one row for each participant and visit, and check that no two people share an id."
        )
    found.sort()
    listed = [f"{name!r} ({quoted(values)})" for *_, name, values in found[:_COLUMNS_NAMED]]
    name, values = found[0][3:]
    return (
        f"Those rows differ in {'; '.join(listed)}. Keep one of each with, for example, "
        f"subset={ {name: next(filter(None, values))}!r}."
    )
