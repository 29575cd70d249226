"""From flags to a model."""

import inspect
from argparse import Namespace
from typing import Any

from cace_pymc.builders.base import Builder
from cace_pymc.builders.registry import MODELS
from cace_pymc.cli.arguments import BUILDER_FLAGS, flag
from cace_pymc.options.reading import ReadingOptions


def from_flags(arguments: Namespace) -> Builder:
    builder, given = MODELS[arguments.model][0], {}
    for name, own in (pair for flags in BUILDER_FLAGS.values() for pair in flags.items()):
        if (value := getattr(arguments, name)) is None:
            continue
        if not _takes(builder, name):
            fitting = [model for model, (other, _) in MODELS.items() if _takes(other, name)]
            raise ValueError(
                f"{flag(name)} does not apply to the {arguments.model} model. Add --model "
                f"{' or '.join(fitting)}."
            )
        given[name] = own.read(value) if own.read else value
        if isinstance(given[name], list) and _takes_one(builder, name):
            raise ValueError(f"The {arguments.model} model takes one column for {flag(name)}.")
    if _takes(builder, "survived") and "survived" not in given:
        raise ValueError("Name the column of survival with --survived.")
    if _takes(builder, "received") and "received" not in given and "treated_at" not in given:
        raise ValueError("Name the column of treatment receipt with --received.")
    make: Any = builder
    return make(arguments.file, **given)


def _takes(builder: type[Builder], name: str) -> bool:
    return name in inspect.signature(builder).parameters or name in ReadingOptions.__annotations__


def _takes_one(builder: type[Builder], name: str) -> bool:
    parameter = inspect.signature(builder).parameters.get(name)
    return parameter is not None and parameter.annotation is str
