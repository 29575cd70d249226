"""Instrumental-variable estimates for repeated outcomes (Becque et al. 2015, section 6.2)."""

from collections.abc import Iterator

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


def exposures(trial: Trial, lagged: bool, stops: bool = False) -> Iterator[np.ndarray]:
    """For each visit, (effect, participant): how far it acts on the outcome; NaN if not known.

    When `lagged`, effects go by visits since a start, and a stop counts as minus a start.
    Otherwise only the visit's own acts.
    """
    received = trial.received.T
    treated = np.where(received == UNKNOWN, np.nan, received > 0)
    if lagged and not stops:
        already = np.logical_or.accumulate(received > 0)
        not_yet = np.logical_or.accumulate(received[::-1] == 0)[::-1]
        treated = np.where(already | not_yet, already, np.nan)
    starts = np.diff(treated, axis=0, prepend=0)
    for visit, now in enumerate(treated):
        yield starts[visit::-1] if lagged else np.outer(np.eye(visit + 1)[visit], now)


def iv_by_visit(
    trial: Trial, arm: int, ratio: float, lagged: bool, stops: bool = False
) -> list[Estimate]:
    """Two-stage least squares with arm-by-visit instruments, one estimate for each visit.

    The system is triangular, since an outcome depends on no lag longer than its own visit. Solving
    it visit by visit keeps the early effects when a later one is undefined.
    """
    if not np.isfinite(ratio):
        raise ValueError(f"ratio must be a finite number, not {ratio!r}.")
    dose = np.where(trial.arm == 0, ratio, 1.0)
    mixed = takes_other_treatments(trial, arm)
    solved: dict[int, tuple[float, np.ndarray]] = {}
    estimates = []
    for visit, acting in enumerate(exposures(trial, lagged, stops)):
        outcome = trial.outcome[:, visit]
        sides = arm_sides(trial, arm, ~np.isnan(outcome + acting.sum(axis=0)))
        used, acting = sides[0] | sides[1], np.nan_to_num(acting)
        earlier = set(np.flatnonzero(acting[:visit, used].any(axis=1)).tolist())
        reason = OTHER_TREATMENTS if mixed else _why_undefined(trial, acting[visit], dose, sides)
        if reason or not earlier <= solved.keys():
            reason = reason or "it depends on an earlier visit's effect, which is undefined"
            estimates.append(undefined(reason, headcount(trial, used)))
            continue
        remainder, inherited = centred(outcome, used), np.zeros(len(used))
        for lag in earlier:
            exposure = dose * acting[lag]
            remainder = remainder - solved[lag][0] * exposure
            inherited += mean_gap(trial, exposure, sides)[0] * solved[lag][1]
        exposure = dose * acting[visit]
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
