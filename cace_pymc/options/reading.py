"""The keywords that settle how a table is read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from cace_pymc.data.columns.blanks import BLANK_MEANINGS
from cace_pymc.words import nearest

Label = str | int | float | bool


class ReadingOptions(TypedDict, total=False):
    """Keywords that every builder accepts. None is the same as leaving one out."""

    event: Label | None
    """The value of a binary outcome that counts as the event."""
    treated_values: Label | Sequence[Label] | None
    """The values of `received` that mean treated; any other recorded value means untreated."""
    missing_codes: Sequence[Label] | Mapping[str, Sequence[Label]] | None
    """Values that mean missing: one list for all columns, or a list for each column."""
    impute: bool | None
    """Give a missing covariate its mean, and add an indicator of having been missing."""
    sheet: str | int | None
    """A workbook's sheet or an R file's data frame, by name or by position from 0."""
    columns: Sequence[str] | None
    """The names of the columns, in order, for a file with no header."""
    subset: Mapping[str, Label | Sequence[Label | None] | None] | None
    """The value, or values, that a column must hold for a row to be kept: {"PARAMCD": "BDI"}."""
    baseline: Label | None
    """The visit (or, with a row for each person, the column) whose outcome becomes a covariate."""
    blank_means: Mapping[str, Literal["no", "missing"]] | None
    """What a blank means in a column that is filled in only for yes: {"took": "no"}."""
    encoding: str | None
    """The file's text encoding, such as "cp1250"."""
    decimal: Literal[".", ","] | None
    """The decimal mark of numbers that are stored as text."""
    dayfirst: bool | None
    """Whether 01/02/2024 is 1 February."""
    randomised_at: str | None
    """The column of randomisation dates, from which other dates are counted."""
    visits: Sequence[Label] | None
    """Long data: the values of `time` in order. Wide data: a label for each outcome column."""


def as_list(value: Any) -> list[Any]:
    """One value or many, as a list."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def checked_options(reading: Mapping[str, Any]) -> dict[str, Any]:
    """A private copy of the options that were given a value."""
    known = list(ReadingOptions.__annotations__)
    for key in reading:
        if key not in known:
            hint = nearest(key, known) or f" The reading options are {', '.join(known)}."
            raise TypeError(f"Unexpected keyword argument {key!r}.{hint}")
    options = {key: value for key, value in reading.items() if value is not None}
    if options.get("decimal", ".") not in (".", ","):
        raise ValueError(f'decimal must be "." or ",", not {options["decimal"]!r}.')
    for key in ("impute", "dayfirst"):
        if options.get(key, False) not in (True, False):
            raise TypeError(f"{key} must be True or False, not {options[key]!r}.")
    for key in ("subset", "blank_means"):
        if not isinstance(options.get(key, {}), Mapping):
            raise TypeError(f"{key} must be a dict of column to value, not {options[key]!r}.")
    if "blank_means" in options:
        options["blank_means"] = dict(options["blank_means"])
        if not all(meaning in BLANK_MEANINGS for meaning in options["blank_means"].values()):
            raise ValueError("In blank_means, each column's value must be 'no' or 'missing'.")
    if isinstance(options.get("columns"), str):
        options["columns"] = options["columns"].replace(",", " ").split()
    for key in ("treated_values", "visits", "columns", "missing_codes", "subset"):
        value = options.get(key)
        if key in ("missing_codes", "subset") and isinstance(value, Mapping):
            options[key] = {name: as_list(codes) for name, codes in value.items()}
        elif value is not None:
            options[key] = as_list(value)
    return options
