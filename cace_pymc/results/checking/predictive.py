"""Prior and posterior predictive draws in ArviZ's standard groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cace_pymc import _compat
from cace_pymc.likelihoods.base import Likelihood, Replicate
from cace_pymc.results.checking.for_arviz import recorded_outcomes
from cace_pymc.results.contract import Analysis
from cace_pymc.results.draws import (
    data_dataset,
    data_groups,
    parameter_dataset,
    spaced,
    with_quantities,
)
from cace_pymc.results.priors.replacement import draw_prior

_MOST_CELLS = 20_000_000


def affordable_draws(likelihood: Likelihood) -> int:
    """How many replicates of this trial fit comfortably in memory."""
    return max(_MOST_CELLS // likelihood.observed.outcome.size, 20)


def replicates(likelihood: Likelihood, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
    """One replicate for each theta, stacked along theta's leading axes."""
    drawn = [likelihood.simulate(draw, rng) for draw in theta.reshape(-1, theta.shape[-1])]
    return _stacked(drawn, theta)


def comparables(
    likelihood: Likelihood, theta: np.ndarray, rng: np.random.Generator, with_strata: bool = False
) -> list[Replicate]:
    """The two halves of `Likelihood.comparable`, each stacked over the draws."""
    pairs = [likelihood.comparable(draw, rng, with_strata) for draw in theta]
    halves = [_stacked(half, theta) for half in zip(*pairs, strict=True)]
    return halves if with_strata else [half._replace(stratum=None) for half in halves]


def _stacked(drawn: Sequence[Replicate], theta: np.ndarray) -> Replicate:
    return Replicate(
        **{
            name: np.reshape([getattr(one, name) for one in drawn], theta.shape[:-1] + first.shape)
            for name, first in drawn[0].parts().items()
        }
    )


def posterior_predictive(
    likelihood: Likelihood, theta: np.ndarray, like: xr.Dataset, draws: int, rng: Any
) -> xr.Dataset:
    """Replicates from evenly spaced draws of every chain, labelled as the draws in `like` are."""
    kept = spaced(theta.shape[1], -(-draws // len(theta)))
    dataset = data_dataset(likelihood, replicates(likelihood, theta[:, kept], rng))
    dataset = dataset.assign(recorded_outcomes(likelihood, theta[:, kept], rng))
    return dataset.assign_coords(chain=like["chain"].to_numpy(), draw=like["draw"].to_numpy()[kept])


def prior_predictive(analysis: Analysis, draws: int, rng: np.random.Generator) -> Any:
    likelihood = analysis.likelihood
    theta = draw_prior(analysis, draws, rng)
    # Diffuse priors reach values whose ratios overflow; the draws then say inf, as they should.
    with np.errstate(all="ignore"):
        prior = parameter_dataset(likelihood.layout, theta[None])
        prior, _ = with_quantities(prior, analysis.quantities(theta))
        predictive = data_dataset(likelihood, replicates(likelihood, theta[None], rng))
        predictive = predictive.assign(recorded_outcomes(likelihood, theta[None], rng))
    predictive = predictive.assign_coords(chain=prior["chain"], draw=prior["draw"])
    groups = {"prior": prior, "prior_predictive": predictive}
    return _compat.make_idata(groups | data_groups(likelihood))
