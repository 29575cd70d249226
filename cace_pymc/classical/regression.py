"""Covariate-adjusted contrasts: two-stage least squares, and least squares as its special case."""

import numpy as np

from cace_pymc.classical.moments import NO_COMPLIERS
from cace_pymc.classical.sandwich import (
    Estimate,
    Sides,
    centred,
    headcount,
    independent_units,
    summarise,
    undefined,
)
from cace_pymc.data.allocation import renumbered, sums_by
from cace_pymc.data.trial import Trial

_NEGLIGIBLE = 1e-10


def two_stage(trial: Trial, exposure: np.ndarray, sides: Sides) -> Estimate:
    """The effect of `exposure`, instrumented by being on the first side, given the covariates.

    Each randomisation stratum has its own intercept. The standard error is HC1, or CR1 when there
    are clusters, as in Stata.
    """
    used = sides[0] | sides[1]
    n = headcount(trial, used)
    if not all(side.any() for side in sides):
        return undefined("one of the groups compared has no outcomes", n)
    allocation = trial.allocation
    weights, stratum = (trial.counts * allocation.sampling)[used], allocation.stratum[used]
    columns = np.column_stack([centred(trial.outcome, used), exposure, sides[0]])[used]
    residuals, slopes = _partial_out(columns, trial.covariates[used], weights, renumbered(stratum))
    # A small stratum is one unit, so its intercept takes no variance from between units.
    rank = slopes + max(np.sum(~allocation.is_small[np.unique(stratum)]), 1)
    outcome, dose, instrument = residuals.T
    if n <= rank + 1 or weights @ instrument**2 <= _NEGLIGIBLE * n:
        return undefined("the covariates determine the arm, or leave no degrees of freedom", n)
    first_stage = weights @ (instrument * dose)
    if first_stage <= _NEGLIGIBLE * n:
        return undefined(f"given the covariates, {NO_COMPLIERS}", n)
    effect = weights @ (instrument * outcome) / first_stage
    units = independent_units(trial, used)
    correction = units / max(units - 1, 1) * (n - 1) / (n - rank - 1)
    influence = np.zeros(len(used))
    influence[used] = np.sqrt(correction) * instrument * (outcome - effect * dose) / first_stage
    found = summarise(trial, float(effect), allocation.sampling * influence, sides, True)
    return found._replace(df=min(found.df, n - rank - 1))


def _partial_out(
    columns: np.ndarray, covariates: np.ndarray, weights: np.ndarray, stratum: np.ndarray
) -> tuple[np.ndarray, int]:
    """Residuals on the strata and the covariates, and the number of slopes fitted.

    Covariates of full rank in the trial need not be so among two arms' complete cases.
    """
    spread = np.ptp(covariates, axis=0)
    varying = covariates[:, spread > 0]
    scaled = (varying - varying.mean(axis=0)) / spread[spread > 0]
    both = np.hstack([columns, scaled])
    both -= (sums_by(stratum, weights[:, None] * both) / sums_by(stratum, weights)[:, None])[
        stratum
    ]
    columns, design = np.hsplit(both, [columns.shape[1]])
    design = design[:, np.abs(design).max(axis=0) > _NEGLIGIBLE]
    root = np.sqrt(weights)[:, None]
    slopes, _, rank, _ = np.linalg.lstsq(root * design, root * columns, rcond=_NEGLIGIBLE)
    return columns - design @ slopes, int(rank)
