"""Which rows belong to which participant, and the values that each participant has once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.layouts import redcap
from cace_pymc.data.trial import name_some
from cace_pymc.errors import DataError


@dataclass(frozen=True)
class People:
    reader: Reader
    ids: np.ndarray
    noun: str
    person: np.ndarray
    """The participant of each row of the table."""
    baseline_rows: np.ndarray | None = None
    """Each participant's row at the baseline visit; -1 if they have none."""

    def name_people(self, mask: np.ndarray | np.bool_) -> str:
        return name_some(self.ids[mask], self.noun)

    def at(self, column: Column, rows: np.ndarray) -> Column:
        """Each participant's cell in their own row, and missing where that is -1."""
        taken = column.take(rows, self.ids, self.noun)
        return taken.blanked(rows < 0)

    def once(self, name: Any, role: str) -> Column:
        """A column with one cell for each participant, taken from any row that gives it."""
        column = self.reader.column(name, role)
        if len(self.person) == len(self.ids):
            return self.at(column, np.argsort(self.person))
        unticked = redcap.unticked(column)
        has_tick = np.bincount(self.person, ~column.missing & ~unticked) > 0
        ticks = np.bincount(self.person, ~column.missing & ~unticked).max()
        known = np.flatnonzero(~column.missing & ~(unticked & has_tick[self.person] & (ticks == 1)))
        source = np.full(len(self.ids), -1)
        source[self.person[known]] = known
        values = column.numbers if column.is_numeric else column.levels().index
        changes = np.zeros(len(self.ids), dtype=bool)
        changes[self.person[known][values[known] != values[source[self.person[known]]]]] = True
        if not changes.any():
            return self.at(column, source)
        is_baseline = role in ("covariates", "modifiers")
        if is_baseline and self.baseline_rows is not None:
            column.notes.append(f"Covariate {column.name!r} is taken from the baseline visit.")
            return self.at(column, self.baseline_rows)
        other = " To use its value at the baseline visit, name that in baseline=." * is_baseline
        other += " Give each visit's value a column of its own." * (role == "auxiliary")
        raise DataError(
            f"Column {column.name!r} ({role}) changes within {self.name_people(changes)}. It must "
            "have one value for each participant: correct it, and check that no two people share "
            f"an id.{other}"
        )

    def with_baseline(self, rows: np.ndarray) -> "People":
        return replace(self, baseline_rows=rows)


def find_people(reader: Reader, id: Any, time: Any, roles: dict[str, Any]) -> People:
    """Without `time` there is a row for each. `roles` are the columns of outcome and receipt."""
    if time is None:
        reader.keep(~redcap.other_forms(reader, roles))
    if id is None:
        return People(reader, reader.table.rows, "row", np.arange(len(reader.table.rows)))
    column = reader.column(id, "id")
    column.require_complete("id")
    person, ids = column.identifiers()
    if time is None and (repeats := np.bincount(person) > 1).any():
        raise DataError(
            f"Without time= there must be one row for each participant, but there are several for "
            f"{name_some(ids[repeats], 'participant')}. Remove the duplicates, or give time= if "
            "the data are long."
        )
    return People(reader, ids, "participant", person)
