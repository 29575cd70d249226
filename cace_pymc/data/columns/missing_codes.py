"""Numbers such as -99 that stand for a missing value."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.columns.column import Column
from cace_pymc.words import counted, fold, quoted, spell

_POSITIVE = [77, 88, 97, 98, 99, 666, 777, 888, 997, 998, 999, 7777, 8888, 9998, 9999, 99.9, 999.9]
_LONG = [99999, 999999, 9999999, 99999999]
_USUAL_CODES = np.array([*_POSITIVE, *_LONG, *(-c for c in [7, 8, 9, *_POSITIVE, *_LONG])])
_NO_ANSWER = re.compile(
    r"missing|unknown|no answer|don.?t know|not (known|applicable|recorded|done|asked)"
)


def looks_missing(label: str) -> bool:
    """Whether a category's label reads like a way of saying that nothing is known."""
    return bool(re.fullmatch(r"-9|-?9{2,}|\?", label) or _NO_ANSWER.search(label.casefold()))


def blank_codes(column: Column, codes: list[Any]) -> Column:
    """Make the declared codes missing, whether they match a cell's number or its text."""
    if not codes:
        return column
    coded = np.isin(column.numbers, pd.to_numeric([spell(c) for c in codes], errors="coerce"))
    if column.text is not None:
        index, spellings = pd.factorize(column.text)
        words = {fold(code) for code in codes}
        coded |= np.array([spelling.casefold() in words for spelling in spellings])[index]
    coded &= ~column.missing
    if not coded.any():
        return column
    found = sorted(set(column.spelled()[coded]))
    column.notes.append(
        f"In {column.name!r}, {quoted(found)} is read as missing ({counted(coded.sum(), 'row')})."
    )
    numbers = np.where(coded, np.nan, column.numbers)
    return replace(column, missing=column.missing | coded, numbers=numbers)


def warn_of_likely_codes(column: Column, warn: Callable[[str], None]) -> None:
    suspects = _outlying_codes(column.numbers[~column.missing])
    if column.labelled:
        levels = column.levels()
        pairs = zip(levels.values, levels.labels, strict=True)
        suspects += [value for value, label in pairs if _NO_ANSWER.search(fold(label))]
    if suspects:
        codes = ", ".join(spell(code) for code in sorted(set(suspects)))
        rows = column.name_rows(np.isin(column.numbers, suspects))
        warn(
            f"Column {column.name!r} holds {codes} in {rows}, which looks like a code for missing "
            f"but was used as a value. Give missing_codes=[{codes}] if it is a code, or "
            "missing_codes=[] if it is real."
        )


def _outlying_codes(numbers: np.ndarray) -> list[float]:
    """The usual codes that lie well outside the other values."""
    values, uses = np.unique(numbers, return_counts=True)
    is_code = np.isin(values, _USUAL_CODES)
    rest = values[~is_code]
    if len(rest) < 2:
        return []
    low, high = rest[0], rest[-1]
    margin = (high - low) / 2
    above, below = high + max(margin, abs(high) / 4), low - max(margin, abs(low) / 2)
    suspects = [c for c in values[is_code] if c > above or c < below or c < 0 <= low]
    scale = set(rest) - {8, 9} if high == 9 else set()
    if len(scale) > 1 and (scale <= {0, 1, 2} or scale <= {1, 2, 3, 4, 5}):
        suspects += sorted(set(rest) - scale)
    if values[0] == -1 and values[1] >= 0:
        is_rare_third = np.array_equal(rest, [-1, 0, 1]) and 10 * uses[0] < uses.sum()
        if is_rare_third or (len(values) > 10 and uses[0] > 2 * uses[1] + 2):
            suspects.append(-1)
    return suspects
