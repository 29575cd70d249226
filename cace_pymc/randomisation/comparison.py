"""Two groups' totals, compared on each of a family's scales."""

import numpy as np

from cace_pymc.data.allocation import renumbered
from cace_pymc.data.trial import Trial
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.randomisation.bootstrap import NeedsModel
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason, divided, oriented

FEWEST_EVENTS = 5
_BEYOND_DOUBT = 0.999
_NO_RATIO = "Randomisation alone puts a risk or a mean below zero, so there is no ratio."


def has_few_events(trial: Trial, outcome: np.ndarray, among: np.ndarray | bool) -> list[bool]:
    """For each arm. Its variance cannot be estimated if nearly all its outcomes are the same."""
    found = []
    for arm in range(len(trial.arms)):
        rows = among & (trial.arm == arm) & ~np.isnan(outcome) & trial.allocation.present
        people = np.bincount(renumbered(outcome[rows]), trial.counts[rows], 1)
        found.append(people.sum() - people.max() < FEWEST_EVENTS)
    return found


def require_events(trial: Trial, outcome: np.ndarray, among: np.ndarray) -> None:
    if any(has_few_events(trial, outcome, among)):
        raise NeedsModel(
            f"Fewer than {FEWEST_EVENTS} people in an arm differ from its commonest outcome."
        )


def _ratio(
    scale: str, treated: np.ndarray, reference: np.ndarray, share: np.ndarray
) -> QuotientOrReason:
    """Of two totals. The share cancels from a ratio of risks, but not from one of odds."""
    treated, reference, share = (oriented(share) * total for total in (treated, reference, share))
    is_possible = Quotient(treated, reference, True).is_possible(_BEYOND_DOUBT, 0, np.inf)
    if oriented(reference) < 0 or not is_possible:
        return _NO_RATIO
    if scale != "odds_ratio":
        return Quotient(treated, reference, True)
    risk, other = np.clip(divided(np.array([treated, reference]), share), 0, 1)
    is_known = 1 + 0 * Quotient.of_function(share, share).divisor
    return Quotient(is_known * risk * (1 - other), is_known * other * (1 - risk), True)


def compared(
    family: OutcomeFamily, treated: np.ndarray, reference: np.ndarray, share: np.ndarray
) -> list[QuotientOrReason]:
    """One for each of the family's rows, from the totals of people who make up `share`."""
    effects: list[QuotientOrReason] = []
    pairs = zip(family.totals(treated, share), family.totals(reference, share), strict=True)
    others: list[np.ndarray] = []
    for position, (row, (one, other)) in enumerate(zip(family.rows, pairs, strict=True)):
        is_ratio = row.scale.endswith("_ratio")
        if row.model_only:
            effects.append(row.model_only)
        elif one is None or other is None:
            others = others or _through_means(family, treated, reference, share)
            effects.append(Quotient.of_function(others[position], share, is_ratio))
        else:
            effects.append(
                _ratio(row.scale, one, other, share) if is_ratio else Quotient(one - other, share)
            )
    return effects


def _through_means(
    family: OutcomeFamily, treated: np.ndarray, reference: np.ndarray, share: np.ndarray
) -> list[np.ndarray]:
    means = divided(np.array([treated, reference]), share)
    is_known = np.isfinite(means).all(axis=(0, 1))
    return [np.where(is_known, effect, np.nan) for effect in family.compare(*np.nan_to_num(means))]
