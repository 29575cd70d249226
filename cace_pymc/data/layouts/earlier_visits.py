"""The outcome at the visits before the one analysed, since dropout often follows it."""

from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.layouts.long_rows import find_visit, rows_by_visit
from cace_pymc.data.layouts.one_visit import OneVisit
from cace_pymc.data.layouts.visits import order_visits
from cace_pymc.errors import DataError
from cace_pymc.words import quoted

_MOST_VISITS = 1000


def earlier_outcomes(found: OneVisit, name: Any, outcome: np.ndarray) -> np.ndarray | None:
    """(participant, earlier visit). None unless they could help to fill gaps in `outcome`."""
    reader, time = found.people.reader, found.time
    if time is None or not np.isnan(outcome).any() or len(time.levels().labels) < 2:
        return None
    try:
        values, visits = _read(found, time, reader.column(name, "outcome"), outcome)
    except DataError as error:
        reader.warn(
            "Earlier visits do not help to fill the missing outcomes, which biases the effects if "
            f"people left because of how they fared. {error}"
        )
        return None
    if not visits:
        return None
    reader.notes.append(
        f"Missing outcomes are filled with help from the outcome at {quoted(visits)}, in the "
        "randomisation-based effects."
    )
    return values


def _read(
    found: OneVisit, time: Column, column: Column, outcome: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    options, levels = found.people.reader.options, time.levels()
    if (stated := options.get("visits")) is None:
        # An event with no outcomes, such as a withdrawal, needs no place in the order.
        time = time.blanked(~np.isin(levels.index, levels.index[~column.missing]))
        if len(time.levels().labels) < 2:
            return np.empty((len(outcome), 0)), []
    position, visits = order_visits(time, stated, _MOST_VISITS)
    last = position[np.asarray(found.rows).max()]
    is_earlier = (position >= 0) & (position < last)
    if (baseline := options.get("baseline")) is not None:
        # It is a covariate already.
        is_earlier &= levels.index != find_visit(levels, baseline, "baseline", time.name)
    rows = rows_by_visit(found.people, time, np.where(is_earlier, position, -1), len(visits))
    values = np.append(_coded(found, column.blanked(~is_earlier), column, outcome), np.nan)[rows]
    is_used = ~np.isnan(values).all(axis=0)
    return values[:, is_used], [str(visits[k]) for k in np.flatnonzero(is_used)]


def _coded(found: OneVisit, earlier: Column, whole: Column, outcome: np.ndarray) -> np.ndarray:
    """Text takes the codes that it has at the visit analysed."""
    if earlier.is_numeric:
        return found.people.reader.measurements(earlier, "outcome")
    levels, is_seen = whole.levels(), ~np.isnan(outcome)
    codes = np.full(len(levels.labels), np.nan)
    codes[levels.index[np.asarray(found.rows)[is_seen]]] = outcome[is_seen]
    values = np.where(earlier.missing, np.nan, levels.spread(codes, np.nan))
    if (unknown := np.isnan(values) & ~earlier.missing).any():
        raise DataError(
            f"Column {whole.name!r} (outcome) has {earlier.examples(unknown)}, which the visit "
            "analysed does not. Correct these, or give the outcome as numbers."
        )
    return values
