"""Who was alive when the outcome was due."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.missing_codes import looks_missing
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.trial import ALIVE, DEAD, UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.words import counted, phrase, quoted, truth

_LIVING = re.compile(r"alive|living|survived?|survivor")
_DEAD = re.compile(r"dead|died|death|deceased")


def _says_alive(label: str) -> bool | None:
    word = phrase(label)
    return True if _LIVING.fullmatch(word) else False if _DEAD.fullmatch(word) else truth(label)


def read_survival(reader: Reader, column: Column, alive: list[Any]) -> np.ndarray:
    """ALIVE, DEAD or UNKNOWN for each cell."""
    if given := [name for name in ("threshold", "treated_values") if name in reader.options]:
        raise DataError(f"{quoted(given)} is about receipt. Name who survived with alive= instead.")
    levels = column.levels()
    says = list(map(_says_alive, levels.labels))
    if alive:
        chosen = {levels.require(value, "alive", column.name) for value in alive}
        says = [k in chosen for k in range(len(says))]
    if None in says:
        strange = levels.spread([said is None for said in says], False)
        raise DataError(
            f"Column {column.name!r} (survived) must hold yes/no or alive/dead, but has "
            f"{column.examples(strange)}. List the values that mean alive in alive=, and any that "
            "mean not known in missing_codes=."
        )
    dead = [label for label, said in zip(levels.labels, says, strict=True) if not said]
    is_mixed = len(dead) > 1
    doubtful = [
        own for own in dead if looks_missing(own) or (is_mixed and _says_alive(own) is not False)
    ]
    if doubtful:
        reader.warn(
            f"In column {column.name!r} (survived), {quoted(doubtful)} is read as dead. If it "
            "means not known, list it in missing_codes=; if it means alive, in alive=."
        )
    reader.notes.append(f"In column {column.name!r}, {quoted(dead) or 'no value'} means dead.")
    return levels.spread([ALIVE if said else DEAD for said in says], UNKNOWN)


def with_outcomes_of_the_living(reader: Reader, trial: Trial) -> Trial:
    """An outcome shows that someone was alive, so the dead can have none."""
    survived, outcome = (trial.columns[role] for role in ("received", "outcome"))
    present = trial.counts > 0
    if (wrong := present & trial.seen & (trial.received == DEAD)).any():
        raise DataError(
            f"Column {outcome!r} (outcome) has a value in {trial.name_rows(wrong)}, where column "
            f"{survived!r} (survived) says dead. The dead have no outcome, so leave it blank. If "
            "that column marks deaths, give the value that means alive in alive=."
        )
    if not (present & (trial.received == DEAD)).any():
        raise DataError(
            f"Nobody in column {survived!r} (survived) died, so everyone has an outcome to "
            "compare. If blanks mean dead, give blank_means="
            f"{ {survived: 'no'}!r}; otherwise use TwoArm."
        )
    if (shown := present & trial.seen & (trial.received == UNKNOWN)).any():
        reader.warn(
            f"Column {survived!r} (survived) is blank in {trial.name_rows(shown)}, which have an "
            "outcome. They are taken to have survived."
        )
    received = np.where(shown, ALIVE, trial.received)
    for code, what in ((ALIVE, "are alive with no outcome"), (UNKNOWN, "have no known survival")):
        if people := trial.counts @ (~trial.seen & (received == code)):
            reader.notes.append(f"Kept {counted(people, 'participant')} who {what}.")
    outcomes = np.where(received == ALIVE, trial.outcome, np.nan)
    return replace(trial, received=received, outcome=outcomes)
