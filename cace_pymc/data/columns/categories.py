"""An ordinal outcome. Its order comes from the user, the file or its codes; never the alphabet."""

from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.numerals import is_number
from cace_pymc.errors import DataError
from cace_pymc.families.bins import MOST_BINS
from cace_pymc.words import fold, nearest, quoted, spell


def read_categories(
    reader: Reader, column: Column, counts: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each entry's code, or else its category's place from 1, and the labels from lowest up."""
    if "event" in reader.options:
        raise DataError("event= is for a binary outcome, not an ordinal one. Leave it out.")
    if column.missing.all():
        raise DataError(f"Column {column.name!r} (outcome) is missing in every row.")
    levels = column.levels()
    if len(levels.labels) > MOST_BINS:
        raise DataError(
            f"Column {column.name!r} (outcome) has {len(levels.labels):,} values, and an ordinal "
            f'outcome can have {MOST_BINS}. For a longer scale, give family="flexible".'
        )
    stated = reader.options.get("order")
    if stated is None or (column.is_numeric and not column.labelled):
        reader.check_scale(column)
    if stated is not None or column.order:
        codes = _places(column, levels, stated or list(column.order), reader.notes)
        if stated is None and _is_alphabetical([levels.labels[k] for k in np.argsort(codes)]):
            reader.warn(
                f"The order that column {column.name!r} (outcome) declares is alphabetical "
                f"({quoted(column.order)}), which is also what R, Stata and pandas choose when "
                "none is given. Confirm it, or correct it, with order=."
            )
    else:
        codes = _own_codes(column, levels)
    used = [k for k in np.argsort(codes) if counts[levels.index == k].any()]
    labels = tuple(levels.labels[k] for k in used)
    listed = ", ".join(map(repr, labels))
    reader.notes.append(f"The categories of {column.name!r}, from lowest to highest, are {listed}.")
    return levels.spread(codes, np.nan), labels


def _places(column: Column, levels: Levels, order: list[Any], notes: list[str]) -> np.ndarray:
    found = [levels.find(label) for label in order]
    if left_out := [k for k in range(len(levels.labels)) if k not in found]:
        hint = nearest(levels.labels[left_out[0]], map(spell, order))
        raise DataError(
            f"Column {column.name!r} (outcome) has "
            f"{column.examples(np.isin(levels.index, left_out))}, which order= does not list."
            f"{hint} List every category, and put any that mean missing in missing_codes=."
        )
    if twice := [label for k, label in enumerate(levels.labels) if found.count(k) > 1]:
        raise DataError(f"order= lists {quoted(twice)} more than once. Give each category once.")
    if unused := [label for label, level in zip(order, found, strict=True) if level is None]:
        notes.append(f"Nobody is in {quoted(unused)}, so the model has no such category.")
    return np.array([found.index(k) + 1.0 for k in range(len(levels.labels))])


def _is_alphabetical(labels: list[str]) -> bool:
    is_worded = not all(is_number(label) or label[:1].isdigit() for label in labels)
    orders = sorted(labels), sorted(labels, key=fold)
    return is_worded and len(labels) > 2 and labels in orders


def _own_codes(column: Column, levels: Levels) -> np.ndarray:
    opening, remedy = (
        f"Column {column.name!r} (outcome)",
        "List them from lowest to highest in order=.",
    )
    if not column.is_numeric:
        raise DataError(
            f"{opening} holds {quoted(levels.labels)}, and text has no order of its own. {remedy} "
            "Put any that mean missing in missing_codes=."
        )
    if column.labelled and _is_alphabetical([levels.labels[k] for k in np.argsort(levels.values)]):
        raise DataError(
            f"{opening} numbers {quoted(levels.labels)} alphabetically, as Stata's encode and "
            f"SPSS's AUTORECODE do, so its codes may not be their order. {remedy}"
        )
    return levels.values
