"""Dates and lengths of time, from the numbers in which files store them."""

import numpy as np

from cace_pymc.data.files.source import Remark

SECONDS_IN_A_DAY = 86_400


def as_dates(days: np.ndarray, unit: str = "D") -> np.ndarray:
    """From days since 1970, as text, since a file's dates can lie outside pandas' range.

    With the unit "s", the time of day is kept.
    """
    is_known = np.isfinite(days)
    steps = np.floor(days) if unit == "D" else np.round(days * SECONDS_IN_A_DAY)
    text = np.where(is_known, steps, 0).astype(f"datetime64[{unit}]").astype(str)
    return np.where(is_known, np.char.replace(text, "T", " ").astype(object), np.array(None))


def in_days(seconds: np.ndarray) -> tuple[np.ndarray, Remark]:
    return seconds / SECONDS_IN_A_DAY, Remark("is a length of time, and is read in days.")
