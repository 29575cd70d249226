"""Reading a trial with one outcome for each participant."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cace_pymc.data.columns.arms import read_arms
from cace_pymc.data.columns.auxiliary import with_auxiliary
from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.covariates import Covariates
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.layouts.earlier_visits import earlier_outcomes
from cace_pymc.data.layouts.one_visit import OneVisit, find_one_visit
from cace_pymc.data.layouts.start_stop import refuse_start_stop
from cace_pymc.data.layouts.unnoticed_visits import check_for_visits
from cace_pymc.data.trial import Trial
from cace_pymc.data.trials.design import check_design
from cace_pymc.data.trials.design_columns import with_design, with_therapists
from cace_pymc.data.trials.one_outcome import outcome_fields
from cace_pymc.data.trials.overlap import check_overlap
from cace_pymc.data.trials.presentation import with_presentation
from cace_pymc.data.trials.receipt_kinds import AgainstControl
from cace_pymc.data.trials.shuffling import shuffled
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list
from cace_pymc.options.roles import OneOutcomeRoles

_LARGEST_COUNT = 1e12


def read_cross_section(
    data: Any,
    roles: OneOutcomeRoles,
    reading: Mapping[str, Any],
    max_arms: int = 2,
    kind: Callable[[], AgainstControl] = AgainstControl,
) -> Trial:
    """Read a row for each participant, a table with `counts`, or one visit of long data."""
    reader, receipt = Reader(data, reading), kind()
    with reader.hinting_at_encoding():
        if roles.status is not None and roles.time is None and roles.counts is None:
            refuse_start_stop(reader, roles.outcome)
        if receipt.role != "received":
            reader.resolve(roles.received, receipt.role)
            reader.role_names["received"] = receipt.role
        found = find_one_visit(reader, roles.id, roles.time, roles.visit, roles.measured)
        fetch = found.people.once
        arm_columns = [reader.column(name, "assigned").name for name in as_list(roles.assigned)]
        reader.column(roles.received, "received")
        reader.require_own_receipt()
        if roles.id is None and roles.counts is None:
            groups = None if roles.cluster is None else reader.resolve(roles.cluster, "cluster")
            check_for_visits(reader, arm_columns, groups)
        people = np.ones(len(found.people.ids), dtype=np.int64)
        if roles.counts is not None:
            people = _frequencies(fetch(roles.counts, "counts"))
        advice = receipt.many_arms if max_arms == 2 else "Or analyse fewer arms."
        arms = read_arms(fetch, roles.assigned, roles.control, max_arms, advice)
        trial = _without_covariates(found, roles, arms, people, receipt)
        trial = receipt.with_outcomes(reader, trial)
        builder = Covariates(reader, fetch, people)
        models = builder.for_both_models(
            roles.covariates, roles.compliance_covariates, found.baseline
        )
        trial = builder.with_modifiers(trial.with_terms(*models), roles.modifiers)
        trial = shuffled(reader, with_auxiliary(reader, fetch, trial, roles.auxiliary), roles)
        check_design(reader, trial, receipt.check)
        trial = with_design(reader, fetch, trial, roles)
        if roles.therapist is not None:
            trial = with_therapists(reader, fetch(roles.therapist, "therapist"), trial)
        check_overlap(reader, trial)
        trial = receipt.finished(trial)
        trial = with_presentation(reader, fetch, trial)
    return replace(trial, columns=reader.columns_by_role(), notes=reader.final_notes())


def _without_covariates(
    found: OneVisit, roles: OneOutcomeRoles, arms: Levels, counts: np.ndarray, kind: AgainstControl
) -> Trial:
    reader, codes = found.people.reader, found.receipt(roles.received, arms, counts, kind.codes)
    outcome = outcome_fields(found, roles, counts)
    if "status" not in outcome:
        outcome["earlier_outcomes"] = earlier_outcomes(found, roles.outcome, outcome["outcome"])
    nothing = np.empty((len(counts), 0))
    return Trial(
        arms=tuple(arms.labels),
        arm=arms.index,
        **kind.fields(reader, codes, arms, counts),
        threshold=reader.options.get("threshold"),
        below_threshold=sum(reader.below_threshold.values()),
        **outcome,
        counts=counts,
        covariates=nothing,
        covariate_names=(),
        compliance_covariates=nothing,
        compliance_covariate_names=(),
        ids=found.people.ids,
        id_noun=found.people.noun,
        columns=reader.columns_by_role(),
        visit=found.visit,
    )


def _frequencies(column: Column) -> np.ndarray:
    column.require_complete("counts")
    numbers = column.finite_numbers("counts")
    wrong = (numbers < 0) | (numbers != np.round(numbers)) | (numbers > _LARGEST_COUNT)
    if wrong.any():
        raise DataError(
            f"Column {column.name!r} (counts) must hold whole numbers of participants from 0 up, "
            f"but has {column.examples(wrong)}. Percentages are not counts, and sampling "
            "weights belong in weights=."
        )
    return numbers.astype(np.int64)
