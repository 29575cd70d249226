"""Which treatment each participant took."""

from itertools import compress
from typing import Any

import numpy as np

from cace_pymc.data.columns.amounts import reaches_threshold
from cace_pymc.data.columns.blanks import ask_about_blanks
from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.missing_codes import looks_missing
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.errors import DataError
from cace_pymc.words import CONTROL_ARM, TREATED, UNTREATED, fold, phrase, quoted

_NEARLY_ALL = 0.75
_KEPT_TO_ARM = (
    'If it means "kept to their own arm", recode it to mean "took the treatment": a control '
    "who kept to their arm is 0, and one who crossed over is 1. For two active arms, use "
    "HeadToHead."
)


def read_receipt(
    reader: Reader, column: Column, arms: Levels, arm: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """For each cell, the arm whose treatment was taken: 0 for none, UNKNOWN where blank."""
    codes = _codes(reader, column, arms, arm, weights)
    if "threshold" not in reader.options:
        levels = column.levels()
        treated = np.unique(levels.index[(codes > 0) & ~column.missing])
        reader.treated_labels |= dict.fromkeys(levels.labels[k] for k in treated)
    return codes


def _codes(
    reader: Reader, column: Column, arms: Levels, arm: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    if (took := stated_receipt(reader, column)) is not None:
        return _own_arms(column, took, arms, arm, weights)
    levels = column.levels()
    says = yes_or_no(levels)
    named = [_named_arm(label, arms) for label in levels.labels]
    if None not in says:
        _refuse_two_readings(column, levels, says, named, arms)
        return _from_yes_no(reader, column, levels, says, arms, arm, weights)
    if None in named and _is_labelled_zero_one(levels, says):
        says = [bool(value) for value in levels.values]
        return _from_yes_no(reader, column, levels, says, arms, arm, weights)
    if None in named:
        strange = levels.spread([position is None for position in named], False)
        if says.count(None) < named.count(None):
            strange = levels.spread([said is None for said in says], False)
        raise DataError(
            f"Column {column.name!r} (received) must hold either yes/no or the arm whose "
            f"treatment was taken ({quoted(arms.labels)}), but has {column.examples(strange)}. "
            "List the values that mean treated in treated_values=, and any that mean not known "
            "in missing_codes=."
            + " For an amount, give threshold=, or use Dose."
            * column.is_numeric
        )
    untreated = [label for label, i in zip(levels.labels, named, strict=True) if i == 0]
    _refuse_active_control(column, levels, untreated, arms)
    reader.notes.append(
        f"Column {column.name!r} names the treatment taken"
        + (f"; {quoted(untreated)} means untreated." if untreated else ".")
    )
    return levels.spread(named, UNKNOWN)


def stated_receipt(reader: Reader, column: Column) -> np.ndarray | None:
    """1, 0 or UNKNOWN for each cell, if `threshold` or `treated_values` says who was treated."""
    if "threshold" in reader.options:
        return reaches_threshold(reader, column)
    levels = column.levels()
    if not levels.labels:
        raise DataError(f"Column {column.name!r} (received) is blank in every row.")
    if (stated := reader.options.get("treated_values")) is None:
        return None
    chosen = {levels.require(value, "treated_values", column.name) for value in stated}
    others = [label for i, label in enumerate(levels.labels) if i not in chosen]
    if doubtful := list(filter(looks_missing, others)):
        reader.warn(
            f"In column {column.name!r}, {quoted(doubtful)} is read as untreated. If it means "
            "not known, list it in missing_codes=."
        )
    return _noted(reader, column, levels, [i in chosen for i in range(len(levels.labels))])


def _refuse_active_control(
    column: Column, levels: Levels, untreated: list[str], arms: Levels
) -> None:
    """If taking the control's treatment differs from taking none, it is a treatment."""
    named = [label for label in untreated if phrase(label) not in UNTREATED | CONTROL_ARM]
    others = [label for label in untreated if phrase(label) in UNTREATED]
    if not (named and others) or phrase(arms.labels[0]) in UNTREATED | CONTROL_ARM:
        return
    takers = levels.spread([label in named for label in levels.labels], False)
    remedy = f"give treated_values={arms.labels[1]!r}"
    if len(arms.labels) > 2:
        remedy = f"recode it as {others[0]!r}"
    raise DataError(
        f"Column {column.name!r} (received) tells {named[0]!r}, the control arm's treatment "
        f"({column.name_rows(takers)}), from {others[0]!r}, so the control is active. Reading "
        "both as untreated would not give a causal effect. For two active arms, use HeadToHead. "
        f"If {named[0]!r} is the same as no treatment, {remedy}."
    )


def settle_blanks(
    reader: Reader, name: str, received: np.ndarray, arm: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Read a control arm that is nearly all blank, and never treated, as having had no access."""
    received = received.copy()
    present = weights > 0
    if not (present & (arm == 0)).any():
        return received
    offered, controls = received[(arm > 0) & present], received[(arm == 0) & present]
    is_stated = any(part in reader.blank_means for part in name.split(", "))
    # Over time, all who are offered may well be treated, and blanks are missed visits.
    compared = offered if received.ndim == 1 else received
    if (offered == UNKNOWN).any() and (offered > 0).any() and not is_stated:
        if not (received[present] == 0).any():
            raise ask_about_blanks(reader.roles["received"], "received", "treated")
        if not (compared == 0).any():
            reader.warn(
                f"Among those offered treatment, column {name!r} is either treated or blank. "
                "Blanks are read as not known: if they mean untreated, give "
                f"blank_means={dict.fromkeys(reader.roles['received'], 'no')!r}."
            )
    blank = (controls == UNKNOWN).reshape(len(controls), -1).all(axis=1)
    if (
        not (controls > 0).any()
        and np.average(blank, weights=weights[(arm == 0) & present]) > _NEARLY_ALL
    ):
        received[arm == 0] = 0
        extent = (
            "throughout the control arm"
            if blank.all()
            else "for most controls, and no control is treated"
        )
        reader.notes.append(
            f"Column {name!r} is blank {extent}, which is read as no access to treatment."
        )
    return received


def yes_or_no(levels: Levels) -> list[bool | None]:
    words = [phrase(label) for label in levels.labels]
    return [True if word in TREATED else False if word in UNTREATED else None for word in words]


def _is_labelled_zero_one(levels: Levels, says: list[bool | None]) -> bool:
    """Codes of 0 and 1 under value labels that do not contradict them."""
    pairs = zip(levels.values, says, strict=True)
    return set(levels.values) == {0, 1} and all(said in (None, code) for code, said in pairs)


def arm_named(label: str, arms: Levels) -> int | None:
    for keys in (arms.labels, arms.values):
        for position, key in enumerate(keys):
            if fold(key) == fold(label):
                return position
    return None


def _named_arm(label: str, arms: Levels) -> int | None:
    if (position := arm_named(label, arms)) is not None:
        return position
    return 0 if phrase(label) in UNTREATED | CONTROL_ARM else None


def _refuse_two_readings(
    column: Column, levels: Levels, says: list[bool | None], named: list[int | None], arms: Levels
) -> None:
    """A value that says no and is also the code of a treated arm could mean either."""
    for label, said, position in zip(levels.labels, says, named, strict=True):
        if position and not said:
            raise DataError(
                f"In column {column.name!r} (received), {label!r} could mean untreated, or the "
                f"treatment of arm {arms.labels[position]!r}. Give the value that means treated "
                "in treated_values=, or use the arms' names in both columns."
            )


def _from_yes_no(
    reader: Reader,
    column: Column,
    levels: Levels,
    says: list[bool | None],
    arms: Levels,
    arm: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    received = _own_arms(column, _noted(reader, column, levels, says), arms, arm, weights)
    if len(arms.labels) > 2:
        _warn_if_also_an_arm(reader, column, list(compress(levels.labels, says)), arms)
    return received


def _noted(reader: Reader, column: Column, levels: Levels, says: list[Any]) -> np.ndarray:
    yes = list(compress(levels.labels, says))
    no = [label for label in levels.labels if label not in yes]
    pairs = (yes, "treated"), (no, "untreated")
    meanings = [f"{quoted(labels)} means {meaning}" for labels, meaning in pairs if labels]
    reader.notes.append(f"In {column.name!r}, {' and '.join(meanings)}.")
    return levels.spread([int(bool(said)) for said in says], UNKNOWN)


def _own_arms(
    column: Column, took: np.ndarray, arms: Levels, arm: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """From yes or no to the treatment taken."""
    controls = (arm == 0) & (took != UNKNOWN) & (weights > 0)
    crossed = controls & (took == 1)
    name = f"Column {column.name!r} (received)"
    if crossed.any() and (crossed == controls).all():
        raise DataError(
            f"{name} says that everyone recorded in the control arm, {arms.labels[0]!r}, was "
            f"treated. {_KEPT_TO_ARM} Otherwise check control=, and that no blank means untreated."
        )
    is_multi_arm = len(arms.labels) > 2
    if is_multi_arm and crossed.any():
        raise DataError(
            f"{name} says yes for controls in {column.name_rows(crossed)}, but not which "
            f"treatment they took. Record the treatment's name instead: {quoted(arms.labels)}."
        )
    if is_multi_arm:
        column.notes.append("Those who were treated took their own arm's treatment.")
    return np.where(took == 1, np.maximum(arm, 1), took)


def _warn_if_also_an_arm(reader: Reader, column: Column, yes: list[str], arms: Levels) -> None:
    for label in yes:
        if position := _named_arm(label, arms):
            reader.warn(
                f"In column {column.name!r}, {label!r} is read as yes, not as the treatment of "
                f"arm {arms.labels[position]!r}, since no other arm's treatment appears there. "
                f"Confirm this with treated_values={label if label.isdigit() else repr(label)}."
            )
