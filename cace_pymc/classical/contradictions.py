"""Data that no trial could give if the exclusion restriction and monotonicity both held."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cace_pymc.classical.moments import (
    PEOPLE,
    SEEN,
    SUM,
    arm_sides,
    contributions,
    delta_method,
    moment_estimate,
    per_person,
)
from cace_pymc.data.trial import UNKNOWN, Trial

_ROUNDING = 1e-9
NOTABLE = 0.05


class Contradiction(NamedTuple):
    p_value: float
    """That chance alone would put a complier mean so far outside the outcome's range."""
    sentence: str


def _complier_totals(flat_totals: np.ndarray, missing: str) -> tuple[np.ndarray, np.ndarray]:
    """Compliers' share, and that times their mean, when untreated and when treated."""
    shares = per_person(flat_totals.reshape(*flat_totals.shape[:-1], 2, 2, 3))
    people, total = shares[..., SEEN], shares[..., SUM]
    if missing == "mar":
        people, total = shares[..., PEOPLE], shares[..., PEOPLE] * total / (people + 1e-300)
    sign = np.array([-1, 1])
    return sign * np.diff(people, axis=-2)[..., 0, :], sign * np.diff(total, axis=-2)[..., 0, :]


def _beyond(totals: np.ndarray, missing: str, treated: int, limit: float, side: int) -> np.ndarray:
    share, total = _complier_totals(totals, missing)
    return side * (total - limit * share)[..., treated]


def impossible_mean(trial: Trial, arm: int, missing: str) -> Contradiction | None:
    """The plainest case of a complier mean outside the outcome's range, as in Balke and Pearl."""
    if trial.status is not None or trial.exposure is not None:
        return None
    sides = arm_sides(trial, arm, trial.received != UNKNOWN)
    if trial.arm_predictors or np.isnan(moment_estimate(trial, arm, missing, sides).se):
        return None
    added, y = contributions(trial, sides), trial.outcome[(sides[0] | sides[1]) & trial.seen]
    share, total = _complier_totals(trial.allocation.mass @ added, missing)
    origin, found = np.median(y), []
    for treated, mean in enumerate(origin + total / share):
        for side, limit in ((-1, y.min()), (1, y.max())):
            if not side * (mean - limit) > _ROUNDING * np.ptp(y):
                continue
            excess = partial(
                _beyond, missing=missing, treated=treated, limit=limit - origin, side=side
            )
            estimate = delta_method(trial, excess, added, sides)
            p_value = min(2 * ndtr(-estimate.value / estimate.se), 1.0)
            verdict = "which chance may explain"
            if p_value < NOTABLE:
                verdict = "so the data contradict the exclusion restriction or monotonicity"
            sentence = (
                f"the {('untreated', 'treated')[treated]} compliers' mean outcome would have to be "
                f"{mean:.3g}, outside its range of {y.min():g} to {y.max():g} "
                f"(p = {p_value:.2g}), {verdict}"
            )
            found.append(Contradiction(p_value, sentence))
    return min(found, default=None)
