"""One outcome for each participant, from a row each or from one visit of long data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.layouts.long_rows import find_visit, rows_by_visit, visit_column
from cace_pymc.data.layouts.people import People, find_people
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.errors import DataError
from cace_pymc.words import counted, quoted


@dataclass(frozen=True)
class OneVisit:
    people: People
    outcome: Column
    baseline: Column | None
    rows: np.ndarray | None = None
    """In long data, each participant's row at the visit."""
    visit_of_row: np.ndarray | None = None
    visit: str | None = None
    time: Column | None = None

    def beside_outcome(self, name: Any, role: str) -> Column:
        """From the row that the outcome came from."""
        people = self.people
        if self.rows is None:
            return people.once(name, role)
        return people.at(people.reader.column(name, role), self.rows)

    def receipt(
        self, name: Any, arms: Levels, counts: np.ndarray, read: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """As recorded at the visit. If it never changes, any other visit can fill a blank."""
        people, reader = self.people, self.people.reader
        if self.rows is None or self.visit_of_row is None:
            return read(reader, people.once(name, "received"), arms, arms.index, counts)
        column, person = reader.column(name, "received"), people.person
        taken = read(reader, column, arms, arms.index[person], counts[person])
        # Where nobody is treated, the question was not yet asked: a baseline, or another form.
        was_asked = np.isin(self.visit_of_row, self.visit_of_row[taken > 0])
        taken = np.where(was_asked, taken, UNKNOWN)
        anywhere = np.full(len(people.ids), UNKNOWN)
        np.maximum.at(anywhere, person, taken)
        changes = np.unique(person[(taken != UNKNOWN) & (taken != anywhere[person])])
        if not len(changes):
            return anywhere
        at_visit = np.append(taken, UNKNOWN)[self.rows]
        if (at_visit == UNKNOWN).all():
            raise DataError(
                f"Column {column.name!r} (received) changes within {people.name_people(changes)}, "
                "and shows nobody treated at this visit. Make one column that says who counts as "
                "treated, and give that as received=."
            )
        reader.notes.append(
            f"Column {column.name!r} changes between visits for "
            f"{counted(len(changes), 'participant')}. Its value at this visit is used."
        )
        return at_visit


def find_one_visit(
    reader: Reader, id: Any, time: Any, visit: Any, roles: dict[str, Any]
) -> OneVisit:
    if (time is not None and id is None) or (visit is not None and time is None):
        raise DataError("To analyse one visit of long data, give all of id=, time= and visit=.")
    people, baseline = find_people(reader, id, time, roles), reader.options.get("baseline")
    if time is None:
        earlier = None if baseline is None else people.once(baseline, "covariates")
        return OneVisit(people, people.once(roles["outcome"], "outcome"), earlier)
    column = visit_column(people, time, roles)
    levels, outcome = column.levels(), reader.column(roles["outcome"], "outcome")
    if visit is None:
        raise DataError(
            f"Name the visit to analyse in visit=: column {column.name!r} holds "
            f"{quoted(levels.labels)}. For all of them, use Longitudinal."
        )

    def rows_of(position: int) -> np.ndarray:
        return rows_by_visit(people, column, np.where(levels.index == position, 0, -1), 1)[:, 0]

    position, earlier = find_visit(levels, visit, "visit", column.name), None
    if baseline is not None:
        first = find_visit(levels, baseline, "baseline", column.name)
        if first == position:
            raise DataError("visit= and baseline= name the same visit. Analyse a later one.")
        rows = rows_of(first)
        people = people.with_baseline(rows)
        earlier = people.at(outcome, rows).named(f"{outcome.name} at {levels.labels[first]}")
    rows = rows_of(position)
    reader.notes.append(f"The outcome is {outcome.name!r} at visit {levels.labels[position]!r}.")
    return OneVisit(
        people,
        people.at(outcome, rows),
        earlier,
        rows,
        levels.index,
        levels.labels[position],
        column,
    )
