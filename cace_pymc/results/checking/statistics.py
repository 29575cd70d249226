"""The statistics that predictive checks compare, each computed for many data sets at once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.families.life_table import LifeTable
from cace_pymc.families.supports import Support
from cace_pymc.likelihoods.base import Likelihood, Replicate

FEWEST_FOR_MEAN = 5
FEWEST_FOR_SHAPE = 20
BEYOND_THE_MEAN = ("sd", "skewness", "5th percentile", "95th percentile", "share of zeros")


class Statistic(NamedTuple):
    statistic: str
    arm: str | None
    received: str | None
    time: Any
    values: np.ndarray


def built_in(likelihood: Likelihood, real: Replicate, data: Replicate) -> Iterator[Statistic]:
    """`data` stacks data sets along its first axis; `real` decides which groups count."""
    trial = likelihood.trial
    shape = (trial.participants, max(len(trial.visits), 1))
    received, outcome = (np.reshape(part, (-1, *shape)) for part in data[:2])
    real_received, real_outcome = (np.reshape(part, shape) for part in real[:2])
    # Gaps in repeated outcomes are filled before they get here.
    models_response = "response" in likelihood.layout.parameters and not trial.visits
    assigned = trial.arm[likelihood.entry_of_participant]

    for arm, arm_name in enumerate(trial.arms):
        for visit, time in enumerate(trial.visits or [None]):
            people = (assigned == arm) & (real_received[:, visit] >= 0)
            took, y = received[:, people, visit], outcome[:, people, visit]
            for treatment in np.unique(real_received[people, visit]):
                where = (arm_name, trial.taken[treatment], time)
                if treatment > 0 and not likelihood.keeps_receipt:
                    yield Statistic(
                        "survival" if trial.is_truncated else "uptake",
                        *where,
                        (took == treatment).mean(axis=1),
                    )
                members = real_received[people, visit] == treatment
                if models_response and not likelihood.keeps_receipt:
                    recorded = np.where(took == treatment, ~np.isnan(y), np.nan)
                    yield Statistic("share with an outcome", *where, _mean(recorded))
                size = (~np.isnan(real_outcome[people, visit][members])).sum()
                in_group = np.where(took == treatment, y, np.nan)
                status = None if data.status is None else data.status[:, people]
                for name, values in _of_outcome(in_group, status, size, trial):
                    yield Statistic(name, *where, values)
            for name, earlier in (("previous", visit - 1), ("first", 0))[: min(visit, 2)]:
                both = (assigned == arm) & ~np.isnan(real_outcome[:, [earlier, visit]]).any(axis=1)
                if both.sum() >= FEWEST_FOR_SHAPE:
                    values = _correlation(outcome[:, both, earlier], outcome[:, both, visit])
                    yield Statistic(f"correlation with {name} visit", arm_name, None, time, values)


def _mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)


def _of_outcome(
    y: np.ndarray, status: np.ndarray | None, size: int, trial: Trial
) -> Iterator[tuple[str, np.ndarray]]:
    if size < FEWEST_FOR_MEAN:
        return
    if status is not None:
        yield from _of_times(y, status, trial)
    elif trial.categories:
        for label, code in zip(trial.categories, np.unique(trial.sample.outcome), strict=True):
            yield f"share in {label}", (y == code).sum(axis=1) / (~np.isnan(y)).sum(axis=1)
    else:
        yield from _of_numbers(y, size, trial.family.support)


def _of_times(y: np.ndarray, status: np.ndarray, trial: Trial) -> Iterator[tuple[str, np.ndarray]]:
    """Each cause's cumulative incidence, by each quartile of the trial's events."""
    times, causes = trial.outcome[(trial.status == 1) & (trial.counts > 0)], trial.family.causes
    at = np.unique(np.quantile(times, [0.25, 0.5, 0.75, 0.95], method="inverted_cdf"))
    risks = np.full((len(y), len(causes), len(at)), np.nan)
    for risk, time, ending in zip(risks, y, status, strict=True):
        if (seen := ~np.isnan(time)).any():
            table = LifeTable(time[seen], ending[seen], np.ones(seen.sum()))
            risk[:] = [table.risk(at, cause) for cause in causes]
    for name, of_cause in zip(("risk", "competing risk"), risks.swapaxes(0, 1), strict=False):
        for time, risk in zip(at, of_cause.T, strict=True):
            yield f"{name} by {time:.4g}", risk


def _of_numbers(y: np.ndarray, size: int, support: Support) -> Iterator[tuple[str, np.ndarray]]:
    mean = _mean(y)
    yield "mean", mean
    if size < FEWEST_FOR_SHAPE or support.is_binary:
        return
    deviation = y - mean[:, None]
    squares = deviation * deviation
    sd = np.sqrt(_mean(squares))
    ordered, last = np.sort(y, axis=1), (~np.isnan(y)).sum(axis=1) - 1
    yield "sd", sd * np.sqrt((last + 1) / last)
    yield "skewness", _mean(squares * deviation) / sd**3
    for name, level in (("5th percentile", 0.05), ("95th percentile", 0.95)):
        yield name, ordered[np.arange(len(y)), np.round(level * last).astype(int)]
    if support.lowest == 0 and support.is_closed:
        yield "share of zeros", (y == 0).sum(axis=1) / (last + 1)


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = a - a.mean(axis=1, keepdims=True), b - b.mean(axis=1, keepdims=True)
    return (a * b).mean(axis=1) / (a.std(axis=1) * b.std(axis=1))
