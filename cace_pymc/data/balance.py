"""Covariates that differ between arms by more than randomisation explains."""

import numpy as np
from scipy.special import ndtr

from cace_pymc.data.allocation import Allocation, Units, sums_by
from cace_pymc.data.terms import Terms

_LEVEL = 0.001


def arm_predictors(
    terms: Terms,
    arm: np.ndarray,
    counts: np.ndarray,
    cluster: np.ndarray | None,
    allocation: Allocation,
) -> tuple[str, ...]:
    """By a score test of each term against each arm, within strata, with Bonferroni's limit."""
    if not terms.names:
        return ()
    stratum, mass = allocation.stratum, counts * allocation.sampling
    sizes = np.maximum(np.bincount(stratum, mass), np.finfo(float).tiny)
    x = (terms.matrix - terms.matrix[0]) / np.ptp(terms.matrix, axis=0)
    x -= (sums_by(stratum, mass[:, None] * x) / sizes[:, None])[stratum]
    x = allocation.sampling[:, None] * np.where(np.abs(x) > 1e-9, x, 0.0)
    units, arms = _randomised_units(arm, counts, cluster), allocation.chance.shape[1]
    # Centring within a stratum takes one unit's worth of its variance.
    in_stratum = np.maximum(units.count_by(stratum, len(sizes)), 2)[stratum]
    unbiased = np.sqrt(in_stratum / (in_stratum - 1))
    largest = np.zeros(len(terms.names))
    for active in range(1, arms):
        chance = allocation.chance[stratum, active]
        scores = units.totals(((arm == active) - chance)[:, None] * x)
        spreads = units.totals((unbiased * np.sqrt(chance * (1 - chance)))[:, None] * x)
        # With unequal arms, either variance alone is too small for some rare category.
        variance = np.maximum(units.copies @ scores**2, units.copies @ spreads**2)
        z = np.abs(units.copies @ scores) / np.sqrt(np.maximum(variance, np.finfo(float).tiny))
        largest = np.maximum(largest, z)
    p_values = 2 * ndtr(-largest) * len(largest) * (arms - 1)
    return tuple(name for name, p in zip(terms.names, p_values, strict=True) if p < _LEVEL)


def _randomised_units(arm: np.ndarray, counts: np.ndarray, cluster: np.ndarray | None) -> Units:
    clusters = Units(counts, cluster)
    is_nested = clusters.count_by(arm, arm.max() + 1).sum() == clusters.copies.sum()
    return clusters if is_nested else Units(counts, None)
