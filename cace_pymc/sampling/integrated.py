"""Sampling with latents integrated out, wherever a finer grid shows that to be accurate.

Thousands of latents make NUTS take long trajectories and mix slowly. Without them it moves freely,
and they are drawn afterwards. If no grid is accurate, they are sampled with everything else.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cace_pymc.likelihoods import latents
from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.likelihoods.compiled import Integral
from cace_pymc.likelihoods.compiling import compile_notice
from cace_pymc.likelihoods.failure import KernelUnavailable
from cace_pymc.sampling import nuts
from cace_pymc.sampling.pull import NO_PULL, Pull
from cace_pymc.sampling.settings import Settings

INTEGRATED = "latents_integrated_over"
"""An attribute of `sample_stats`, whose `lp` is then that of the other parameters alone."""
# An error in the log-likelihood with this sd moves a posterior mean by at most this many sds.
MOST_ERROR = 0.05
_DRAWS_CHECKED = 40
_MOST_LATENTS_KEPT = 5_000_000
_PILOT: dict[str, Any] = {"tune": 100, "draws": 20, "chains": 2, "progressbar": False}


def sample(
    likelihood: Likelihood, settings: Settings, pull: Pull = NO_PULL
) -> tuple[latents.Theta, xr.Dataset]:
    """As `nuts.sample`."""
    if not (integrals := likelihood.integrals()):
        return nuts.sample(likelihood, settings, pull)
    *candidates, finest = integrals
    with compile_notice("the likelihood", settings.progressbar):
        finest.value_and_gradient(finest.layout.start)
    own = replace(settings, fixed_tree_depth=finest.fixed_tree_depth)
    try:
        pilot: dict[str, Any] = _PILOT | ({"tune": 20} if finest.is_near_normal else {})
        theta = nuts.sample(candidates[0], replace(own, **pilot), pull)[0]
    except KernelUnavailable:
        raise
    except RuntimeError:
        # The integrand is too sharp for any chain to start.
        return nuts.sample(likelihood, settings, pull)
    # A grid is chosen with a margin, so that the draws made on it seldom have to be thrown away.
    remaining = iter(candidates)
    while integral := _first_accurate(remaining, finest, theta, MOST_ERROR / 2):
        theta, statistics = nuts.sample(integral, own, pull)
        if _first_accurate(iter([integral]), finest, theta, MOST_ERROR):
            seed, statistics = (
                settings.random_seed,
                statistics.assign_attrs({INTEGRATED: integral.description}),
            )
            draws = latents.Deferred(likelihood.layout, integral, theta, seed, settings.cores)
            is_large = integral.can_defer and np.prod(draws.shape) > _MOST_LATENTS_KEPT
            return draws if is_large else latents.whole(draws), statistics
    return nuts.sample(likelihood, settings, pull)


def _first_accurate(
    candidates: Iterator[Integral], finest: Integral, theta: np.ndarray, limit: float
) -> Integral | None:
    pooled = theta.reshape(-1, theta.shape[-1])
    points = pooled[np.linspace(0, len(pooled) - 1, _DRAWS_CHECKED).astype(int)]

    def values(integral: Integral) -> np.ndarray:
        return np.array([integral.value_and_gradient(point)[0] for point in points])

    exact = values(finest)
    with np.errstate(invalid="ignore"):
        return next((one for one in candidates if np.std(values(one) - exact) < limit), None)
