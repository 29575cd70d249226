"""A further baseline column, lined up with a trial's entries, to break a table down by."""

from typing import Any

import numpy as np

from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.files.table import Table
from cace_pymc.data.layouts.people import find_people
from cace_pymc.options.reading import ReadingOptions


def labels_by_entry(table: Table, name: str, arguments: dict[str, Any]) -> np.ndarray:
    """`arguments` are the builder's; they say which rows are whose."""
    reader = Reader(
        table, {k: v for k, v in arguments.items() if k in ReadingOptions.__annotations__}
    )
    roles = {role: arguments[role] for role in ("outcome", "received")}
    people = find_people(reader, arguments["id"], arguments["time"], roles)
    levels = people.once(name, "by").levels()
    return levels.spread(levels.labels, None)
