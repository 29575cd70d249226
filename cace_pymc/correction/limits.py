"""Where a ratio of arm means stops being usable. No rule here looks at the model's answer."""

from collections.abc import Callable

import numpy as np

from cace_pymc.correction.bootstrap import Bootstrap, Corrected, NotCorrectable
from cace_pymc.data.allocation import renumbered
from cace_pymc.data.trial import Trial

MIN_SHARE_Z_SQUARED = 10  # the usual rule for a first-stage F
FEWEST_EVENTS = 5
_LEAST_SHARE_OF_ESTIMATE = 0.2
_MOST_OUT_OF_RANGE = 0.01
_OUT_OF_RANGE = "Randomisation alone puts {}, or beyond, to give a ratio."
_FURTHEST_LOG, _LARGEST_LOG = 3.0, 10.0
_RISK = "a risk too near 0 or 1"
_TOO_FEW = "There are too few people in its stratum to estimate it from randomisation alone."


def off_zero(share: np.ndarray) -> np.ndarray:
    """Draws of a share, kept off zero so that a ratio has a mean and an sd."""
    estimate = share.mean()
    if not abs(estimate) > 1e-9:
        raise NotCorrectable(_TOO_FEW)
    return estimate * np.maximum(share / estimate, _LEAST_SHARE_OF_ESTIMATE)


def as_divisor(share: np.ndarray) -> np.ndarray:
    if not share.mean() ** 2 > MIN_SHARE_Z_SQUARED * share.var():
        raise NotCorrectable(_TOO_FEW)
    return off_zero(share)


def require_events(trial: Trial, outcome: np.ndarray, among: np.ndarray) -> None:
    """An arm's variance cannot be estimated if nearly all its outcomes are the same."""
    for arm in range(len(trial.arms)):
        rows = among & (trial.arm == arm) & ~np.isnan(outcome) & trial.allocation.present
        people = np.bincount(renumbered(outcome[rows]), trial.counts[rows], 1)
        if people.sum() - people.max() < FEWEST_EVENTS:
            raise NotCorrectable(
                f"Fewer than {FEWEST_EVENTS} people in an arm differ from its commonest outcome."
            )


def within_range(means: np.ndarray, ceiling: float, rng: np.random.Generator) -> np.ndarray:
    """(mean, draw) risks or rates, with the rare impossible draw replaced by a possible one."""
    possible = ((means > 0) & (means < ceiling)).all(axis=0)
    if possible.mean() < 1 - _MOST_OUT_OF_RANGE:
        raise NotCorrectable(_OUT_OF_RANGE.format(_RISK if ceiling == 1 else "a mean too near 0"))
    stand_ins = rng.choice(np.flatnonzero(possible), means.shape[1])
    return np.where(possible, means, means[:, stand_ins])


def if_possible(draws: np.ndarray, is_ratio: bool, rng: np.random.Generator) -> np.ndarray:
    """As `within_range`, for a ratio that is already NaN wherever its risks are impossible."""
    possible = ~np.isnan(draws)
    if is_ratio and possible.any():
        # A risk that all but reaches zero would decide the ratio's mean.
        logs = np.log(np.maximum(draws, np.finfo(float).tiny))
        possible &= (abs(logs - np.nanmedian(logs)) < _FURTHEST_LOG) & (abs(logs) < _LARGEST_LOG)
    if possible.mean() < 1 - _MOST_OUT_OF_RANGE:
        raise NotCorrectable(_OUT_OF_RANGE.format(_RISK))
    return np.where(possible, draws, rng.choice(draws[possible], len(draws)))


def on_each_scale(
    bootstrap: Bootstrap, difference: Corrected, means: Callable[[], list[np.ndarray]]
) -> list[Corrected]:
    """A difference, and any ratios of the treated and untreated `means`."""
    family = bootstrap.trial.family
    if family.link.is_identity or isinstance(difference, str):
        return [difference] * len(family.scales)
    try:
        possible = within_range(np.array(means()), family.link.ceiling, bootstrap.rng)
    except NotCorrectable as reason:
        return [difference, *[str(reason)] * (len(family.scales) - 1)]
    return [difference, *family.compare(*possible)[1:]]
