"""The keywords that settle how a table is read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict

from cace_pymc.options.flags import (
    COLUMN,
    COLUMNS,
    LABEL,
    MANY,
    NUMBER,
    PAIRS,
    SWITCH,
    Flag,
    codes_from,
    lists_by_column,
    sheet_from,
    value_by_column,
)
from cace_pymc.options.labels import checked_labels
from cace_pymc.words import nearest

Label = str | int | float | bool
Labels = Label | Sequence[Label]
FILE_OPTIONS = ("sheet", "encoding", "columns")
"""Those that apply when the file is opened."""


class ReadingOptions(TypedDict, total=False):
    """Keywords that every builder accepts. None is the same as leaving one out."""

    event: Annotated[
        Label | None, Flag("the value of an outcome or status that is the event", LABEL)
    ]
    order: Annotated[
        Sequence[Label] | None, Flag("an ordinal outcome's categories, lowest first", MANY | LABEL)
    ]
    treated_values: Annotated[
        Labels | None, Flag("the values of receipt that mean treated", MANY | LABEL)
    ]
    threshold: Annotated[float | None, Flag("the least amount received that means treated", NUMBER)]
    missing_codes: Annotated[
        Sequence[Label] | Mapping[str, Sequence[Label]] | None,
        Flag(
            "values that mean missing, as -99 or age=99",
            MANY | {"nargs": "*", "metavar": "CODE"},
            codes_from,
        ),
    ]
    impute: Annotated[
        bool | None, Flag("mean-impute missing covariates, with an indicator", SWITCH)
    ]
    sheet: Annotated[
        str | int | None,
        Flag(
            "a workbook's sheet or an R data frame, by name or by position from 0", {}, sheet_from
        ),
    ]
    columns: Annotated[
        Sequence[str] | None, Flag("names for a file with no header", MANY | {"metavar": "NAME"})
    ]
    subset: Annotated[
        Mapping[str, Any] | None,
        Flag(
            "the rows to keep, as PARAMCD=BDI; repeat a column for several values",
            PAIRS,
            lists_by_column,
        ),
    ]
    baseline: Annotated[Label | None, Flag("the visit whose outcome becomes a covariate", LABEL)]
    blank_means: Annotated[
        Mapping[str, Literal["no", "missing"]] | None,
        Flag("what a blank means in a column, as took=no or took=missing", PAIRS, value_by_column),
    ]
    encoding: Annotated[str | None, Flag("the text encoding, such as cp1250")]
    decimal: Annotated[
        Literal[".", ","] | None,
        Flag("the decimal mark, '.' or ','", {"choices": (".", ","), "metavar": "MARK"}),
    ]
    dayfirst: Annotated[bool | None, Flag("whether 01/02/2024 is 1 February", SWITCH)]
    randomised_at: Annotated[str | None, Flag("the date of randomisation", COLUMN)]
    visits: Annotated[
        Sequence[Label] | None, Flag("the visits in order, or labels for wide data", MANY | LABEL)
    ]
    labels: Annotated[
        Mapping[str, str | Sequence[str]] | None,
        Flag("what a report calls a column, as 'wt6=Weight [kg]'", PAIRS, value_by_column),
    ]
    characteristics: Annotated[
        str | Sequence[str] | None, Flag("more columns for a report's baseline table", COLUMNS)
    ]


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
    if "threshold" in options:
        from cace_pymc.options.checks import finite

        options["threshold"] = finite("threshold", options["threshold"], above=0)
        if "treated_values" in options:
            raise ValueError("threshold and treated_values both say who was treated; give one.")
    for key in ("impute", "dayfirst"):
        if options.get(key, False) not in (True, False):
            raise TypeError(f"{key} must be True or False, not {options[key]!r}.")
    for key in ("subset", "blank_means"):
        if not isinstance(options.get(key, {}), Mapping):
            raise TypeError(f"{key} must be a dict of column to value, not {options[key]!r}.")
    if "blank_means" in options:
        options["blank_means"] = dict(options["blank_means"])
        if not all(meaning in ("no", "missing") for meaning in options["blank_means"].values()):
            raise ValueError("In blank_means, each column's value must be 'no' or 'missing'.")
    if "labels" in options:
        options["labels"] = checked_labels(options["labels"])
    if "characteristics" in options:
        options["characteristics"] = as_list(options["characteristics"])
    if isinstance(options.get("columns"), str):
        options["columns"] = options["columns"].replace(",", " ").split()
    for key in ("treated_values", "order", "visits", "columns", "missing_codes", "subset"):
        value = options.get(key)
        if key in ("missing_codes", "subset") and isinstance(value, Mapping):
            options[key] = {name: as_list(codes) for name, codes in value.items()}
        elif value is not None:
            options[key] = as_list(value)
    return options
