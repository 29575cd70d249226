"""Receipt and outcomes for everyone, filled in the order in which they happened."""

import numpy as np

from cace_pymc.correction.completion import Completed, complete
from cace_pymc.correction.population import Population
from cace_pymc.data.trial import UNKNOWN

_VISITS_REMEMBERED = 4


def _indicator(received: np.ndarray, treatment: int) -> np.ndarray:
    return np.where(received == UNKNOWN, np.nan, received == treatment)


def lasting_receipt(
    population: Population, received: np.ndarray, outcome: np.ndarray, groups: list[Completed]
) -> list[Completed]:
    """An indicator of each treatment, none first. An outcome helps to tell what was taken."""
    trial, seen = population.trial, ~np.isnan(outcome)
    mass = trial.allocation.mass * seen
    typical = np.bincount(trial.arm, mass * np.nan_to_num(outcome)) / np.bincount(trial.arm, mass)
    clue = [Completed.known(np.nan_to_num(outcome - typical[trial.arm]))]
    treatments = range(len(trial.arms))
    return [complete(population, _indicator(received, t), groups, clue) for t in treatments]


def histories(population: Population, receipt: str) -> tuple[list[Completed], list[Completed]]:
    """Being treated, and the outcome, at each visit, each given the history before it.

    `receipt` is "constant", "cumulative" or "per_visit", as when the trial was read.
    """
    trial = population.trial
    treated: list[Completed] = []
    outcomes: list[Completed] = []
    for received, outcome in zip(trial.received.T, trial.outcome.T, strict=True):
        earlier, took = _recent(outcomes), _indicator(received, 1)
        if receipt == "constant":
            now = treated[0] if treated else lasting_receipt(population, received, outcome, [])[1]
        elif receipt == "cumulative" and treated:
            now = _treated_by_now(population, took, treated[-1], earlier)
        else:
            now = complete(population, took, _recent(treated), earlier)
        treated.append(now)
        groups = [now] if receipt == "constant" else _recent(treated)
        known = received != UNKNOWN
        outcomes.append(complete(population, outcome, groups, earlier, learn_from=known))
    return treated, outcomes


def _treated_by_now(
    population: Population, took: np.ndarray, before: Completed, earlier: list[Completed]
) -> Completed:
    """Only those still untreated can start, so only they say how likely that is."""
    is_unknown, waiting = np.isnan(took), before * -1.0 + 1.0
    at_risk = np.clip(waiting.values, 0, 1)
    starts = complete(population, took, (), earlier, learn_from=~before.is_filled, at_risk=at_risk)
    now = before + waiting * starts
    return Completed(np.where(is_unknown, now.values, took), now.error, is_unknown)


def _recent(history: list[Completed]) -> list[Completed]:
    """The last few visits, and the total of those before, so that long studies do not overfit."""
    older, recent = history[:-_VISITS_REMEMBERED], history[-_VISITS_REMEMBERED:]
    return [sum(older[1:], older[0]), *recent] if older else recent
