"""A trial with its arms shuffled, to try an analysis before unblinding."""

from dataclasses import replace

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError

_MOVED = (
    *("outcome", "status", "exposure", "earlier_outcomes"),
    *("covariates", "compliance_covariates"),
)


def shuffled(trial: Trial, seed: int) -> Trial:
    """Each person gets another's arm, with the receipt and design that go with it.

    Shuffling the arm alone would leave no compliers. People stay within their randomisation stratum
    and group, because those are among the covariates.
    """
    if (trial.counts != 1).any():
        raise DataError(
            "A table of counts already shows each arm's outcomes, so it cannot be blinded. Give a "
            "row for each participant."
        )
    blocks = [own for own in (trial.randomisation_stratum, trial.group) if own is not None]
    if trial.group is not None and (trial.group < 0).any():
        # Groups that only the offer defines would keep the arms apart.
        blocks.pop()
    people, draw = np.arange(len(trial.arm)), np.random.default_rng(seed).random(len(trial.arm))
    source = np.empty_like(people)
    source[np.lexsort([people, *blocks])] = np.lexsort([draw, *blocks])
    moved = {name: own[source] for name in _MOVED if (own := getattr(trial, name)) is not None}
    role = "outcome" if trial.status is None else "status"
    columns = trial.columns | {role: f"{trial.columns[role]} (shuffled)"}
    return replace(trial, **moved, columns=columns, baseline=None)
