"""Long and wide repeated measures, both as a grid of participants by visits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column, stack
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.layouts.long_rows import find_visit, rows_by_visit, visit_column
from cace_pymc.data.layouts.people import People, find_people
from cace_pymc.data.layouts.visits import (
    Visit,
    as_visit,
    check_visit_count,
    order_visits,
    times_in_labels,
)
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list
from cace_pymc.words import fold, quoted


@dataclass(frozen=True)
class Layout:
    people: People
    is_wide: bool
    visits: tuple[Visit, ...]
    cells: np.ndarray
    """(participants, visits) positions in a `repeated` column; -1 for an absent row."""
    baseline: Column | None = None
    """The outcome before randomisation."""
    baseline_position: int | None = None
    """Where the baseline stood among wide outcome columns."""

    @property
    def reader(self) -> Reader:
        return self.people.reader

    def name_people(self, mask: np.ndarray | np.bool_) -> str:
        return self.people.name_people(mask)

    def parts(self, names: Any, role: str) -> list[Column]:
        """The columns that hold a value for each visit: one if long, one a visit if wide."""
        names = as_list(names)
        if self.baseline_position is not None and len(names) == len(self.visits) + 1:
            del names[self.baseline_position]
        if self.is_wide and len(names) != len(self.visits):
            raise DataError(
                f"In wide data, {role} must list one column for each of the {len(self.visits)} "
                f"outcome columns, but it has {len(names)}. If one of those was measured before "
                "randomisation, name it in baseline=."
            )
        if not self.is_wide and len(names) != 1:
            raise DataError(f"In long data, {role} is one column, not {len(names)}.")
        return [self.reader.column(name, role) for name in names]

    def repeated(self, names: Any, role: str) -> Column:
        return stack(self.parts(names, role))

    def for_cells(self, per_person: np.ndarray) -> np.ndarray:
        """A participant's value for each cell of a `repeated` column."""
        return np.repeat(per_person[self.people.person], len(self.visits) if self.is_wide else 1)

    def grid(self, values: np.ndarray, absent: float) -> np.ndarray:
        return np.append(values, absent)[self.cells]


def find_layout(reader: Reader, id: Any, time: Any, roles: dict[str, Any], most: int) -> Layout:
    """`roles` are the columns of outcome and receipt, and `most` the limit on visits."""
    outcomes = as_list(roles["outcome"])
    if len(outcomes) > 1 and time is None:
        return _wide(reader, outcomes, id, roles, most)
    if len(outcomes) != 1 or id is None or time is None:
        raise DataError(
            "For long data give id=, time= and one outcome column. For wide data give outcome= "
            "as a list of two or more columns in time order, and no time=."
        )
    roles = roles | {"outcome": outcomes[0]}
    people = find_people(reader, id, time, roles)
    column, outcome = visit_column(people, time, roles), reader.column(outcomes[0], "outcome")
    stated, baseline = reader.options.get("visits"), None
    levels = column.levels()
    passed_over = _without_records(column, outcome, reader, roles["received"])
    if "baseline" in reader.options:
        first = find_visit(levels, reader.options["baseline"], "baseline", column.name)
        rows = rows_by_visit(people, column, np.where(levels.index == first, 0, -1), 1)[:, 0]
        people, passed_over = people.with_baseline(rows), [*passed_over, first]
        baseline = people.at(outcome, rows).named(f"{outcome.name} at {levels.labels[first]}")
    if stated is not None:
        listed = [find_visit(levels, visit, "visits", column.name) for visit in stated]
        stated = [levels.labels[position] for position in listed if position not in passed_over]
    column = column.blanked(np.isin(levels.index, passed_over))
    visit, visits = order_visits(column, stated, most)
    cells = rows_by_visit(people, column, visit, len(visits))
    if len(people.ids) == len(people.person):
        raise DataError(
            f"Every row has its own value in column {id!r} (id), so nobody has two visits. "
            "Name the column that identifies the participant."
        )
    return Layout(people, False, visits, cells, baseline)


def _without_records(time: Column, outcome: Column, reader: Reader, received: Any) -> list[int]:
    """Events such as enrolment, at which neither outcome nor receipt is ever recorded."""
    levels, recorded = time.levels(), ~outcome.missing
    for name in [] if received is None else as_list(received):
        recorded = recorded | ~reader.column(name, "received").missing
    empty = sorted(set(range(len(levels.labels))) - set(levels.index[recorded]))
    if empty:
        names = quoted([levels.labels[position] for position in empty])
        reader.notes.append(f"{names} in {time.name!r} has no outcome or receipt, so is no visit.")
    return empty


def _wide(reader: Reader, outcomes: list[Any], id: Any, roles: dict[str, Any], most: int) -> Layout:
    names = [reader.resolve(name, "outcome") for name in outcomes]
    if len(set(names)) < len(names):
        raise DataError(f"outcome lists a column twice: {quoted(names)}.")
    visits = list(map(as_visit, reader.options.get("visits", names)))
    wanted, position = reader.options.get("baseline"), None
    if wanted is not None:
        labels = list(map(fold, visits)) if len(visits) == len(names) else []
        is_label = fold(wanted) in labels and not reader.matches(wanted)
        wanted = (
            names[labels.index(fold(wanted))] if is_label else reader.resolve(wanted, "baseline")
        )
        if wanted in names:
            position = names.index(wanted)
            del names[position]
            if labels:
                del visits[position]
    check_visit_count(names, "outcome", most)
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
    people = find_people(reader, id, None, roles | {"outcome": names})
    baseline = None if wanted is None else people.once(wanted, "covariates")
    cells = np.argsort(people.person)[:, None] * len(names) + np.arange(len(names))
    return Layout(people, True, tuple(visits), cells, baseline, position)
