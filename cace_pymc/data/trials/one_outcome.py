"""A single outcome, with whatever its family needs beside it."""

from typing import Any

import numpy as np

from cace_pymc.data.columns.categories import read_categories
from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.dates import durations
from cace_pymc.data.columns.events import read_events
from cace_pymc.data.columns.outcome import chosen_family, read_outcome
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.layouts.one_visit import OneVisit
from cace_pymc.errors import DataError
from cace_pymc.families import competing_risks, negative_binomial, normal, survival
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.families.links import LOG
from cace_pymc.options.reading import as_list
from cace_pymc.options.roles import OneOutcomeRoles


def outcome_fields(found: OneVisit, roles: OneOutcomeRoles, counts: np.ndarray) -> dict[str, Any]:
    """The fields of `Trial` that describe the outcome."""
    reader, column = found.people.reader, found.outcome
    family = _family(reader, column, roles)
    if family.support.is_timed:
        origin = reader.options.get("randomised_at")
        start = None if origin is None else found.people.once(origin, "randomised_at")
        status = found.beside_outcome(roles.status, "status")
        competing = [] if roles.competing is None else as_list(roles.competing)
        return read_events(reader, column, status, start, competing)._asdict() | {"family": family}
    if family.support.is_ordered:
        values, categories = read_categories(reader, column, counts)
        fields: dict[str, Any] = {"family": family, "categories": categories}
    else:
        given = roles.family if roles.exposure is None else family
        values, family, event = read_outcome(reader, column, given)
        fields = {"family": family, "event": event}
    if family.has_profile and len(np.unique(values[~np.isnan(values) & (counts > 0)])) < 3:
        raise DataError(
            f"Column {column.name!r} (outcome) has fewer than three values, so it has no shape to "
            "fit. Leave family= out to analyse it as binary."
        )
    if roles.exposure is not None:
        exposure = found.beside_outcome(roles.exposure, "exposure")
        fields["exposure"] = _exposure(reader, exposure, ~np.isnan(values))
    return fields | {"outcome": values}


def _family(reader: Reader, column: Column, roles: OneOutcomeRoles) -> OutcomeFamily:
    family = chosen_family(roles.family, column, "event" in reader.options)
    if roles.family == "auto" and roles.status is not None:
        family = survival.FAMILY
    elif roles.family == "auto" and roles.exposure is not None:
        family = negative_binomial.FAMILY
        reader.notes.append(f"The outcome {column.name!r} is read as a negative binomial count.")
    has_competing = roles.competing is not None and len(as_list(roles.competing)) > 0
    if has_competing and roles.status is None:
        raise DataError("competing= names values of a status column. Give that column as status=.")
    if has_competing and family is survival.FAMILY:
        family = competing_risks.FAMILY
    if family is competing_risks.FAMILY and not has_competing:
        raise DataError("Give competing=, the values of the status that are competing events.")
    is_text = family is normal.FAMILY and not column.is_numeric
    if roles.family == "auto" and is_text and column.order:
        raise DataError(
            f'Column {column.name!r} (outcome) holds ordered text. Give family="ordinal".'
        )
    if roles.exposure is not None and "event" in reader.options and roles.status is None:
        raise DataError("exposure= is for a count, and event= is not. Leave one of them out.")
    if family.support.is_timed and roles.status is None:
        raise DataError("A time to an event needs status=, the column that says who had the event.")
    if roles.status is not None and not family.support.is_timed:
        raise DataError("With status=, the outcome is a time to an event. Leave family= out.")
    if roles.exposure is not None and (family.link != LOG or family.has_profile):
        raise DataError(
            f"exposure= is for a rate, and the {family.name} family has none. Leave it out, or "
            'analyse a count with family="negative_binomial" or "poisson".'
        )
    if family.support.is_timed and reader.options.get("baseline") is not None:
        raise DataError("A time to an event has no baseline value. Use covariates= instead.")
    return family


def _exposure(reader: Reader, column: Column, seen: np.ndarray) -> np.ndarray:
    numbers = None if column.is_numeric else durations(column)
    if numbers is None:
        numbers = reader.measurements(column, "exposure")
    if (wrong := seen & ~(numbers > 0)).any():
        raise DataError(
            f"Column {column.name!r} (exposure) is blank, zero or negative in "
            f"{column.name_rows(wrong)}, which have a count. Correct it, or leave the count blank "
            "for someone who was never followed."
        )
    return np.where(seen, numbers, 1.0)
