"""How an option appears on the command line."""

import argparse
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}
NUMBER: dict[str, Any] = {"type": float, "metavar": "X"}
COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
LABEL: dict[str, Any] = {"metavar": "LABEL"}
COLUMN: dict[str, Any] = {"metavar": "COLUMN"}
COLUMNS = COLUMN | MANY
PAIRS = MANY | {"metavar": "COLUMN=VALUE"}
SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}


class Flag(NamedTuple):
    """Annotates an option. `read` turns what argparse gives into the keyword's value."""

    help: str
    settings: Mapping[str, Any] = {}
    read: Callable[[Any], Any] | None = None


def flags_of(*declarations: type) -> dict[str, Flag]:
    hints = [get_type_hints(declared, include_extras=True) for declared in declarations]
    return {name: hint.__metadata__[0] for own in hints for name, hint in own.items()}


def one_or_many(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values


def number_or_text(entry: str) -> float | str:
    try:
        return float(entry)
    except ValueError:
        return entry


def labelled(entry: str) -> tuple[str, str]:
    """LABEL=VALUE as a pair. A prior may hold "=" itself, and the label is empty if absent."""
    found = re.fullmatch(r"(?:(.*?)=)??\s*(\w+\(.*\)|[^=(]*)\s*", entry, re.DOTALL)
    return (found[1] or "", found[2]) if found else ("", entry)


def exclusion_entry(entry: str) -> tuple[str, bool | float | str]:
    words: dict[str, bool | str] = {"true": True, "false": False, "equal": "equal"}
    stratum, text = labelled(entry)
    try:
        if text.lower() in words or "(" in text:
            return stratum, words.get(text.lower(), text)
        return stratum, float(text)
    except ValueError:
        raise argparse.ArgumentTypeError("give true, false, equal, a number or a prior") from None


def by_label(entries: list[tuple[str, Any]]) -> Any:
    """The last value, or a dict if they have labels."""
    found = dict(entries)
    if "" in found and len(found) > 1:
        raise ValueError("Give every entry of one flag a label, as in LABEL=VALUE, or none.")
    return found.get("", found)


def cace_prior_from(entries: list[str]) -> Any:
    pairs = list(map(labelled, entries))
    return by_label(pairs) if any(label for label, _ in pairs) else one_or_many(entries)


def shift_from(entries: list[str]) -> Any:
    """One number, or entries such as treatment=2."""
    pairs = [entry.rpartition("=") for entry in entries]
    try:
        shifts = {who: float(value) for who, _, value in pairs}
        if "" not in shifts or len(pairs) == 1:
            return shifts.get("", shifts)
    except ValueError:
        pass
    raise ValueError("--missing-shift takes one number, or entries such as treatment=2.")


def matrix_from(rows: list[str]) -> Any:
    """One number, several, or rows of numbers with commas between."""
    try:
        numbers = [[float(entry) for entry in row.split(",")] for row in rows]
    except ValueError:
        raise ValueError(f"Give numbers, or rows such as 2,1 1,2; not {' '.join(rows)}.") from None
    return one_or_many([one_or_many(row) for row in numbers])


def priors_from(entries: list[str]) -> Any:
    if entries == ["paper"]:
        return "paper"
    found = [re.fullmatch(r"\s*(\w+)\s*=(.+)", entry) for entry in entries]
    if not all(found):
        raise ValueError("--priors takes 'paper', or entries such as 'effect=Normal(0, 5)'.")
    return {match[1]: match[2] for match in found if match}


def strata_from(path: str) -> Any:
    try:
        return json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} (--strata) is not valid JSON: {error}") from None


def codes_from(entries: list[str]) -> Any:
    if not any("=" in entry for entry in entries):
        return entries
    if not all("=" in entry for entry in entries):
        raise ValueError("Give every entry of --missing-codes a column (age=99), or none.")
    return lists_by_column(entries)


def lists_by_column(entries: list[str]) -> dict[str, list[str]]:
    by_column: dict[str, list[str]] = {}
    for entry in entries:
        # REDCap's checkbox headings hold "(choice=...)"; a value such as ">=65" holds one too.
        column, *value = re.split(r"(?<!\(choice)=", entry, maxsplit=1)
        if not value:
            raise ValueError(f"Write {entry!r} as COLUMN=VALUE.")
        by_column.setdefault(column, []).extend(value)
    return by_column


def value_by_column(entries: list[str]) -> dict[str, str]:
    return {column: values[-1] for column, values in lists_by_column(entries).items()}


def sheet_from(text: str) -> str | int:
    """A small number is a position; a large one, such as a year, is a name."""
    return int(text) if re.fullmatch(r"\d\d?", text) else text
