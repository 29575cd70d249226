"""A trial whose outcomes have changed hands, to try an analysis before unblinding."""

from dataclasses import replace

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError

_MOVED = (
    *("outcome", "status", "exposure", "earlier_outcomes"),
    *("covariates", "compliance_covariates"),
)


def shuffled(trial: Trial, seed: int | None) -> Trial:
    """Deal everyone's outcomes and covariates out afresh; with no seed, do nothing.

    Arm, receipt and design stay together, since shuffling the arm alone would leave no compliers.
    Records cross strata and subgroups, since a small one may hold a single arm. Call this before
    anything looks at outcomes by arm.
    """
    if seed is None:
        return trial
    if (trial.counts != 1).any():
        raise DataError(
            "A table of counts already shows each arm's outcomes, so it cannot be blinded. Give a "
            "row for each participant."
        )
    records = {name: values for name in _MOVED if (values := getattr(trial, name)) is not None}
    # Sorted first, so that the result is the same whoever had each record.
    in_order = np.lexsort(np.column_stack(list(records.values())).T[::-1])
    source = np.random.default_rng(seed).permutation(in_order)
    return replace(trial, **{name: values[source] for name, values in records.items()})


def marked_as_shuffled(trial: Trial) -> Trial:
    role = "outcome" if trial.status is None else "status"
    columns = trial.columns | {role: f"{trial.columns[role]} (shuffled)"}
    return replace(trial, columns=columns, baseline=None)
