"""Missing outcomes that differ by a fixed amount from what missing at random would make them."""

from collections.abc import Mapping, Sequence

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.options.checks import BOTH
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.population import Population
from cace_pymc.words import fold, quoted

# An arm may itself be called "treated", so receipt has a second pair of names.
_RECEIPT = {"treated": True, "untreated": False, "takers": True, "non-takers": False}
_MOST_ON_A_LOG_SCALE = 20.0


def _chosen(trial: Trial, who: str) -> np.ndarray:
    """(arm, treatment taken) mask."""
    arms, shape = [fold(arm) for arm in trial.arms], (len(trial.arms), len(trial.taken))
    arm, treatment = np.indices(shape)
    if fold(who) in arms:
        return arm == arms.index(fold(who))
    first, both, last = who.rpartition(BOTH)
    if fold(last) in _RECEIPT and (not both or fold(first) in arms):
        return ((treatment > 0) == _RECEIPT[fold(last)]) & (_chosen(trial, first) if both else True)
    raise ValueError(
        f"missing_shift names {who!r}. Its keys are arms ({quoted(trial.arms)}), 'treated' or "
        f"'untreated', or one of each, as '{trial.arms[-1]}{BOTH}untreated'."
    )


def shift_matrix(trial: Trial, given: float | Mapping[str, float] | None) -> np.ndarray | None:
    """By (arm, treatment taken); None if nothing would change. Entries that overlap add up."""
    if given is None:
        return None
    family = trial.family
    if family.has_profile:
        remedy = "Analyse it as binary, at one time or cut point."
        if family.link.is_identity:
            remedy = 'Use family="normal", whose randomisation-based mean effect is the same.'
        raise ValueError(
            f"missing_shift moves a mean, and in the {family.name} family one number does not say "
            f"how the missing outcomes differ. {remedy}"
        )
    matrix = np.zeros((len(trial.arms), len(trial.taken)))
    if isinstance(given, Mapping):
        for who, value in given.items():
            matrix += value * _chosen(trial, who)
    else:
        matrix += given
    if not family.link.is_identity and abs(matrix).max() > _MOST_ON_A_LOG_SCALE:
        raise ValueError(
            f"missing_shift is in {family.link_scale} for this outcome, so it must lie within "
            f"{_MOST_ON_A_LOG_SCALE:g} of zero."
        )
    return matrix if matrix.any() and not trial.seen[trial.counts > 0].all() else None


def shifts_of(
    population: Population, outcome: Completed, took: Sequence[Completed]
) -> list[Completed | float]:
    """For each treatment, what the shift adds to the outcomes that were filled in."""
    trial, shift = population.trial, population.shift
    if shift is None:
        return [0.0] * len(took)
    link, additions = trial.family.link, list[Completed | float]()
    for by_person, taking in zip(shift[trial.arm].T, took, strict=False):
        added, slope = by_person, np.zeros(len(by_person))
        if not link.is_identity:
            mean = np.clip(outcome.values, 0, link.ceiling)
            divisor = 1 + np.expm1(by_person) * mean / link.ceiling
            added, slope = (
                mean * (np.exp(by_person) / divisor - 1),
                np.exp(by_person) / divisor**2 - 1,
            )
        # A filled value's error is booked to the records that it was learnt from.
        mass = trial.allocation.mass * outcome.is_filled * np.clip(taking.values, 0, 1)
        in_arm = np.bincount(trial.arm, mass * slope) / np.maximum(
            np.bincount(trial.arm, mass), 1e-300
        )
        error = outcome.error * in_arm[trial.arm]
        additions.append(Completed(added * outcome.is_filled, error, outcome.is_filled))
    return additions


def with_shift(population: Population, outcome: Completed, treated: Completed) -> Completed:
    took = [treated * -1.0 + 1.0, treated]
    shifts = shifts_of(population, outcome, took)
    return outcome + (took[0] * shifts[0] + took[1] * shifts[1])
