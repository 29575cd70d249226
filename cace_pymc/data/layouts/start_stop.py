"""Follow-up that is split into several rows for each person, as R's survSplit and tmerge give."""

import numpy as np
import pandas as pd

from cace_pymc.data.columns.reader import Reader
from cace_pymc.errors import DataError

_FEWEST_CONTINUED = 3


def refuse_start_stop(reader: Reader, outcome: str) -> None:
    """Such rows are known by a column in which each starts where another of its person's ended."""
    frame, names = reader.table.frame, reader.table.columns
    stop = reader.column(outcome, "outcome")
    ends = stop.numbers if stop.is_numeric else stop.spelled()
    cells = {name: frame.iloc[:, k] for k, name in enumerate(names) if name != stop.name}
    for name, column in cells.items():
        starts = pd.to_numeric(column, errors="coerce") if stop.is_numeric else column.astype(str)
        is_joined = starts.isin(ends[~stop.missing]).to_numpy() & (starts.to_numpy() != ends)
        if is_joined.sum() < _FEWEST_CONTINUED or (stop.is_numeric and (starts > ends).any()):
            continue
        for person, ids in cells.items():
            if person != name and _continues(ids.astype(str), starts, ends):
                raise DataError(
                    f"Each {person!r} has several rows, which run from {name!r} to {stop.name!r}, "
                    "and each row would count as a participant followed from randomisation. Keep "
                    "one row for each person: the one with their first event, or else their last. "
                    "cluster= does not mend this."
                )


def _continues(ids: pd.Series, starts: pd.Series, ends: np.ndarray) -> bool:
    begun = pd.MultiIndex.from_arrays([ids, starts])
    later = len(ids) - ids.nunique()
    if later < _FEWEST_CONTINUED or not begun.is_unique:
        return False
    return 2 * begun.isin(pd.MultiIndex.from_arrays([ids, ends])).sum() > later
