"""Instrumental-variable estimates for repeated outcomes (Becque et al. 2015, section 6.2)."""

import numpy as np

from cace_pymc.classical.moments import (
    NEGLIGIBLE_SHARE,
    NO_COMPLIERS,
    OTHER_TREATMENTS,
    arm_sides,
    takes_other_treatments,
)
from cace_pymc.classical.sandwich import (
    Estimate,
    Sides,
    centred,
    headcount,
    mean_gap,
    summarise,
    undefined,
)
from cace_pymc.data.trial import UNKNOWN, Trial


def effect_index(trial: Trial, lagged: bool) -> np.ndarray:
    """Which effect acts on each outcome, counting from 1; 0 if untreated, or UNKNOWN.

    When `lagged`, that is the number of visits since treatment; otherwise the visit's own number.
    """
    treated = trial.received > 0
    if not lagged:
        return np.where(treated, np.arange(1, treated.shape[1] + 1), trial.received)
    already = np.logical_or.accumulate(treated, axis=1)
    not_yet = np.logical_or.accumulate(trial.received[:, ::-1] == 0, axis=1)[:, ::-1]
    start_unknown = np.logical_or.accumulate(~already & ~not_yet, axis=1)
    return np.where(start_unknown, UNKNOWN, already.cumsum(axis=1))


def iv_by_visit(trial: Trial, arm: int, ratio: float, lagged: bool) -> list[Estimate]:
    """Two-stage least squares with arm-by-visit instruments, one estimate for each visit.

    The system is triangular, since an outcome depends on no lag longer than its own visit. Solving
    it visit by visit keeps the early effects when a later one is undefined.
    """
    if not np.isfinite(ratio):
        raise ValueError(f"ratio must be a finite number, not {ratio!r}.")
    index = effect_index(trial, lagged)
    dose = np.where(trial.arm == 0, ratio, 1.0)
    mixed = takes_other_treatments(trial, arm)
    solved: dict[int, tuple[float, np.ndarray]] = {}
    estimates = []
    for visit, (acting, outcome) in enumerate(zip(index.T, trial.outcome.T, strict=True), start=1):
        sides = arm_sides(trial, arm, ~np.isnan(outcome) & (acting != UNKNOWN))
        used = sides[0] | sides[1]
        earlier = set(np.unique(acting[used]).tolist()) - {0, visit}
        reason = OTHER_TREATMENTS if mixed else _why_undefined(trial, acting == visit, dose, sides)
        if reason or not earlier <= solved.keys():
            reason = reason or "it depends on an earlier visit's effect, which is undefined"
            estimates.append(undefined(reason, headcount(trial, used)))
            continue
        remainder, inherited = centred(outcome, used), np.zeros(len(used))
        for lag in earlier:
            exposure = dose * (acting == lag)
            remainder = remainder - solved[lag][0] * exposure
            inherited += mean_gap(trial, exposure, sides)[0] * solved[lag][1]
        exposure = dose * (acting == visit)
        first_stage = mean_gap(trial, exposure, sides)[0]
        effect = mean_gap(trial, remainder, sides)[0] / first_stage
        own = mean_gap(trial, remainder - effect * exposure, sides)[1]
        solved[visit] = effect, (own - inherited) / first_stage
        estimates.append(summarise(trial, *solved[visit], sides))
    return estimates


def _why_undefined(trial: Trial, exposed: np.ndarray, dose: np.ndarray, sides: Sides) -> str | None:
    if not all(side.any() for side in sides):
        return "an arm has nobody with both receipt and outcome recorded at this visit"
    if mean_gap(trial, 1.0 * exposed, sides)[0] <= NEGLIGIBLE_SHARE:
        return NO_COMPLIERS
    if abs(mean_gap(trial, dose * exposed, sides)[0]) <= NEGLIGIBLE_SHARE:
        return "at this ratio, the treated controls cancel the effect in the other arm"
    return None
