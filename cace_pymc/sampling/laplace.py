"""A normal approximation at the posterior's mode, in whose coordinates the sampler can move.

It changes only how fast the chains mix. Learning the same correlations during warm-up would take
most of a fit's gradients.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cace_pymc.likelihoods.compiled import Compiled
from cace_pymc.parameters.layout import Layout
from cace_pymc.sampling.threads import one_thread

_STARTS, _MOST_STEPS, _STEP, _VARIANCE_STEP = 3, 500, 1e-5, 1e-3
_NEGLIGIBLE_MODE, _SAME_MODE = 30.0, 1.0
"""In log density below the best, and in sds from it."""
_LEAST_CURVATURE, _NOTABLE_LOG_CURVATURE = 0.02, 0.3
_MOST_PARAMETERS, _MOST_CELLS = 2500, 200_000
"""In `directions`, so that using them costs less than a gradient."""
Density = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Laplace(NamedTuple):
    """The sampler's position is stretched along `directions`, multiplied by `scale` and added to
    `centre`. With the `bends`, that gives the parameters in their units."""

    centre: np.ndarray
    scale: np.ndarray
    directions: np.ndarray
    """(direction, element), orthonormal."""
    stretch: np.ndarray
    pivots: np.ndarray = np.empty(0, dtype=int)
    bends: np.ndarray = np.empty((0, 0))
    """(pivot, element): how far the others move with the square of each folded sd. On a logit or
    log scale intercepts follow it along a curve, which no linear change could straighten."""
    is_only_mode: bool = False

    def position_of(self, offset: np.ndarray) -> np.ndarray:
        """Of parameters that lie this far from the centre."""
        scaled = offset / self.scale
        return scaled + ((1 / self.stretch - 1) * (self.directions @ scaled)) @ self.directions

    def start(self, seed: int) -> np.ndarray:
        """Around the mode; or scattered, if chains may have another to reveal."""
        scatter = np.random.default_rng(seed).uniform(-1, 1, len(self.centre))
        return 2 * scatter if self.is_only_mode else self.position_of(scatter - self.centre)


def _from_curvature(centre: np.ndarray, curvature: np.ndarray) -> Laplace:
    scale = np.maximum(np.abs(np.diag(curvature)), _LEAST_CURVATURE) ** -0.5
    values, vectors = np.linalg.eigh((curvature + curvature.T) * np.outer(scale / 2, scale))
    values = np.maximum(np.abs(values), _LEAST_CURVATURE * scale**2 @ vectors**2)
    extremity = np.abs(np.log(values))
    kept = np.argsort(-extremity)[: _MOST_CELLS // len(centre)]
    kept = kept[extremity[kept] > _NOTABLE_LOG_CURVATURE]
    return Laplace(centre, scale, vectors.T[kept], values[kept] ** -0.5)


def _mode(density: Density, start: np.ndarray) -> tuple[float, np.ndarray]:
    from scipy.optimize import minimize

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(position)
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (1e100, 0 * position)

    options = {"maxiter": _MOST_STEPS, "ftol": 1e-9, "maxcor": 30}
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    return -found.fun, found.x


def _held(layout: Layout) -> np.ndarray:
    """The sds of any latents. At a joint mode they would grow, and their latents shrink."""
    is_held = np.zeros(layout.size, dtype=bool)
    for name in layout.parameters.keys() - layout.adjustable:
        is_held[layout.slices.get(f"{name.removesuffix('_z')}_sd", slice(0))] = True
    return is_held


def _curvature(density: Density, centre: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    curvature, slope = np.eye(len(centre)), density(centre)[1]
    for k in np.flatnonzero(is_free):
        curvature[k] = (slope - density(centre + _STEP * curvature[k])[1]) / _STEP
    return curvature


def _bent(
    likelihood: Compiled, density: Density, centre: np.ndarray, curvature: np.ndarray
) -> Laplace:
    """The others follow each folded sd along the ridge that runs through the mode."""
    layout, elements = likelihood.layout, np.arange(len(centre))
    pivots = np.concatenate([elements[layout.slices[name]] for name in likelihood.folded])
    others, origin = ~np.isin(elements, pivots), 1 / layout.unit[pivots]
    sds, slope = centre[pivots] + origin, density(centre)[1]
    bends = np.zeros((len(pivots), len(centre)))
    for bend, pivot, sd in zip(bends, pivots, sds, strict=True):
        step = np.copysign(np.sqrt(sd**2 + _VARIANCE_STEP), sd) - sd
        pull = (density(centre + step * (elements == pivot))[1] - slope) / _VARIANCE_STEP
        bend[others] = np.linalg.lstsq(curvature[np.ix_(others, others)], pull[others])[0]

    def straightened(position: np.ndarray) -> tuple[float, np.ndarray]:
        moved = position[pivots] + origin
        value, gradient = density(position + (moved**2 - sds**2) @ bends)
        gradient[pivots] += 2 * moved * (bends @ gradient)
        return value, gradient

    found = _curvature(straightened, centre, np.ones(len(centre), dtype=bool))
    if not np.isfinite(found).all():
        return _from_curvature(centre, curvature)
    return _from_curvature(centre, found)._replace(pivots=pivots, bends=bends)


def approximation(likelihood: Compiled, whole: Density, seed: int) -> Laplace | None:
    """Of the log posterior. None if no mode was found, or there are too many parameters."""
    if likelihood.layout.size > _MOST_PARAMETERS:
        return None
    layout = likelihood.layout
    is_free = ~_held(layout)
    starts = np.random.default_rng(seed).uniform(-0.5, 0.5, (_STARTS, layout.size)) * is_free

    def density(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = whole(position)
        return value, gradient * is_free

    # One thread, so that a seed repeats whatever the number of cores.
    with one_thread():
        modes = sorted((_mode(density, start) for start in starts), key=lambda own: -own[0])
        best, centre = modes[0]
        curvature = _curvature(density, centre, is_free)
        if not (best > -1e99 and np.isfinite(curvature).all()):
            return None
        guide = _from_curvature(centre, curvature)
        if likelihood.folded:
            guide = _bent(likelihood, density, centre, curvature)
    distances = [
        np.abs(guide.position_of(_unsigned(likelihood, other, centre))).max()
        for value, other in modes
        if value > best - _NEGLIGIBLE_MODE
    ]
    return guide._replace(is_only_mode=max(distances) < _SAME_MODE)


def _unsigned(likelihood: Compiled, position: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Their difference, where the sign of a folded sd does not count."""
    difference, layout = position - centre, likelihood.layout
    for part in (layout.slices[name] for name in likelihood.folded):
        origin = 1 / layout.unit[part]
        difference[part] = np.abs(position[part] + origin) - np.abs(centre[part] + origin)
    return difference
