"""Numbers such as -99 that stand for a missing value."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.columns.column import Column
from cace_pymc.words import counted, fold, quoted, spell

_REPEATED = [int(digit * length) for digit in "56789" for length in range(3, 9)]
_POSITIVE = [77, 88, 97, 98, 99, 996, 997, 998, 9996, 9997, 9998, 99.9, 999.9, *_REPEATED]
_USUAL_CODES = np.array([*_POSITIVE, *(-c for c in [7, 8, 9, 55, 66, 95, 96, *_POSITIVE])])
SCALE = "scale"
_WIDEST_GAP_IN_A_RUN, _LONGEST_RUN = 4, 9
_NO_ANSWER = re.compile(
    r"missing|unknown|no (answer|response|information)|do(n.?t| not) know|(prefer|rather) not"
    r"|not (known|applicable|recorded|done|asked|stated|answered|assessed|available|evaluable)"
    # REDCap's codes, which are HL7's.
    r"|^(ni|inv|unk|nask|asku|navu?|msk|np|qs|qi|trc|unc|der|[np]inf|oth)$"
)
_REFUSAL = re.compile(r"^refus(ed|al)|^declined? to")
"""As an answer to a question. As receipt, it means untreated."""


def looks_missing(label: str) -> bool:
    """Whether a category's label reads like a way of saying that nothing is known."""
    is_code = re.fullmatch(r"-9|-9[5-8]|-?9{2,}|\?", label)
    return bool(is_code or _NO_ANSWER.search(label.casefold()))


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


def warn_of_likely_codes(column: Column, warn: Callable[[str], None], role: str) -> None:
    """`role` is SCALE if the values are ordered categories, which have no long tail."""
    found = _outlying_codes(column.numbers[~column.missing & ~column.is_text], role)
    is_suspect, codes = np.isin(column.numbers, found), [spell(code) for code in sorted(found)]
    if column.labelled or not column.is_numeric:
        levels = column.levels()
        for level, (value, label) in enumerate(zip(levels.values, levels.labels, strict=True)):
            if _NO_ANSWER.search(fold(label)) or (value != 0 and _REFUSAL.search(fold(label))):
                codes.append(repr(label) if np.isnan(value) else spell(value))
                is_suspect |= levels.index == level
    if codes:
        listed = ", ".join(dict.fromkeys(codes))
        warn(
            f"Column {column.name!r} holds {listed} in {column.name_rows(is_suspect)}, which looks "
            f"like a code for missing but was used as a value. Give missing_codes=[{listed}] if it "
            "is a code, or missing_codes=[] if it is real."
        )


def _with_neighbours(values: np.ndarray) -> np.ndarray:
    """The usual codes, and the rest of any short run of whole numbers that holds one."""
    is_code = np.isin(values, _USUAL_CODES)
    run = np.append(0, np.cumsum(np.diff(values) > _WIDEST_GAP_IN_A_RUN))[: len(values)]
    for own in np.unique(run[is_code]):
        members = values[run == own]
        # A run in the nineties may be percentages, and one near zero part of the scale.
        is_apart = members.max() < -3 or members.min() > 100
        if is_apart and np.ptp(members) <= _LONGEST_RUN and not (members % 1).any():
            is_code[run == own] = True
    return is_code


def _outlying_codes(numbers: np.ndarray, role: str) -> list[float]:
    """The usual codes that lie well outside the other values."""
    values, uses = np.unique(numbers, return_counts=True)
    is_code = _with_neighbours(values)
    rest = values[~is_code]
    if len(rest) < 2:
        return []
    low, high = rest[0], rest[-1]
    margin = (high - low) / 2
    above, below = high + max(margin, abs(high) / 4), low - max(margin, abs(low) / 2)
    suspects = [c for c in values[is_code] if c > above or c < below or c < 0 <= low]
    scale = set(rest) - {8, 9} if high == 9 else set()
    # A count can reach 9 too, but seldom, unless it is of a full course of sessions.
    is_heaped = high == 9 and uses[values == 9] > max(2, uses[values <= 6][-1:].sum() / 2)
    is_short = scale <= set(range(7)) and is_heaped and role != "received"
    if len(scale) > 1 and (is_short or scale <= {0, 1, 2} or scale <= {1, 2, 3, 4, 5}):
        suspects += sorted(set(rest) - scale)
    if role == SCALE and high in (8, 9) and len(below := rest[rest < 8]) > 1:
        suspects += list(rest[rest >= 8]) * bool(rest[len(below)] - below[-1] > 1 and low >= 0)
    if values[0] == -1 and values[1] >= 0:
        is_rare_third = np.array_equal(rest, [-1, 0, 1]) and 10 * uses[0] < uses.sum()
        if is_rare_third or (len(values) > 10 and uses[0] > 2 * uses[1] + 2):
            suspects.append(-1)
    return suspects
