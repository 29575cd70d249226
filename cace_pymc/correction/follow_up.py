"""Outcomes whose follow-up is cut short, as one value for each person that averages rightly.

Within each arm and receipt, and given the covariates, how long someone is followed must say nothing
about their risk.
"""

from collections.abc import Callable

import numpy as np

from cace_pymc.correction.bootstrap import NotCorrectable
from cace_pymc.correction.censoring import observed_groups
from cace_pymc.correction.population import Population
from cace_pymc.correction.regression import NO_PENALTY, Regression
from cace_pymc.correction.scales import FEWEST_EVENTS
from cace_pymc.data.allocation import renumbered
from cace_pymc.data.trial import Trial
from cace_pymc.families.life_table import LifeTable
from cace_pymc.families.survival import Survival

_NEGLIGIBLE_SHARE = 0.02


def pseudo_values(
    trial: Trial, label: np.ndarray, weight: np.ndarray, of: Callable[[LifeTable], np.ndarray]
) -> np.ndarray:
    """(measure, entry), from Kaplan and Meier's estimate under each label; NaN if not recorded."""
    assert trial.status is not None
    mass, found = trial.counts * weight, None
    for own in np.unique(label[trial.seen & (mass > 0)]):
        rows = trial.seen & (label == own) & (weight > 0)
        values = of(LifeTable(trial.outcome[rows], trial.status[rows], mass[rows]))
        found = np.full((len(values), len(label)), np.nan) if found is None else found
        found[:, rows] = values
    return np.asarray(found)


def survival_records(
    population: Population, label: np.ndarray, points: np.ndarray | None
) -> np.ndarray:
    """The family's measures, or else survival at `points`."""
    trial, family = population.trial, population.trial.family
    assert isinstance(family, Survival)
    of = family.recorded_in if points is None else lambda table: table.pseudo_values(points)
    return pseudo_values(trial, label, population.weight, of)


def followed_until(trial: Trial, label: np.ndarray, among: np.ndarray) -> float:
    """The first time at which a group's curve stops with a sizeable part of its arm event-free."""
    assert trial.status is not None
    mass, ends = trial.allocation.mass * among * trial.seen, [np.inf]
    for own in np.unique(label[mass > 0]):
        rows = (label == own) & (mass > 0)
        time = trial.outcome[rows]
        left = mass[rows].sum() * LifeTable(time, trial.status[rows], mass[rows]).survival(
            time.max()
        )
        if left > _NEGLIGIBLE_SHARE * mass[trial.arm == trial.arm[rows][0]].sum():
            ends.append(time.max())
    return min(ends)


def require_records(trial: Trial, time: float, among: np.ndarray, until: float) -> None:
    had_event = among & trial.allocation.present & (trial.status == 1) & (trial.outcome <= time)
    if np.bincount(trial.arm, trial.counts * had_event).min() < FEWEST_EVENTS:
        raise NotCorrectable(f"An arm has fewer than {FEWEST_EVENTS} events by then.")
    if time > until:
        raise NotCorrectable(
            "Among the treated or untreated of one arm, nobody is followed so long."
        )


def rates(population: Population, label: np.ndarray | None = None) -> np.ndarray:
    """Values that average to each group's events over its exposure, given any covariates.

    With `label`, those are the groups, and covariates are not used.
    """
    trial, seen = population.trial, population.trial.seen
    assert trial.exposure is not None
    x = population.x[seen, : None if label is None else 0]
    cell = renumbered((observed_groups(trial) if label is None else label)[seen])
    mass, exposure = (trial.counts * population.weight)[seen], trial.exposure[seen]
    own = trial.outcome[seen] / exposure
    fit = Regression(x, cell, cell.max() + 1, mass * exposure, np.full(x.shape[1], NO_PENALTY))
    residuals, found = fit.fit(own[:, None])[2][:, 0], np.full(len(seen), np.nan)
    per_exposure = np.bincount(cell, mass) / fit.cell_mass
    found[seen] = own + residuals * (exposure * per_exposure[cell] - 1)
    return found
