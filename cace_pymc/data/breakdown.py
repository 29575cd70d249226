"""A further baseline column, lined up with a trial's entries, to break a table down by."""

import numpy as np

from cace_pymc.data.layouts import find_layout
from cace_pymc.data.reader import Reader
from cace_pymc.data.table import Table


def labels_by_entry(
    table: Table, name: str, arguments: dict[str, object], visits: int
) -> np.ndarray:
    """`arguments` are the builder's; they say how repeated measures are laid out."""
    reader = Reader(table, {})
    if visits:
        layout = find_layout(
            reader, arguments["outcome"], arguments["id"], arguments["time"], visits
        )
        levels = layout.baseline(name, "by").levels()
    else:
        levels = reader.column(name, "by").levels()
    return levels.spread(levels.labels, None)
