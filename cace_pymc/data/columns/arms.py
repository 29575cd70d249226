"""Which arm each participant was assigned to, and which arm is the control."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list
from cace_pymc.words import CONTROL_ARM, natural_key, phrase, quoted, truth

Fetch = Callable[[Any, str], Column]
"""Gives the column of a name and role, with one cell for each entry of the trial."""


def read_arms(fetch: Fetch, assigned: Any, control: Any, max_arms: int, advice: str) -> Levels:
    """The arms as levels, the control first. `advice` is for a trial with too many."""
    columns = [fetch(name, "assigned") for name in as_list(assigned)]
    if not columns:
        raise DataError("assigned is an empty list. Name the column that holds the arm.")
    name = ", ".join(column.name for column in columns)
    for column in columns:
        column.require_complete("assigned")
    levels = _from_indicators(columns) if len(columns) > 1 else _from_labels(columns[0])
    if len(levels.labels) == 1:
        raise DataError(
            f"Column {name!r} (assigned) holds a single arm, {levels.labels[0]!r}. An effect "
            "needs a control arm and a treated arm: check that the data are not a subset."
        )
    if len(levels.labels) > max_arms:
        raise DataError(
            f"Column {name!r} (assigned) holds {len(levels.labels):,} arms "
            f"({quoted(levels.labels)}), and the limit is {max_arms}. Check that it is the "
            f"randomised arm and that each arm is spelt in one way. {advice}"
        )
    if control is None:
        first = _plain_control(levels, name)
    else:
        first = levels.require(control, "control", name)
    columns[0].notes.append(f"The control arm is {levels.labels[first]!r} in {name!r}.")
    order = [first, *(i for i in range(len(levels.labels)) if i != first)]
    labels = [levels.labels[i] for i in order]
    return Levels(np.argsort(order)[levels.index], labels, levels.values[order])


def _from_labels(column: Column) -> Levels:
    levels = column.levels()
    says = [truth(label) for label in levels.labels]
    if len(says) <= 2 or None in says or all(len(label) == 1 for label in levels.labels):
        return levels
    column.notes.append(f"In {column.name!r}, {quoted(levels.labels)} are read as no and yes.")
    present = sorted(set(map(bool, says)))
    index = np.array([present.index(bool(said)) for said in says])[levels.index]
    return Levels(index, [("no", "yes")[said] for said in present], np.array(present, dtype=float))


def _from_indicators(columns: list[Column]) -> Levels:
    columns = sorted(columns, key=lambda column: natural_key(column.name))
    marks = []
    for column in columns:
        levels = column.levels()
        says = [truth(label) for label in levels.labels]
        if None in says:
            raise DataError(
                f"As one of several assigned columns, {column.name!r} must hold 0 or 1, but it "
                f"holds {quoted(levels.labels)}."
            )
        marks.append(levels.spread(says, False))
    names, marked = [column.name for column in columns], np.sum(marks, axis=0)
    for wrong, problem in ((marked == 0, "None"), (marked > 1, "More than one")):
        if wrong.any():
            raise DataError(
                f"{problem} of the assigned columns {quoted(names)} is 1 in "
                f"{columns[0].name_rows(wrong)}. List one column for each arm, control included."
            )
    return Levels(np.argmax(marks, axis=0), names, np.full(len(names), np.nan))


def _mentions_control(words: str) -> bool:
    return any(
        re.search(rf"\b{control}\b", words) for control in CONTROL_ARM | {"usual", "standard"}
    )


def _plain_control(levels: Levels, name: str) -> int:
    words = [phrase(label) for label in levels.labels]
    named = [i for i, word in enumerate(words) if word in CONTROL_ARM]
    if len(named) == 1:
        return named[0]
    # In a column called "placebo" or "is_control", it is 1 that marks the control.
    marks_control = phrase(name) in CONTROL_ARM or CONTROL_ARM & set(phrase(name).split())
    if len(words) == 2 and not named and not marks_control:
        says = [truth(label) for label in levels.labels]
        # N and T may be "new" and "traditional".
        if set(says) == {False, True} and set(words) not in ({"n", "t"}, {"f", "y"}):
            return says.index(False)
        values = levels.values.tolist()
        # A label such as "attention control" on code 1 puts the codes in doubt.
        if set(values) == {0, 1} and not _mentions_control(words[values.index(1)]):
            return values.index(0)
    raise DataError(
        f"Column {name!r} (assigned) holds {quoted(levels.labels)}, which does not say which arm "
        "is the control. Name it with control=."
    )
