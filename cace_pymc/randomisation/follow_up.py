"""Outcomes whose follow-up is cut short, as one value for each person that averages rightly.

Within each arm and receipt, and given the covariates, how long someone is followed must say nothing
about their risk.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import fdtrc

from cace_pymc.data.allocation import renumbered
from cace_pymc.data.trial import Trial
from cace_pymc.families.base import Row
from cace_pymc.families.life_table import LifeTable
from cace_pymc.families.survival import Survival
from cace_pymc.randomisation.bootstrap import NeedsModel
from cace_pymc.randomisation.censoring import observed_groups
from cace_pymc.randomisation.comparison import FEWEST_EVENTS
from cace_pymc.randomisation.population import Population
from cace_pymc.randomisation.regression import NO_PENALTY, PLAIN_EVIDENCE, Regression

_NEGLIGIBLE_SHARE = 0.02


def pseudo_values(
    trial: Trial, label: np.ndarray, weight: np.ndarray, of: Callable[[LifeTable], np.ndarray]
) -> np.ndarray:
    """(measure, entry), from Kaplan and Meier's estimate under each label; NaN if not recorded."""
    assert trial.status is not None
    mass, by_entry = trial.counts * weight, None
    for group in np.unique(label[trial.seen & (mass > 0)]):
        rows = trial.seen & (label == group) & (weight > 0)
        values = of(LifeTable(trial.outcome[rows], trial.status[rows], mass[rows]))
        by_entry = np.full((len(values), len(label)), np.nan) if by_entry is None else by_entry
        by_entry[:, rows] = values
    return np.asarray(by_entry)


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
    for group in np.unique(label[mass > 0]):
        rows = (label == group) & (mass > 0)
        time = trial.outcome[rows]
        left = mass[rows].sum() * LifeTable(time, trial.status[rows], mass[rows]).survival(
            time.max()
        )
        if left > _NEGLIGIBLE_SHARE * mass[trial.arm == trial.arm[rows][0]].sum():
            ends.append(time.max())
    return min(ends)


def require_records(trial: Trial, row: Row, among: np.ndarray, until: float) -> None:
    had_event = (trial.status == row.cause) & (trial.outcome <= row.time)
    had_event &= among & trial.allocation.present
    if np.bincount(trial.arm, trial.counts * had_event).min() < FEWEST_EVENTS:
        raise NeedsModel(f"An arm has fewer than {FEWEST_EVENTS} events by then.")
    if row.time > until:
        raise NeedsModel("Among the treated or untreated of one arm, nobody is followed so long.")


def _relative_exposure(
    exposure: np.ndarray, x: np.ndarray, cell: np.ndarray, mass: np.ndarray
) -> tuple[np.ndarray, Regression]:
    """Over what the covariates lead one to expect, scaled to average one in each cell."""
    given = x, cell, cell.max() + 1
    penalty = np.full(x.shape[1], NO_PENALTY)
    relative = np.exp(Regression(*given, mass, penalty).fit(np.log(exposure)[:, None])[2][:, 0])
    relative *= (np.bincount(cell, mass) / np.bincount(cell, mass * relative))[cell]
    return relative, Regression(*given, mass * relative, penalty)


def _differs_between(stratum: np.ndarray, values: np.ndarray, counts: np.ndarray) -> bool:
    """By the F test of a one-way analysis of variance."""
    sizes = np.bincount(stratum, counts)
    means = (np.bincount(stratum, counts * values) / sizes)[stratum]
    between = counts @ (means - np.average(values, weights=counts)) ** 2
    within, df = counts @ (values - means) ** 2, (len(sizes) - 1, sizes.sum() - len(sizes))
    if min(df) < 1 or between < 1e-9:
        return False
    return bool(fdtrc(*df, between / df[0] / max(within / df[1], 1e-300)) < PLAIN_EVIDENCE)


def rates(population: Population, label: np.ndarray | None = None) -> np.ndarray:
    """Values that average to each group's events over its exposure, given covariates and strata.

    People count as long as they were followed, against others like them, so either the regression
    of the rate or that of the exposure must be right. With `label`, those groups alone are used.
    """
    trial, is_adjusted = population.trial, label is None
    assert trial.exposure is not None
    label = observed_groups(trial) if label is None else label
    values, mass = trial.outcome / trial.exposure, trial.counts * population.weight
    for arm in range(len(trial.arms)):
        rows = trial.seen & (trial.arm == arm) & (mass > 0)
        given = trial.exposure[rows], population.x[rows, : None if is_adjusted else 0]
        cell, stratum = renumbered(label[rows]), renumbered(population.allocation.stratum[rows])
        relative, fit = _relative_exposure(*given, cell, mass[rows])
        # Many small strata are not among the covariates.
        if is_adjusted and _differs_between(stratum, np.log(relative), trial.counts[rows]):
            within = renumbered(cell * (stratum.max() + 1) + stratum)
            relative, fit = _relative_exposure(*given, within, mass[rows])
        population.stretch[rows] = np.maximum(population.stretch[rows], relative)
        values[rows] += fit.fit(values[rows, None])[2][:, 0] * (relative - 1)
    return values
