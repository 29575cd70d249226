"""A trial whose outcomes have changed hands, to try an analysis before unblinding."""

from dataclasses import replace
from typing import Any

import numpy as np

from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.recorded import recorded_in
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list
from cace_pymc.options.roles import Roles

_COVARIATES = ("covariates", "compliance_covariates", "modifiers")
_MEASURED = ("outcome", "status", "exposure", "earlier_outcomes", "auxiliary")
_MOVED = (*_MEASURED, *_COVARIATES, "recorded")


def shuffled(reader: Reader, trial: Trial, roles: Roles) -> Trial:
    """Deal everyone's outcomes and covariates out afresh, if this is a blind run.

    Arm, receipt and design stay together, since shuffling the arm alone would leave no compliers.
    Records cross strata and subgroups, since a small one may hold a single arm. Call this before
    anything looks at outcomes by arm.
    """
    if (seed := reader.table.shuffle) is None:
        return trial
    chosen = {reader.resolve(name, "subset") for name in reader.options.get("subset", ())}
    for name in chosen & {*reader.roles["assigned"], *reader.roles.get("received", ())}:
        raise DataError(
            f"subset= picks people by {name!r}, so even their pooled outcomes would show how arms "
            "differ. Leave it out of a blind run; for several arms, use MultiArm."
        )
    if (trial.counts != 1).any():
        raise DataError(
            "A table of counts already shows each arm's outcomes, so it cannot be blinded. Give a "
            "row for each participant."
        )
    moved = (*_MOVED, *["received"] * trial.is_truncated)
    records = {name: values for name in moved if (values := getattr(trial, name)) is not None}
    design = [*as_list(roles.effect_by or ()), *as_list(roles.randomised_within or ())]
    design = [reader.resolve(name, "effect_by or randomised_within") for name in design]
    # A covariate that is also a subgroup or a randomisation stratum stays with the design.
    terms = trial.covariate_names, trial.compliance_covariate_names, trial.modifier_names
    stays = {
        field: np.array([name.partition("[")[0] in design for name in names], dtype=bool)
        for field, names in zip(_COVARIATES, terms, strict=True)
    }
    stays["recorded"] = np.isin([own.column for own in recorded_in(trial).variables], design)
    # Sorted first, so that the result is the same whoever had each record.
    keys = [values * ~stays.get(name, np.False_) for name, values in records.items()]
    in_order = np.lexsort(np.column_stack(keys).T[::-1])
    source = np.random.default_rng(seed).permutation(in_order)
    dealt: dict[str, Any] = {
        name: np.where(stays.get(name, False), values, values[source])
        for name, values in records.items()
    }
    return replace(trial, **dealt)


def marked_as_shuffled(trial: Trial) -> Trial:
    role = "outcome" if trial.status is None else "status"
    columns = trial.columns | {role: f"{trial.columns[role]} (shuffled)"}
    return replace(trial, columns=columns)
