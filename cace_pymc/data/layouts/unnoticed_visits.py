"""Long data given as if each row were a participant."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cace_pymc.data.columns.reader import Reader
from cace_pymc.errors import DataError
from cace_pymc.words import BASELINE, fold, quoted

_ID_NAME = re.compile(
    r"id|pid|u?subjid|(subj|subject|patient|participant|person|record|study)[ _.]?(id|no|number)?",
    re.I,
)
_TIME_WORD = re.compile(
    "visit|event|time|week|month|wave|period|occasion|follow.?up|session|assessment|date|"
    rf"(?<![a-z])(days?|years?|wk|fu|post|{'|'.join(sorted(BASELINE))})(?![a-z])"
)
_MOST_VISITS = 60
_MOST_CHANCE = 1e-4
_NEARLY_ALL = 0.8


@dataclass(frozen=True, eq=False)
class _Coded:
    name: str
    index: np.ndarray
    values: list[str]


def check_for_visits(reader: Reader, assigned: list[str], cluster: str | None) -> None:
    """Look for an id that keeps its arm, and a column that tells its rows apart."""
    frame, roles = reader.table.frame, reader.roles
    columns = [_coded(name, frame.iloc[:, k]) for k, name in enumerate(reader.table.columns)]
    arms = [column for column in columns if column.name in assigned]
    measured = {*assigned, *roles.get("outcome", ()), *roles.get("received", ())}
    others = [column for column in columns if column.name not in measured]
    for person in sorted(others, key=lambda column: not _ID_NAME.fullmatch(column.name)):
        if person.name == cluster or not 3 < len(person.values) < len(frame):
            continue
        if (person.index < 0).any() or not all(_is_constant(arm, person) for arm in arms):
            continue
        is_named = bool(_ID_NAME.fullmatch(person.name))
        opening = f"Column {person.name!r} has {len(person.values):,} values in {len(frame):,} rows"
        found = sorted(_separating(person, others), key=lambda column: not _is_time(column))
        if not found:
            if is_named and cluster is None:
                reader.warn(
                    f"{opening}, but each row is taken for a different participant. Remove "
                    "duplicates, or give id=, time= and visit= if the data are long."
                )
            continue
        time = found[0]
        message = (
            f"{opening}, which {time.name!r} tells apart ({quoted(time.values)}), so the data look "
            "long. To analyse one visit, give "
            f"id={person.name!r}, time={time.name!r} and visit=; for all of them, use "
            "Longitudinal. If the rows are different people in one group, give "
            f"cluster={person.name!r}. If they are different endpoints, pick one with subset=."
        )
        # Members of a household, numbered 1, 2 and 3, have the same structure as visits.
        if (
            _is_time(time)
            or is_named
            or (cluster is None and _share_one_description(person, others))
        ):
            raise DataError(message)
        reader.warn(message)
        return


def _coded(name: str, cells: pd.Series) -> _Coded:
    try:
        index, values = pd.factorize(cells)
    except TypeError:
        index, values = np.full(len(cells), -1), []
    if len(values) > len(cells) * _NEARLY_ALL and not _ID_NAME.fullmatch(name):
        return _Coded(name, index, [""] * len(values))
    labels = [str(value).strip() for value in values]
    blank = [k for k, label in enumerate(labels) if label in ("", "NA")]
    return _Coded(name, np.where(np.isin(index, blank), -1, index), labels)


def _is_constant(column: _Coded, person: _Coded) -> bool:
    known = column.index >= 0
    last = np.zeros(len(person.values), dtype=int)
    last[person.index[known]] = column.index[known]
    return bool((last[person.index] == column.index)[known].all())


def _separating(person: _Coded, others: list[_Coded]) -> Iterator[_Coded]:
    """Columns that never repeat within a person, though by chance they would.

    A column of times may need a second one to do that, such as a parameter's code.
    """
    sizes = np.bincount(person.index)
    pairs = sizes @ (sizes - 1) / 2
    few = [c for c in others if c is not person and 1 < len(c.values) <= _MOST_VISITS]
    for column in few:
        if _is_constant(column, person):
            continue
        for second in [column, *few] if _is_time(column) else [column]:
            key = (column.index + 1) * (_MOST_VISITS + 1) + second.index + 1
            clash = ((np.bincount(key) / len(key)) ** 2).sum()
            if (1 - clash) ** pairs < _MOST_CHANCE and pd.Index(
                person.index * 10_000 + key
            ).is_unique:
                yield column
                break


def _is_time(column: _Coded) -> bool:
    return any(_TIME_WORD.search(fold(text)) for text in (column.name, *column.values))


def _share_one_description(person: _Coded, others: list[_Coded]) -> bool:
    """Whether the ids have as many rows each, or agree in their age, as one person would."""
    sizes = np.bincount(person.index)
    if (sizes == sizes.max()).mean() >= _NEARLY_ALL and sizes.max() <= len(sizes) / 4:
        return True
    personal = (c for c in others if re.search(r"(?<![a-z])(age|dob|birth)", fold(c.name)))
    return any(len(c.values) > 2 and _is_constant(c, person) for c in personal)
