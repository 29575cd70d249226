"""The classical table that suits a single outcome, its family and what receipt means."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.classical import cross_section, follow_up
from cace_pymc.classical.moments import arm_sides
from cace_pymc.classical.regression import two_stage
from cace_pymc.classical.sandwich import headcount
from cace_pymc.classical.table import (
    NOT_CAUSAL,
    join_notes,
    left_out,
    make_row,
    make_table,
    without_outcome,
)
from cace_pymc.data.dose_levels import any_or_none
from cace_pymc.data.trial import CODE_OF_ARM, UNKNOWN, Trial
from cace_pymc.estimands.scales import RISK


def estimates(
    trial: Trial, prob: float, bootstrap: int, random_seed: int | None, missing: str
) -> pd.DataFrame:
    if trial.status is not None:
        return follow_up.survival_estimates(trial, prob, missing)
    table: Any = follow_up.ordinal_estimates if trial.categories else cross_section.estimates
    if trial.exposure is not None:
        table = follow_up.rate_estimates
    return table(trial, prob=prob, bootstrap=bootstrap, random_seed=random_seed, missing=missing)


def per_dose(trial: Trial, prob: float, full_dose: float) -> pd.DataFrame:
    """Two-stage least squares on complete cases, for each unit of dose and for the full dose."""
    known, names = trial.received != UNKNOWN, trial.covariate_names
    if trial.exposure is not None:
        trial = follow_up.as_rates(trial)
    assert trial.dose is not None
    found = two_stage(trial, np.nan_to_num(trial.dose), arm_sides(trial, 1, known & trial.seen))
    notes = (
        f"adjusted for {', '.join(names)}" * bool(names),
        without_outcome(trial, ~trial.seen),
        left_out(trial, trial.seen & ~known),
    )
    row, rows = partial(make_row, trial, 1, "2SLS", "CACE", prob=prob, adjusted_for=names), []
    for scale, dose in (("per_dose", 1.0), ("full_dose", full_dose)):
        scaled = found._replace(value=found.value * dose, se=found.se * dose)
        rows.append(row(scaled, *notes) | {"scale": scale})
    frame = make_table(rows)
    return follow_up.with_scale(frame, frame.pop("scale"))


def dose_estimates(trial: Trial, prob: float, full_dose: float, *options: Any) -> pd.DataFrame:
    """Rows on the `difference` scale take any dose for treatment."""
    frame = estimates(any_or_none(trial), prob, *options)
    if np.any((trial.arm == 0) & (trial.received > 0) & (trial.counts > 0)):
        frame = frame[frame["estimand"].isin(["ITT", RISK])]
    if trial.status is not None:
        return frame
    parts = [follow_up.with_scale(frame, "difference"), per_dose(trial, prob, full_dose)]
    return pd.concat(parts, ignore_index=True)


def head_to_head_estimates(trial: Trial, *options: Any) -> pd.DataFrame:
    """IV rows only if everyone took one of the treatments: otherwise they identify nothing."""
    as_two_arm = replace(
        trial, received=np.where(trial.received == CODE_OF_ARM[0], 0, trial.received), treatments=()
    )
    frame = estimates(as_two_arm, *options)
    if not trial.counts @ (trial.received == 0):
        return frame
    kept = trial.received == CODE_OF_ARM[trial.arm]
    adherent = estimates(replace(as_two_arm, counts=trial.counts * kept), *options)
    adherent = adherent[adherent["estimand"] == "ITT"]
    why = f"left out {headcount(trial, ~kept):,} not known to have taken their own treatment"
    adherent = adherent.assign(
        method=adherent["method"].str.replace("ITT", "per-protocol"),
        estimand=None,
        causal=False,
        note=[join_notes(NOT_CAUSAL, why, note) for note in adherent["note"]],
    )
    itt, risks = (frame[frame["estimand"] == name] for name in ("ITT", RISK))
    return pd.concat([own for own in (itt, adherent, risks) if len(own)], ignore_index=True)
