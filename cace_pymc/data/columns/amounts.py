"""Receipt that was recorded as an amount: sessions attended, or a share of the pills."""

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.errors import DataError

# A share such as 0.8 is often worked out as 0.7999999999999999, or stored in single precision.
_ROUNDING = 1e-7


def read_amounts(reader: Reader, column: Column) -> np.ndarray:
    """NaN where blank."""
    amounts = reader.measurements(column, "received")
    if np.isnan(amounts).all():
        raise DataError(f"Column {column.name!r} (received) is blank in every row.")
    if (negative := amounts < 0).any():
        raise DataError(
            f"Column {column.name!r} (received) has {column.examples(negative)}, but an amount "
            "cannot be negative. Correct these, or list them in missing_codes=."
        )
    return amounts


def reaches_threshold(reader: Reader, column: Column) -> np.ndarray:
    """1, 0 or UNKNOWN for each cell."""
    amounts, threshold = read_amounts(reader, column), reader.options["threshold"]
    reaches = amounts >= threshold * (1 - _ROUNDING)
    if not reaches.any():
        raise DataError(
            f"Nobody reaches threshold={threshold:g}: the largest amount in column "
            f"{column.name!r} (received) is {np.nanmax(amounts):g}. Give it in that column's units."
        )
    partial = reader.below_threshold[column.name] = int(((amounts > 0) & ~reaches).sum())
    reader.notes.append(
        f"In {column.name!r}, at least {threshold:g} means treated. Smaller amounts above zero "
        f"({partial:,} of its values) count as untreated."
    )
    return np.where(np.isnan(amounts), UNKNOWN, reaches)
