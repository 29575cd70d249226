"""Cutting sorted rows into the blocks that a kernel works on."""

import numpy as np

# Few enough that a block's work space stays in the processor's first cache.
_ROWS_IN_A_BLOCK = 256


def changes(*columns: np.ndarray) -> np.ndarray:
    """Where any column differs from the row before; true for the first row."""
    return np.append(True, np.any([column[1:] != column[:-1] for column in columns], axis=0))


def block_starts(
    rows: np.ndarray, *columns: np.ndarray, most: int = _ROWS_IN_A_BLOCK
) -> np.ndarray:
    """Which of the units that begin at `rows` begin a block, within which no column changes."""
    is_new = changes(*columns)
    run_start = np.maximum.accumulate(np.where(is_new, rows, 0))
    return np.flatnonzero(is_new | changes((rows - run_start) // most))


def listed(fits: np.ndarray) -> np.ndarray:
    """For each row of a mask: how many columns are true, and then which."""
    return np.column_stack([fits.sum(axis=1), np.argsort(~fits, axis=1, kind="stable")])
