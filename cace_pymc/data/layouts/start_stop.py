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
    # With inclusive days, the next row starts a day later.
    follow_on = np.array([ends, ends + 1] if stop.is_numeric else [ends])
    cells = {name: frame.iloc[:, k] for k, name in enumerate(names) if name != stop.name}
    for name, column in cells.items():
        starts = pd.to_numeric(column, errors="coerce") if stop.is_numeric else column.astype(str)
        is_later = (starts.to_numpy() != ends) & starts.isin(follow_on.ravel()).to_numpy()
        is_later &= starts.notna().to_numpy()
        if is_later.sum() < _FEWEST_CONTINUED or (stop.is_numeric and (starts > ends).any()):
            continue
        for person, ids in cells.items():
            if person != name and _continues(ids.astype(str), starts, follow_on, is_later):
                raise DataError(
                    f"Each {person!r} has several rows, which run from {name!r} to {stop.name!r}, "
                    "and each row would count as a participant followed from randomisation. Keep "
                    "one row for each person: the one with their first event, or else their last. "
                    "cluster= does not mend this."
                )


def _continues(
    ids: pd.Series, starts: pd.Series, follow_on: np.ndarray, is_later: np.ndarray
) -> bool:
    begun = pd.MultiIndex.from_arrays([ids, starts])
    later = len(ids) - ids.nunique()
    if later < _FEWEST_CONTINUED or not begun.is_unique:
        return False
    joined = [begun.isin(pd.MultiIndex.from_arrays([ids, ends])) & is_later for ends in follow_on]
    return 2 * max(map(np.sum, joined)) > later
