"""Columns that are filled in only for yes, such as a flag of Y or blank."""

from dataclasses import replace

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.errors import DataError
from cace_pymc.words import counted


def blanks_as_no(column: Column) -> Column:
    blank = column.missing
    column.notes.append(f"In {column.name!r}, a blank means no ({counted(blank.sum(), 'row')}).")
    if column.text is None:
        return replace(column, missing=blank & False, numbers=np.where(blank, 0.0, column.numbers))
    is_coded = column.is_numeric
    numbers = np.where(blank & is_coded, 0.0, column.numbers)
    text = np.where(blank, "0" if is_coded and not column.labelled else "no", column.text)
    return replace(column, missing=blank & False, numbers=numbers, text=text.astype(object))


def ask_about_blanks(names: list[str], role: str, holds: str) -> DataError:
    return DataError(
        f"Column {', '.join(names)!r} ({role}) is either {holds} or blank. Does a blank mean no? "
        f"If so, give blank_means={dict.fromkeys(names, 'no')!r}; if it means not known, give "
        f"blank_means={dict.fromkeys(names, 'missing')!r}."
    )
