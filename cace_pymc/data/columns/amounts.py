"""Receipt that was recorded as an amount: sessions attended, or a share of the pills."""

import re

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
    if column.labelled:
        levels = column.levels()
        pairs = sorted(zip(levels.values, levels.labels, strict=True))
        text = f"The amounts are the numeric codes of {column.name!r}, not its labels."
        if banded := [(code, label) for code, label in pairs if _names_another(code, label)]:
            code, label = banded[-1]
            reader.warn(
                f"{text} So {label!r} counts as {code:g}. Give threshold= or full_dose= as a code, "
                "or make a column of the amounts themselves."
            )
        else:
            reader.notes.append(text)
    if (negative := amounts < 0).any():
        raise DataError(
            f"Column {column.name!r} (received) has {column.examples(negative)}, but an amount "
            "cannot be negative. Correct these, or list them in missing_codes=."
        )
    return amounts


def _names_another(code: float, label: str) -> bool:
    return any(float(number) != code for number in re.findall(r"\d+(?:\.\d+)?", label))


def reaches_threshold(reader: Reader, column: Column) -> np.ndarray:
    """1, 0 or UNKNOWN for each cell."""
    amounts, threshold = read_amounts(reader, column), reader.options["threshold"]
    reaches = amounts >= threshold * (1 - _ROUNDING)
    if not reaches.any():
        raise DataError(
            f"Nobody reaches threshold={threshold:g}: the largest amount in column "
            f"{column.name!r} (received) is {np.nanmax(amounts):g}. Give it in that column's units."
        )
    if not column.is_numeric and threshold <= 1 < np.nanmax(amounts):
        reader.warn(
            f"Column {column.name!r} (received) is in percentage points, so threshold="
            f"{threshold:g} means {threshold:g}%. For {threshold:.0%}, give {100 * threshold:g}."
        )
    partial = reader.below_threshold[column.name] = int(((amounts > 0) & ~reaches).sum())
    reader.notes.append(
        f"In {column.name!r}, at least {threshold:g} means treated. Smaller amounts above zero "
        f"({partial:,} of its values) count as untreated."
    )
    return np.where(np.isnan(amounts), UNKNOWN, reaches)
