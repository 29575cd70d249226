"""Variables on which ArviZ's own tools work: no gaps, and nobody whose record says nothing."""

import numpy as np
import xarray as xr

from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.results.checking.loo import Scorer
from cace_pymc.results.draws import RECORDED, SAMPLE_DIMS, recorded_array
from cace_pymc.results.progress import watched

_MOST_CELLS = 200_000_000


def recorded_outcomes(
    likelihood: Likelihood, theta: np.ndarray, rng: np.random.Generator
) -> dict[str, xr.DataArray]:
    """Replicates of the observed data's `recorded_outcome`, for theta (chain, draw, element)."""
    seen = ~np.isnan(likelihood.observed.outcome)
    drawn = [[likelihood.predict_recorded(draw, rng)[seen] for draw in chain] for chain in theta]
    return {RECORDED: recorded_array(likelihood, np.array(drawn))}


def log_likelihood(
    likelihood: Likelihood,
    score: Scorer,
    theta: np.ndarray,
    like: xr.Dataset,
    rng: np.random.Generator,
) -> xr.Dataset:
    """One value for each participant. A constant one is zero, and would break Pareto smoothing."""
    people = likelihood.trial.participants
    if theta[..., 0].size * people > _MOST_CELLS:
        raise ValueError(
            f"A value for each of {people:,} participants and each draw would not fit in memory. "
            "Use fit.loo(), which gives the same estimate, or fit with fewer draws."
        )
    by_row = np.array(
        [[score(draw, rng) for draw in chain] for chain in watched(theta, "Log-likelihoods")]
    )
    rows = likelihood.row_of_entry[likelihood.entry_of_participant]
    kept = np.flatnonzero(np.ptp(by_row, axis=(0, 1))[rows] > 1e-9)
    coords = {dim: like[dim].to_numpy() for dim in SAMPLE_DIMS} | {"informative_participant": kept}
    return xr.Dataset({"record": (tuple(coords), by_row[..., rows[kept]])}, coords)
