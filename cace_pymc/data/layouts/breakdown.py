"""A further baseline column, lined up with a trial's entries, to break a table down by."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.files.table import Table
from cace_pymc.data.layouts.people import find_people
from cace_pymc.options.roles import Roles


def labels_by_entry(
    table: Table, name: str, roles: Roles, reading: Mapping[str, Any]
) -> np.ndarray:
    people = find_people(Reader(table, reading), roles.id, roles.time, roles.measured)
    levels = people.once(name, "by").levels()
    return levels.spread(levels.labels, None)
