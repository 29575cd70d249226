"""Robust standard errors from influence values, with weights, strata and clusters.

An entry's influence is how far one more participant like it, of weight one, would move the
estimate. A "side" is a mask of the entries in one of the two groups that an estimate compares.
"""

from typing import NamedTuple

import numpy as np

from cace_pymc.data.allocation import sums_by
from cace_pymc.data.trial import Trial

Sides = tuple[np.ndarray, np.ndarray]


class Estimate(NamedTuple):
    value: float
    se: float
    df: float
    """Degrees of freedom of the t distribution behind the interval; inf for the normal."""
    n: int
    note: str = ""


def undefined(reason: str, n: int = 0) -> Estimate:
    return Estimate(np.nan, np.nan, np.nan, n, f"undefined: {reason}")


def headcount(trial: Trial, mask: np.ndarray) -> int:
    return int(trial.counts[mask].sum())


def independent_units(trial: Trial, mask: np.ndarray) -> int:
    """How many clusters, matched sets or else participants `mask` covers."""
    return trial.allocation.units.count(mask)


def inflate(trial: Trial, influence: np.ndarray, sides: Sides) -> np.ndarray:
    """Apply Bessel's correction within each side; NaN if a side has a single unit."""
    factor = np.zeros(len(influence))
    for side in sides:
        units = independent_units(trial, side)
        factor[side] = np.sqrt(units / (units - 1)) if units > 1 else np.nan
    return influence * factor


def _weighted(trial: Trial, influence: np.ndarray) -> np.ndarray:
    """Influence at each person's own weight, which strata make depend on everyone else's arm."""
    allocation, arms = trial.allocation, len(trial.arms)
    if not trial.randomisation_strata:
        return allocation.weight * influence
    cell, size = allocation.stratum * arms + trial.arm, allocation.chance.size
    mass = np.maximum(np.bincount(cell, allocation.mass, size), np.finfo(float).tiny)
    means = sums_by(cell, allocation.mass * influence, size) / mass
    arm_shares = np.bincount(trial.arm, allocation.mass) / allocation.mass.sum()
    between = (means.reshape(-1, arms) @ arm_shares)[allocation.stratum]
    # Centring takes one unit's variance from each cell, of which `between` gives a part back.
    in_cell = np.maximum(allocation.units.count_by(cell, size), 2)[cell]
    in_stratum = np.maximum(allocation.units.count_by(allocation.stratum, size), 2)
    restored = np.sqrt(in_cell * (1 - 1 / in_stratum[allocation.stratum]) / (in_cell - 1))
    within = restored * (influence - means[cell])
    return allocation.weight * within + allocation.sampling * between


def standard_error(trial: Trial, weighted_influence: np.ndarray) -> float:
    units = trial.allocation.units
    return float(np.sqrt(units.copies @ units.totals(weighted_influence) ** 2))


def degrees_of_freedom(trial: Trial, sides: Sides) -> float:
    """Satterthwaite's value for equal variances: units - 2 if balanced, and fewer if not."""
    units = np.array([independent_units(trial, side) for side in sides], dtype=float)
    if units.min() < 2:
        return np.nan
    df = (1 / units).sum() ** 2 / (1 / (units**2 * (units - 1))).sum()
    # A cluster with people on both sides, such as a centre, is still only one unit.
    return float(min(df, independent_units(trial, sides[0] | sides[1]) - 1))


def summarise(
    trial: Trial, value: float, influence: np.ndarray, sides: Sides, is_weighted: bool = False
) -> Estimate:
    """An estimate with its uncertainty, from influence values that are already inflated."""
    influence = influence if is_weighted else _weighted(trial, influence)
    n = headcount(trial, sides[0] | sides[1])
    se, df = standard_error(trial, influence), degrees_of_freedom(trial, sides)
    if np.isnan(se) or np.isnan(df):
        unit = "participant" if trial.cluster is None else "cluster"
        return Estimate(value, np.nan, np.nan, n, f"no standard error: a group has only one {unit}")
    if se <= 1e-10 * abs(value):
        return Estimate(value, np.nan, np.nan, n, "no standard error: no residual variation")
    return Estimate(value, se, df, n)


def centred(outcome: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The outcome less its median, and 0 where not used, so that a large offset costs no digits."""
    return np.where(used, outcome - np.median(outcome[used]), 0.0) if used.any() else 0.0 * used


def mean_gap(trial: Trial, values: np.ndarray, sides: Sides) -> tuple[float, np.ndarray]:
    """The first side's mean minus the second's, and its inflated influence values."""
    gap, influence = 0.0, np.zeros(len(values))
    for sign, side in zip((1, -1), sides, strict=True):
        n = trial.allocation.mass[side].sum()
        mean = trial.allocation.mass[side] @ values[side] / n
        gap += sign * float(mean)
        influence[side] = sign * (values[side] - mean) / n
    return gap, inflate(trial, influence, sides)


def mean_difference(trial: Trial, outcome: np.ndarray, sides: Sides) -> Estimate:
    """Compare two groups' recorded outcomes."""
    usable = ~np.isnan(outcome) & trial.allocation.present
    sides = sides[0] & usable, sides[1] & usable
    used = sides[0] | sides[1]
    if not all(side.any() for side in sides):
        return undefined("one of the groups compared has no outcomes", headcount(trial, used))
    return summarise(trial, *mean_gap(trial, centred(outcome, used), sides), sides)
