"""The model's posterior under `cace_prior`, by importance resampling.

A kernel knows no CACE. So the sampler is pulled by a prior on a linear stand-in for each, and
weights then make up the difference exactly.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import softmax

from cace_pymc.results.priors.replacement import ReplacedPrior
from cace_pymc.results.tables.summaries import pooled
from cace_pymc.sampling.pull import Pull

Draws = tuple[np.ndarray, xr.Dataset]
_ENOUGH, _MOST_ROUNDS = 0.8, 3
_FEWEST_FOR_A_STAND_IN = 100


def _efficiency(log_weights: np.ndarray) -> float:
    return 1 / (softmax(log_weights) ** 2).sum() / len(log_weights)


def _pull(prior: ReplacedPrior, theta: np.ndarray, log_weights: np.ndarray) -> Pull:
    """Linear about the draws that are most like the target's."""
    while len(theta) * _efficiency(log_weights) < min(_FEWEST_FOR_A_STAND_IN, len(theta) / 2):
        log_weights = 0.7 * log_weights
    layout, weights = prior.layout, softmax(log_weights)
    parts = {name: np.arange(layout.size)[layout.slices[name]] for name in layout.adjustable}
    elements = np.concatenate(list(parts.values()))
    slopes = prior.slopes(weights @ theta, elements)
    errors = prior.caces(theta) - theta[:, elements] @ slopes.T
    means = weights @ errors
    variances = weights @ (errors - means) ** 2
    by_name = np.split(slopes, np.cumsum([len(own) for own in parts.values()])[:-1], axis=1)
    priors = [
        own._replace(mu=own.mu - mean, sigma=np.sqrt(own.sigma**2 + variance))
        for own, mean, variance in zip(prior.priors, means, variances, strict=True)
    ]
    return Pull(dict(zip(parts, by_name, strict=True)), priors)


def _resampled(theta: np.ndarray, log_weights: np.ndarray, seed: int) -> np.ndarray:
    """Systematically and within chains. Repeats stay together, so the diagnostics count them."""
    rng, draws = np.random.default_rng(seed), theta.shape[1]
    totals = softmax(log_weights.reshape(theta.shape[:2]), axis=1).cumsum(axis=1)
    places = (np.searchsorted(own, (np.arange(draws) + rng.random()) / draws) for own in totals)
    return np.array(
        [chain[own.clip(max=draws - 1)] for chain, own in zip(theta, places, strict=True)]
    )


def under_the_prior(
    prior: ReplacedPrior, alone: Draws, sample: Callable[[Pull], Draws], seed: int
) -> Draws:
    """`alone` are the draws under the default priors."""
    (theta, statistics), tried = alone, []
    log_weights = prior.log_weights(pooled(theta))
    for _ in range(_MOST_ROUNDS):
        tried.append((theta, statistics, log_weights))
        if _efficiency(log_weights) >= _ENOUGH:
            break
        pull = _pull(prior, pooled(theta), log_weights)
        theta, statistics = sample(pull)
        log_weights = prior.log_weights(pooled(theta)) - pull.log_density(
            prior.layout, pooled(theta)
        )
    tried.append((theta, statistics, log_weights))
    theta, statistics, log_weights = max(tried, key=lambda own: _efficiency(own[2]))
    # The sampler's density is not that of the draws that are kept.
    return _resampled(theta, log_weights, seed), statistics.drop_vars(
        ["lp", "logp"], errors="ignore"
    )
