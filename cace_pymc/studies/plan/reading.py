"""A plan's file, checked for its own shape. What it says of the data is checked by the builders."""

import codecs
import hashlib
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cace_pymc.errors import DataError, whole_number
from cace_pymc.options.checks import finite, one_of
from cace_pymc.options.reading import as_list
from cace_pymc.results.report.style import FULL, LENGTHS
from cace_pymc.sampling.settings import FIT_OPTIONS
from cace_pymc.words import nearest

GUESS = "# GUESS:"
TOP_KEYS = (
    *("title", "data", "seed", "prob", "multiplicity"),
    *("reports", "include_data", "length", "p_values"),
)
_KEYS = (*TOP_KEYS, "sampling", "trial", "outcomes")


@dataclass(frozen=True)
class Written:
    path: Path
    sha256: str
    guesses: int
    """Lines of a draft that nobody has confirmed."""
    title: str
    data: Path
    seed: int
    prob: float
    reports: list[Path]
    include_data: bool
    length: str
    p_values: bool
    is_adjusted: bool
    """By Holm's method."""
    sampling: dict[str, Any]
    outcomes: list[dict[str, Any]]
    """Each with the keys of [trial] that it does not give itself."""


def _only(given: Any, known: tuple[str, ...], where: str, advice: str = "") -> None:
    if not isinstance(given, dict):
        raise DataError(f"{where} must be a table.")
    for key in (key for key in given if key not in known):
        hint = nearest(key, known) or f" It takes {', '.join(known)}.{advice}"
        raise DataError(f"{where} has no key {key!r}.{hint}")


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise DataError(f"In the plan, {name} must be text in quotes, not {value!r}.")
    return value


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise DataError(f"In the plan, {name} must be true or false, not {value!r}.")
    return value


def _merged(shared: dict[str, Any], outcome: dict[str, Any]) -> dict[str, Any]:
    """An outcome's own labels add to the trial's."""
    labels = [own.get("labels") for own in (shared, outcome)]
    if all(isinstance(own, dict) for own in labels):
        return shared | outcome | {"labels": shared["labels"] | outcome["labels"]}
    return shared | outcome


def read(path: Path) -> Written:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Draft one with: cace-pymc init DATA")
    content = path.read_bytes()
    try:
        # Notepad's "Unicode", and PowerShell's redirection, write UTF-16.
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
        plan = tomllib.loads(text)
    except UnicodeDecodeError as error:
        raise DataError(f"{path} cannot be decoded ({error.reason}). Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise DataError(
            f"{path} is not valid TOML: {error}. Text needs quotes, and a path with backslashes "
            "needs single ones."
        ) from None
    _only(plan, _KEYS, "The plan", " Roles and options go under [trial] or [[outcomes]].")
    for key, what in (("data", '"trial.csv"'), ("seed", "1")):
        if key not in plan:
            raise DataError(f"The plan needs a line such as {key} = {what}, before any [table].")
    outcomes, shared = plan.get("outcomes"), plan.get("trial", {})
    if not (outcomes and isinstance(outcomes, list) and all(isinstance(o, dict) for o in outcomes)):
        raise DataError(
            "The plan needs an [[outcomes]] table, in double brackets, for each outcome."
        )
    if not isinstance(shared, dict):
        raise DataError("In the plan, trial must be a table: [trial].")
    _only(plan.get("sampling", {}), FIT_OPTIONS, "[sampling]")
    reports = as_list(plan.get("reports", f"{path.stem}.html"))
    return Written(
        path,
        hashlib.sha256(content).hexdigest(),
        len(re.findall(f"{GUESS}.*$", text, re.MULTILINE)),
        _text("title", plan.get("title", "Complier average causal effects")),
        path.parent / Path(_text("data", plan["data"])).expanduser(),
        whole_number("seed", plan["seed"], 0),
        finite("prob", plan.get("prob", 0.95), above=0, below=1),
        [path.parent / Path(_text("each report", name)).expanduser() for name in reports],
        _flag("include_data", plan.get("include_data", True)),
        one_of("length", plan.get("length", FULL), *LENGTHS),
        _flag("p_values", plan.get("p_values", False)),
        one_of("multiplicity", plan.get("multiplicity", "none"), "none", "holm") == "holm",
        plan.get("sampling", {}),
        [_merged(shared, outcome) for outcome in outcomes],
    )
