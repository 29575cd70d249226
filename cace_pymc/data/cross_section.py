"""Reading a trial with one outcome for each participant."""

import re
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from cace_pymc.data.arms import read_arms
from cace_pymc.data.column import Column
from cace_pymc.data.covariates import Covariates
from cace_pymc.data.design import check_design
from cace_pymc.data.design_columns import with_design
from cace_pymc.data.groups import check_groups, read_groups
from cace_pymc.data.options import ReadingOptions
from cace_pymc.data.outcome import read_outcome
from cace_pymc.data.overlap import check_overlap
from cace_pymc.data.reader import Reader
from cace_pymc.data.receipt import read_receipt, settle_blanks
from cace_pymc.data.trial import Trial
from cace_pymc.data.words import spell
from cace_pymc.errors import DataError

_LARGEST_COUNT = 1e12
_ID_NAME = re.compile(
    r"id|pid|u?subjid|(subj|subject|patient|participant|person|record)[ _.]?(id|no|number)?", re.I
)


def read_cross_section(
    data: Any,
    *,
    assigned: Any,
    received: str,
    outcome: str,
    control: Any = None,
    covariates: Any = None,
    compliance_covariates: Any = None,
    counts: str | None = None,
    cluster: str | None = None,
    effect_by: str | None = None,
    weights: str | None = None,
    randomised_within: Any = None,
    family: str = "auto",
    max_arms: int = 2,
    **reading: Unpack[ReadingOptions],
) -> Trial:
    """Read one row for each participant, or for each cell of a table with `counts`."""
    reader = Reader(data, reading)
    rows = reader.table.rows
    people = np.ones(len(rows), dtype=np.int64)
    if counts is not None:
        people = _frequencies(reader.column(counts, "counts"))
    advice = "For more than two arms, use MultiArm." if max_arms == 2 else "Or analyse fewer arms."
    arms = read_arms(reader.column, assigned, control, max_arms, advice)
    arm = arms.index
    receipt, measured = reader.column(received, "received"), reader.column(outcome, "outcome")
    reader.require_distinct("outcome", "assigned", "received", "counts")
    taken = read_receipt(reader, receipt, arms, arm, people)
    values, family, event = read_outcome(reader, measured, family)
    nothing = np.empty((len(rows), 0))
    trial = Trial(
        arms=tuple(arms.labels),
        arm=arm,
        received=settle_blanks(reader, receipt.name, taken, arm, people),
        outcome=values,
        family=family,
        event=event,
        counts=people,
        covariates=nothing,
        covariate_names=(),
        compliance_covariates=nothing,
        compliance_covariate_names=(),
        ids=rows,
        columns=reader.columns_by_role(),
    )
    check_design(reader, trial)
    builder = Covariates(reader, reader.column, people)
    models = list(builder.for_both_models(covariates, compliance_covariates))
    if effect_by is not None:
        column = reader.column(effect_by, "effect_by")
        reader.require_distinct("effect_by", "assigned", "received", "outcome")
        reader.check_categories(column)
        groups = read_groups(column, arm, people)
        trial = replace(
            trial, group=groups.index, groups=groups.labels, columns=reader.columns_by_role()
        )
        check_groups(trial)
        for position, model in enumerate(("outcome", "compliance")):
            extended = models[position].extended(groups.main_effect, people > 0)
            if extended.names != models[position].names:
                reader.notes.append(f"Added {column.name!r} to the {model} covariates.")
            models[position] = extended
    if cluster is not None:
        trial = _with_clusters(reader, trial, reader.column(cluster, "cluster"))
    trial = replace(
        trial,
        covariates=models[0].matrix,
        covariate_names=models[0].names,
        compliance_covariates=models[1].matrix,
        compliance_covariate_names=models[1].names,
    )
    trial = with_design(reader, reader.column, trial, weights, randomised_within)
    if cluster is None and counts is None:
        _warn_of_repeated_ids(reader, arm)
    check_overlap(reader, trial)
    return replace(trial, columns=reader.columns_by_role(), notes=reader.final_notes())


def _warn_of_repeated_ids(reader: Reader, arm: np.ndarray) -> None:
    """Long data would otherwise be analysed with each visit counted as a participant."""
    used = {name for names in reader.roles.values() for name in names}
    for position, name in enumerate(reader.table.columns):
        if name in used or not _ID_NAME.fullmatch(name):
            continue
        person, people = pd.factorize(reader.table.frame.iloc[:, position].astype(str))
        one_arm_each = len(np.unique(person * (arm.max() + 1) + arm)) == len(people)
        if one_arm_each and arm.max() + 1 < len(people) < len(arm):
            reader.warn(
                f"Column {name!r} has {len(people):,} values in {len(arm):,} rows, but each row is "
                "taken for a different participant. Remove duplicates, keep one visit, or use "
                "Longitudinal, Switching or Markov for repeated outcomes."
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


def _with_clusters(reader: Reader, trial: Trial, column: Column) -> Trial:
    reader.require_distinct("cluster", "assigned", "received", "outcome")
    column.require_complete("cluster")
    reader.check_categories(column)
    index, labels = column.identifiers()
    present = trial.counts > 0
    for position, label in enumerate(trial.arms):
        own = np.unique(index[present & (trial.arm == position)])
        others = index[present & (trial.arm != position)]
        if len(own) == 1 and (own[0] not in others or len(labels) == 1):
            raise DataError(
                f"Arm {label!r} is a single cluster of column {column.name!r}, so variation "
                "between clusters cannot be estimated. Check the column, or leave cluster= out."
            )
    return replace(trial, cluster=index, clusters=tuple(map(spell, labels)))
