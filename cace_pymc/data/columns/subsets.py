"""Keeping the rows that `subset` asks for."""

from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.errors import DataError
from cace_pymc.words import quoted, spell


def matching_rows(wanted: list[tuple[Column, list[Any]]], notes: list[str]) -> np.ndarray:
    """Rows in which every column holds one of its values; None or "" stands for a blank."""
    kept, terms = np.ones(len(wanted[0][0].ids), dtype=bool), []
    for column, values in wanted:
        levels = column.levels()
        chosen = [
            -1
            if value is None or not spell(value)
            else levels.require(value, "subset", column.name)
            for value in values
        ]
        kept &= np.isin(levels.index, chosen)
        terms.append(f"{column.name} is {quoted([[*levels.labels, ''][k] for k in chosen])}")
    if not kept.any():
        raise DataError(f"There is no row in which {' and '.join(terms)}. Check subset=.")
    notes.append(f"Kept the {kept.sum():,} of {len(kept):,} rows in which {' and '.join(terms)}.")
    return kept
