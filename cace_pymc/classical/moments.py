"""Moment estimators of the CACE for one outcome, as functions of twelve totals.

The totals have shape (..., 2, 2, 3): control or active arm, untreated or treated, and then the
number of people, the number with an outcome, and the sum of their outcomes. The leading axes
let one call serve a whole bootstrap or a whole gradient.
"""

from collections.abc import Callable

import numpy as np

from cace_pymc.classical.sandwich import (
    Estimate,
    Sides,
    centred,
    headcount,
    inflate,
    summarise,
    undefined,
)
from cace_pymc.data.trial import UNKNOWN, Trial

PEOPLE, SEEN, SUM = range(3)
NEGLIGIBLE_SHARE = 1e-12
NO_COMPLIERS = "the treatment was taken no more often in its own arm than in the control arm"
OTHER_TREATMENTS = "people in these two arms took another arm's treatment"
_COMPLEX_STEP = 1e-20


def check_missing(missing: str) -> None:
    if missing not in ("mar", "latent"):
        raise ValueError(f"missing must be 'mar' or 'latent', not {missing!r}.")


def arm_sides(trial: Trial, arm: int, usable: np.ndarray) -> Sides:
    """The usable entries of an active arm and of the control arm."""
    usable = usable & trial.allocation.present
    return usable & (trial.arm == arm), usable & (trial.arm == 0)


def takes_other_treatments(trial: Trial, arm: int) -> bool:
    compared = np.isin(trial.arm, (0, arm)) & (trial.counts > 0)
    return not np.isin(trial.received[compared], (UNKNOWN, 0, arm)).all()


def contributions(trial: Trial, sides: Sides) -> np.ndarray:
    """What one participant of each entry adds to the totals, flattened to (entries, 12)."""
    used = sides[0] | sides[1]
    seen = trial.seen & used
    cells = np.zeros((len(used), 2, 2, 3))
    cells[np.arange(len(used)), 1 * sides[0], 1 * (trial.received > 0)] = np.column_stack(
        [used, seen, centred(trial.outcome, seen)]
    )
    return cells.reshape(len(used), -1)


def cace_from_totals(flat_totals: np.ndarray, missing: str) -> np.ndarray:
    """The estimate for each row of flattened totals; NaN where it would divide by zero."""
    totals = flat_totals.reshape(*flat_totals.shape[:-1], 2, 2, 3)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = per_person(totals)
        gap = shares[..., 1, :, :] - shares[..., 0, :, :]
        if missing == "latent":
            # Never- and always-takers cancel between arms, which leaves the responding compliers.
            complier_means = _divide(gap[..., SUM], gap[..., SEEN])
            return complier_means[..., 1] - complier_means[..., 0]
        cell_means = _divide(shares[..., SUM], shares[..., SEEN])
        people = shares[..., PEOPLE]
        arm_means = np.where(people.real > NEGLIGIBLE_SHARE, people * cell_means, 0).sum(axis=-1)
        return _divide(arm_means[..., 1] - arm_means[..., 0], gap[..., 1, PEOPLE])


def moment_estimate(trial: Trial, arm: int, missing: str, sides: Sides) -> Estimate:
    """The estimate in `sides`, with its delta-method standard error."""
    n = headcount(trial, sides[0] | sides[1])
    if takes_other_treatments(trial, arm):
        return undefined(OTHER_TREATMENTS, n)
    added = contributions(trial, sides)
    totals = trial.allocation.mass @ added
    if reason := _why_undefined(totals.reshape(2, 2, 3), missing):
        return undefined(reason, n)
    return delta_method(trial, lambda given: cace_from_totals(given, missing), added, sides)


def delta_method(
    trial: Trial, function: Callable[[np.ndarray], np.ndarray], added: np.ndarray, sides: Sides
) -> Estimate:
    """A function of the totals, with its standard error."""
    totals = trial.allocation.mass @ added
    # A complex step differentiates to machine precision, whatever the outcome's units.
    stepped = totals + 1j * _COMPLEX_STEP * np.eye(len(totals))
    gradient = function(stepped).imag / _COMPLEX_STEP
    value = float(function(totals))
    return summarise(trial, value, inflate(trial, added @ gradient, sides), sides)


def per_person(totals: np.ndarray) -> np.ndarray:
    return totals / totals[..., :1].sum(axis=-2, keepdims=True)


def _divide(top: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.where(np.abs(share.real) > NEGLIGIBLE_SHARE, top / share, np.nan)


def _why_undefined(totals: np.ndarray, missing: str) -> str | None:
    if not totals[..., SEEN].sum(axis=1).all():
        return "an arm has nobody with both receipt and outcome recorded"
    control, active = per_person(totals)
    gap = active - control
    if gap[1, PEOPLE] <= NEGLIGIBLE_SHARE:
        return NO_COMPLIERS
    if missing == "mar" and np.any((totals[..., PEOPLE] > 0) & (totals[..., SEEN] == 0)):
        return "the treated or the untreated people of one arm have no outcomes at all"
    if missing == "latent" and min(gap[1, SEEN], -gap[0, SEEN]) <= NEGLIGIBLE_SHARE:
        return "the estimated share of compliers with an outcome is not positive in both arms"
    return None
