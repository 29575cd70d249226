"""The outcome, its family, and the event of a binary one."""

from typing import Any

import numpy as np

from cace_pymc.data.columns.blanks import ask_about_blanks
from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.missing_codes import looks_missing
from cace_pymc.data.columns.reader import Reader
from cace_pymc.errors import DataError
from cace_pymc.families import NAMES, bernoulli, family_named, normal
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.words import EVENT, nearest, negates, phrase, quoted, truth

_OTHER_NAMES = dict.fromkeys(("binomial", "binary", "logistic"), "bernoulli") | {
    "gaussian": "normal"
}


def chosen_family(family: Any, column: Column, has_event: bool) -> OutcomeFamily:
    if isinstance(family, OutcomeFamily):
        return family
    if family == "auto":
        return bernoulli.FAMILY if has_event or is_binary(column) else normal.FAMILY
    if family not in NAMES:
        hint = nearest(_OTHER_NAMES.get(str(family).lower(), family), NAMES)
        raise ValueError(
            f"family must be one of {quoted(['auto', *NAMES])} or a cace.Family, not "
            f"{family!r}.{hint}"
        )
    return family_named(family)


def read_outcome(
    reader: Reader, column: Column, given: Any
) -> tuple[np.ndarray, OutcomeFamily, str | None]:
    """The outcome as floats, its family, and the label of the event if it is binary."""
    event, is_guessed = reader.options.get("event"), given == "auto"
    family = chosen_family(given, column, event is not None)
    if "order" in reader.options:
        raise DataError('order= is for an ordinal outcome. Give family="ordinal", or leave it out.')
    if column.missing.all():
        raise DataError(f"Column {column.name!r} (outcome) is missing in every row.")
    if column.missing.any() and column.name not in reader.blank_means:
        labels = (
            column.levels().labels
            if not column.is_numeric or np.nanmin(column.numbers) == 1
            else ()
        )
        if len(labels) == 1:
            raise ask_about_blanks([column.name], "outcome", quoted(labels))
    if family.support.is_binary:
        outcome, label = _binary(reader, column, event, is_guessed)
        if doubtful := list(filter(looks_missing, column.levels().labels)):
            reader.warn(
                f"One of the two values of the outcome {column.name!r} is {quoted(doubtful)}. If "
                "it means not known, list it in missing_codes=."
            )
        return outcome, family, label
    if event is not None:
        raise DataError(f"event= is for a binary outcome, not a {family.name} one. Leave it out.")
    outcome = reader.measurements(column, "outcome")
    if column.labelled:
        reader.notes.append(f"The outcome is the numeric codes of {column.name!r}, not its labels.")
    if (wrong := family.support.excludes(outcome)).any():
        raise DataError(
            f"A {family.name} outcome is {family.support.requirement}, but column {column.name!r} "
            f'has {column.examples(wrong)}. Correct these, or use family="normal".'
        )
    if is_guessed:
        reader.notes.append(f"The outcome {column.name!r} is read as continuous.")
    return outcome, family, None


def is_binary(column: Column) -> bool:
    if column.is_numeric:
        values = np.unique(column.numbers[~column.missing])
        return len(values) == 2 and bool(np.isfinite(values).all())
    labels = column.levels().labels
    return len(labels) <= 2 or None not in map(truth, labels)


def _binary(
    reader: Reader, column: Column, event: object, is_guessed: bool
) -> tuple[np.ndarray, str]:
    levels = column.levels()
    says = [truth(label) for label in levels.labels]
    is_yes_no = None not in says
    if len(levels.labels) > 2 and not is_yes_no:
        raise DataError(
            f"A binary outcome has two values, but column {column.name!r} holds "
            f"{quoted(levels.labels)}. Recode it, or list any that mean missing in missing_codes=."
        )
    if event is not None:
        chosen = levels.require(event, "event", column.name)
    elif is_yes_no and True in says:
        chosen = says.index(True)
    else:
        chosen = _usual_event(reader, column, levels, is_guessed)
    is_event = [said is says[chosen] if is_yes_no else i == chosen for i, said in enumerate(says)]
    events = [label for label, counts in zip(levels.labels, is_event, strict=True) if counts]
    reader.event_labels |= dict.fromkeys(events)
    advice = "; choose the other with event=" if event is None and not is_yes_no else ""
    column.notes.append(
        f"The outcome {column.name!r} is binary, and the event is {quoted(events)}{advice}."
    )
    return levels.spread(is_event, np.nan), levels.labels[chosen]


def _usual_event(reader: Reader, column: Column, levels: Levels, is_guessed: bool) -> int:
    values, labels = levels.values.tolist(), levels.labels
    for position, label in enumerate(labels):
        if negates(labels[position - 1], label):
            return position
    if set(values) == {0, 1}:
        return values.index(1)
    if len(values) == 2 and not column.labelled and not np.isnan(values).all():
        raise DataError(
            f"Column {column.name!r} (outcome) holds only {quoted(labels)}. Give the one "
            "that is the event in event="
            + (', or give family="normal" if they are measurements.' if is_guessed else ".")
        )
    named = [i for i, label in enumerate(labels) if phrase(label) in EVENT]
    if len(named) == 1:
        return named[0]
    if len(labels) == 2:
        reader.warn(
            f"Nothing says which of {quoted(labels)} is the event in column {column.name!r}, so "
            f"{labels[-1]!r} is taken. The choice sets the effect's sign: confirm it with event=."
        )
    return len(labels) - 1
