"""From flags to a model."""

import inspect
import json
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from cace_pymc.builders.base import Builder
from cace_pymc.builders.registry import MODELS
from cace_pymc.cli.arguments import BUILDER_FLAGS, flag
from cace_pymc.data import ReadingOptions

_ONE_OR_MANY = ("assigned", "received", "outcome", "day", "covariates", "compliance_covariates")


def from_flags(arguments: Namespace) -> Builder:
    builder = MODELS[arguments.model][0]
    names = [name for flags in BUILDER_FLAGS.values() for name in flags]
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    for name in given:
        if not _takes(builder, name):
            fitting = [model for model, (other, _) in MODELS.items() if _takes(other, name)]
            raise ValueError(
                f"{flag(name)} does not apply to the {arguments.model} model. Add --model "
                f"{' or '.join(fitting)}."
            )
    if "received" not in given and "treated_at" not in given:
        raise ValueError("Name the column of treatment receipt with --received.")
    for name in _ONE_OR_MANY:
        if len(given.get(name, ())) == 1:
            given[name] = given[name][0]
        elif given.get(name) and not _takes_many(builder, name):
            raise ValueError(f"The {arguments.model} model takes one column for {flag(name)}.")
    readers: dict[str, Any] = {
        "priors": _priors,
        "strata": _strata,
        "missing_codes": _codes,
        "sheet": _sheet,
        "subset": lambda entries: _by_column(entries, "subset"),
        "blank_means": lambda entries: {
            column: values[-1] for column, values in _by_column(entries, "blank_means").items()
        },
    }
    given |= {name: read(given[name]) for name, read in readers.items() if name in given}
    make: Any = builder
    return make(arguments.file, **given)


def _takes(builder: type[Builder], name: str) -> bool:
    return name in inspect.signature(builder).parameters or name in ReadingOptions.__annotations__


def _takes_many(builder: type[Builder], name: str) -> bool:
    return inspect.signature(builder).parameters[name].annotation is not str


def _priors(entries: list[str]) -> Any:
    if entries == ["paper"]:
        return "paper"
    found = [re.fullmatch(r"\s*(\w+)\s*=(.+)", entry) for entry in entries]
    if not all(found):
        raise ValueError("--priors takes 'paper', or entries such as 'effect=Normal(0, 5)'.")
    return {match[1]: match[2] for match in found if match}


def _strata(path: str) -> Any:
    try:
        return json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} (--strata) is not valid JSON: {error}") from None


def _codes(entries: list[str]) -> Any:
    if not any("=" in entry for entry in entries):
        return entries
    if not all("=" in entry for entry in entries):
        raise ValueError("Give every entry of --missing-codes a column (age=99), or none.")
    return _by_column(entries, "missing_codes")


def _by_column(entries: list[str], keyword: str) -> dict[str, list[str]]:
    by_column: dict[str, list[str]] = {}
    for entry in entries:
        if "=" not in entry:
            raise ValueError(f"{flag(keyword)} takes entries such as COLUMN=VALUE, not {entry!r}.")
        # REDCap's checkbox headings hold "(choice=...)"; a value such as ">=65" holds one too.
        column, code = re.split(r"(?<!\(choice)=", entry, maxsplit=1)
        by_column.setdefault(column, []).append(code)
    return by_column


def _sheet(text: str) -> str | int:
    """A small number is a position; a large one, such as a year, is a name."""
    return int(text) if re.fullmatch(r"\d\d?", text) else text
