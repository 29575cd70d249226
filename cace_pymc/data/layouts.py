"""Long and wide repeated measures, both as a grid of participants by visits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.column import Column, stack
from cace_pymc.data.options import as_list
from cace_pymc.data.reader import Reader
from cace_pymc.data.trial import name_some
from cace_pymc.data.visits import Visit, as_visit, check_visit_count, order_visits, times_in_labels
from cace_pymc.data.words import quoted
from cace_pymc.errors import DataError


@dataclass(frozen=True)
class Layout:
    reader: Reader
    is_wide: bool
    ids: np.ndarray
    noun: str
    visits: tuple[Visit, ...]
    person: np.ndarray
    """The participant of each row of the table."""
    cells: np.ndarray
    """(participants, visits) positions in a `repeated` column; -1 for an absent row."""

    def name_people(self, mask: np.ndarray | np.bool_) -> str:
        return name_some(self.ids[mask], self.noun)

    def baseline(self, name: Any, role: str) -> Column:
        """A column with one cell for each participant, taken from any row that gives it."""
        column = self.reader.column(name, role)
        known = np.flatnonzero(~column.missing)
        source = np.empty(len(self.ids), dtype=int)
        source[self.person] = np.arange(len(self.person))
        source[self.person[known]] = known
        if not self.is_wide:
            values = column.numbers if column.is_numeric else column.levels().index
            changes = np.zeros(len(self.ids), dtype=bool)
            changes[self.person[known][values[known] != values[source[self.person[known]]]]] = True
            if changes.any():
                raise DataError(
                    f"Column {column.name!r} ({role}) changes within {self.name_people(changes)}. "
                    "It must have one value for each participant: correct it, and check that "
                    "no two people share an id."
                )
        return column.take(source, self.ids, self.noun)

    def parts(self, names: Any, role: str) -> list[Column]:
        """The columns that hold a value for each visit: one if long, one a visit if wide."""
        names = as_list(names)
        if self.is_wide and len(names) != len(self.visits):
            raise DataError(
                f"In wide data, {role} must list one column for each of the {len(self.visits)} "
                f"outcome columns, but it has {len(names)}."
            )
        if not self.is_wide and len(names) != 1:
            raise DataError(f"In long data, {role} is one column, not {len(names)}.")
        return [self.reader.column(name, role) for name in names]

    def repeated(self, names: Any, role: str) -> Column:
        return stack(self.parts(names, role))

    def for_cells(self, per_person: np.ndarray) -> np.ndarray:
        """A participant's value for each cell of a `repeated` column."""
        return np.repeat(per_person[self.person], len(self.visits) if self.is_wide else 1)

    def grid(self, values: np.ndarray, absent: float) -> np.ndarray:
        return np.append(values, absent)[self.cells]


def find_layout(reader: Reader, outcome: Any, id: Any, time: Any, max_visits: int) -> Layout:
    outcomes = as_list(outcome)
    if len(outcomes) > 1 and time is None:
        return _wide(reader, outcomes, id, max_visits)
    if len(outcomes) != 1 or id is None or time is None:
        raise DataError(
            "For long data give id=, time= and one outcome column. For wide data give outcome= "
            "as a list of two or more columns in time order, and no time=."
        )
    person, ids = _participants(reader, id)
    column = reader.column(time, "time")
    reader.require_distinct("time", "id")
    visit, visits = order_visits(column, reader.options.get("visits"), max_visits)
    repeats = pd.Index(person * len(visits) + visit).duplicated(keep=False)
    if repeats.any():
        raise DataError(
            f"The same visit appears more than once for "
            f"{name_some(ids[np.unique(person[repeats])], 'participant')} "
            f"({column.name_rows(repeats)}). Keep one row for each participant and visit, and "
            "check that no two people share an id."
        )
    if len(ids) == len(person):
        raise DataError(
            f"Every row has its own value in column {id!r} (id), so nobody has two visits. "
            "Name the column that identifies the participant."
        )
    cells = np.full((len(ids), len(visits)), -1)
    cells[person, visit] = np.arange(len(person))
    return Layout(reader, False, ids, "participant", visits, person, cells)


def _participants(reader: Reader, id: Any) -> tuple[np.ndarray, np.ndarray]:
    column = reader.column(id, "id")
    column.require_complete("id")
    return column.identifiers()


def _wide(reader: Reader, outcomes: list[Any], id: Any, max_visits: int) -> Layout:
    names = [reader.resolve(name, "outcome") for name in outcomes]
    check_visit_count(names, "outcome", max_visits)
    if len(set(names)) < len(names):
        raise DataError(f"outcome lists a column twice: {quoted(names)}.")
    visits = tuple(map(as_visit, reader.options.get("visits", names)))
    if len(set(visits)) != len(names) or len(visits) != len(names):
        raise DataError(
            f"visits= must give a different label to each of the {len(names)} outcome columns."
        )
    times = times_in_labels(list(map(str, visits)))
    if times is not None and times != sorted(times):
        reader.warn(
            f"The visits are taken in the order given, {quoted(visits)}, which does not look like "
            "time order. List the outcome columns from first to last."
        )
    person, ids, noun = np.arange(len(reader.table.rows)), reader.table.rows, "row"
    if id is not None:
        (person, ids), noun = _participants(reader, id), "participant"
        if (repeats := np.bincount(person) > 1).any():
            raise DataError(
                f"Wide data have one row for each participant, but there are several for "
                f"{name_some(ids[repeats], noun)}. Remove the duplicates, or give time= if the "
                "data are long."
            )
    cells = np.argsort(person)[:, None] * len(names) + np.arange(len(names))
    return Layout(reader, True, ids, noun, visits, person, cells)
