"""Reading a two-arm trial with an outcome at several visits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from cace_pymc.data.columns.arms import read_arms
from cace_pymc.data.columns.auxiliary import with_auxiliary
from cace_pymc.data.columns.covariates import Covariates
from cace_pymc.data.columns.outcome import is_binary, read_outcome
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.layouts.days import read_days
from cace_pymc.data.layouts.grid import Layout, find_layout
from cace_pymc.data.layouts.histories import (
    complete_receipt,
    receipt_from_days,
    recorded_receipt,
    require_start_of_treatment,
    stoppers,
    stops_in_both_arms,
)
from cace_pymc.data.layouts.visits import is_baseline
from cace_pymc.data.trial import Trial
from cace_pymc.data.trials.design import check_design
from cace_pymc.data.trials.design_columns import with_design
from cace_pymc.data.trials.overlap import check_overlap
from cace_pymc.data.trials.presentation import with_presentation
from cace_pymc.data.trials.shuffling import shuffled
from cace_pymc.errors import DataError
from cace_pymc.families import normal
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.options.roles import RepeatedRoles
from cace_pymc.words import counted

Receipt = Literal["constant", "cumulative", "by_period", "per_visit"]


def read_repeated(
    data: Any,
    roles: RepeatedRoles,
    reading: Mapping[str, Any],
    receipt: Receipt,
    needs_days: bool = False,
    max_visits: int = 30,
    may_stop: bool = False,
) -> Trial:
    """Read long data (`id` and `time`) or wide data (`outcome` as a list of columns).

    `receipt` says what `received` means: all or nothing, treated by this visit, or treated in
    this period, which "per_visit" allows in the treated arm only. With `may_stop`, "cumulative"
    gives way to "by_period" if the data plainly are.
    """
    _check_arguments(receipt, roles.received, roles.treated_at, needs_days)
    reader = Reader(data, reading)
    with reader.hinting_at_encoding():
        layout = find_layout(reader, roles.id, roles.time, roles.measured, max_visits)
        advice = "Models over time compare two arms: keep the control and one other."
        arms = read_arms(layout.people.once, roles.assigned, roles.control, 2, advice)
        recorded = taken = days = when = None
        if roles.received is None and "threshold" in reader.options:
            raise DataError("threshold= cuts the amount in received=. Give both, or neither.")
        if roles.received is not None:
            recorded = recorded_receipt(layout, roles.received, arms, receipt)
            reader.require_own_receipt()
            require_start_of_treatment(layout, recorded, receipt == "constant")
            if may_stop and roles.treated_at is None and stops_in_both_arms(recorded, arms.index):
                receipt = "by_period"
                reader.notes.append(
                    f"{counted(stoppers(recorded).sum(), 'participant')}, in both arms, stop after "
                    'starting, so receipt is read as "treated in this period" (stops=True).'
                )
            taken = complete_receipt(layout, recorded, arms.index, receipt)
        values, family, event = _outcomes(layout, roles, receipt)
        if any(given is not None for given in (roles.treated_at, roles.day, roles.schedule)):
            days = read_days(layout, roles.day, roles.treated_at, roles.schedule)
            if days.treated_at is not None:
                taken, when = receipt_from_days(layout, days.treated_at, days.day, recorded, taken)
        assert taken is not None
        require_start_of_treatment(layout, taken, receipt == "constant")
        counts = np.ones(len(layout.people.ids), dtype=np.int64)
        builder = Covariates(reader, layout.people.once, counts)
        outcome_terms, compliance_terms = builder.for_both_models(
            roles.covariates, roles.compliance_covariates, layout.baseline
        )
        trial = Trial(
            arms=tuple(arms.labels),
            arm=arms.index,
            received=taken,
            outcome=values,
            family=family,
            event=event,
            counts=counts,
            covariates=outcome_terms.matrix,
            covariate_names=outcome_terms.names,
            compliance_covariates=compliance_terms.matrix,
            compliance_covariate_names=compliance_terms.names,
            ids=layout.people.ids,
            id_noun=layout.people.noun,
            columns=reader.columns_by_role(),
            visits=layout.visits,
            schedule=days.schedule if days else None,
            day=days.day if days else None,
            treated_at=when,
            threshold=reader.options.get("threshold"),
            below_threshold=sum(reader.below_threshold.values()),
        )
        trial = builder.with_modifiers(trial, roles.modifiers)
        trial = with_auxiliary(reader, layout.people.once, trial, roles.auxiliary)
        trial = shuffled(reader, trial, roles)
        check_design(reader, trial)
        if receipt == "constant":
            _check_treated_at_each_visit(trial)
        trial = with_design(reader, layout.people.once, trial, roles)
        check_overlap(reader, trial)
        _mention_baseline_visit(layout)
        trial = with_presentation(reader, layout.people.once, trial)
    return replace(trial, notes=reader.final_notes())


def _check_arguments(receipt: str, received: Any, treated_at: Any, needs_days: bool) -> None:
    if receipt not in get_args(Receipt):
        raise ValueError(f"receipt must be one of {get_args(Receipt)}, not {receipt!r}.")
    if receipt == "by_period" and (treated_at is not None or needs_days):
        raise DataError(
            "One day of treatment cannot describe treatment that stops. With stops=True, give "
            "received= for each period, and leave out treated_at= and clock=."
        )
    if treated_at is not None and receipt != "cumulative":
        raise DataError("treated_at is for Switching only. Give received= instead.")
    if needs_days and treated_at is None:
        raise DataError("The days clock needs the day of treatment. Name it in treated_at=.")
    if received is None and treated_at is None:
        other = ", or the day of treatment in treated_at=" if receipt == "cumulative" else ""
        raise DataError(f"Name the column that says who was treated in received={other}.")


def _outcomes(
    layout: Layout, roles: RepeatedRoles, receipt: Receipt
) -> tuple[np.ndarray, OutcomeFamily, str | None]:
    reader, column, given = layout.reader, layout.repeated(roles.outcome, "outcome"), roles.family
    if given not in ("auto", "normal", "bernoulli"):
        raise ValueError(
            f"Over time, family must be 'auto', 'normal' or 'bernoulli', not {given!r}. "
            "Randomisation-based differences hold for any outcome under 'normal'; for other "
            "families, analyse one visit with TwoArm, which takes visit=."
        )
    if "order" in reader.options:
        raise DataError("order= is for an ordinal outcome at one visit; use TwoArm with visit=.")
    is_plain = "event" not in reader.options and (given == "normal" or not is_binary(column))
    if is_plain and given != "bernoulli":
        parts = [reader.measurements(p, "outcome") for p in layout.parts(roles.outcome, "outcome")]
        return layout.grid(np.column_stack(parts).ravel(), np.nan), normal.FAMILY, None
    if receipt == "per_visit":
        raise DataError(
            f"Column {column.name!r} (outcome) is binary, but the Markov model is for continuous "
            "outcomes. Use Switching with stops=True."
        )
    if receipt == "by_period" and given == "bernoulli":
        raise ValueError(
            "When treatment stops, randomisation identifies differences in risk, and not effects "
            "on the probit scale. Leave family= out to get those differences."
        )
    is_linear = receipt == "by_period"
    values, family, event = read_outcome(reader, column, "auto" if is_linear else given)
    if is_linear:
        reader.notes.append("Treatment stops, so the risk is modelled as linear in it.")
    return layout.grid(values, np.nan), normal.FAMILY if is_linear else family, event


def _check_treated_at_each_visit(trial: Trial) -> None:
    treated = (trial.received == 1) & trial.seen
    for visit, has_outcome in zip(trial.visits, treated[trial.arm == 1].any(axis=0), strict=True):
        if not has_outcome:
            raise DataError(
                f"Nobody who took the treatment in arm {trial.arms[1]!r} has an outcome at visit "
                f"{visit!r}, so its effect cannot be estimated. Leave that visit out, with "
                "subset= in long data."
            )


def _mention_baseline_visit(layout: Layout) -> None:
    first = layout.visits[0]
    message = (
        f"Visit {first!r} is modelled as following randomisation. If it is the baseline, give "
        f"baseline={first!r}."
    )
    if is_baseline(first):
        layout.reader.warn(message)
    elif not isinstance(first, str) and first <= 0:
        layout.reader.notes.append(message)
