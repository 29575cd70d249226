"""The conventions of REDCap's exports, raw or labelled."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.reader import Reader
from cace_pymc.options.reading import as_list
from cace_pymc.words import counted, truth

_ARM_OF_EVENT = re.compile(r"(_arm_\d+| \(Arm \d+: .*\))$", re.I)
_CHECKBOX = re.compile(r"___\w+$| \(choice=.*\)$")


def event_name(label: Any) -> Any:
    """An event's name without the REDCap arm that it belongs to."""
    return _ARM_OF_EVENT.sub("", label) if isinstance(label, str) else label


def across_arms(time: Column) -> Column:
    """week_6_arm_1 and week_6_arm_2 are one visit."""
    if time.text is None:
        return time
    index, labels = pd.factorize(time.text)
    names = np.array([event_name(label) for label in labels], dtype=object)
    if len(set(names)) == len(labels):
        return time
    time.notes.append(f"In {time.name!r}, the same event in different REDCap arms is one visit.")
    return replace(time, text=names[index], order=())


def unticked(column: Column) -> np.ndarray:
    """A checkbox can be exported as unticked on rows to which its form does not apply."""
    if not _CHECKBOX.search(column.name):
        return np.zeros(len(column.missing), dtype=bool)
    levels = column.levels()
    return levels.spread([truth(label) is False for label in levels.labels], False)


def other_forms(reader: Reader, roles: dict[str, Any]) -> np.ndarray:
    """The rows of repeating instruments that hold nothing for any of these roles."""
    found = reader.matches("redcap_repeat_instrument") or reader.matches("Repeat Instrument")
    if not found:
        return np.zeros(len(reader.table.rows), dtype=bool)
    rows = ~reader.cells.column(found[0]).missing
    for role, names in roles.items():
        for name in [] if names is None else as_list(names):
            column = reader.column(name, role)
            rows &= column.missing | unticked(column)
    if rows.any():
        reader.notes.append(
            f"Set aside {counted(rows.sum(), 'row')} of repeating instruments, which hold no "
            "outcome or receipt."
        )
    return rows
