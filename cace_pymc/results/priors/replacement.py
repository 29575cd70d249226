"""The model's prior with `cace_prior` in place of the default one on `effect`.

Each main CACE is a function of the parameters, and rises along one direction of `effect`. Changing
variables along those directions turns its prior into a factor on the default prior.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cace_pymc.estimands.keys import possible_range
from cace_pymc.parameters.student import Student
from cace_pymc.results.contract import Analysis

_STEP = 1e-4
"""In the sampler's units."""
_BISECTIONS, _REACH = 36, 12.0


class ReplacedPrior:
    def __init__(self, analysis: Analysis, offsets: Any = 0.0) -> None:
        """`offsets` are what `missing_shift` will add to the model's CACEs."""
        self._analysis, self.layout = analysis, analysis.likelihood.layout
        self._rows, self._effect = list(analysis.cace_priors), self.layout.slices["effect"]
        given = list(map(Student.of, analysis.cace_priors.values()))
        pairs = zip(given, np.broadcast_to(offsets, len(given)), strict=True)
        self.priors = [prior._replace(mu=prior.mu - offset) for prior, offset in pairs]

    def caces(self, theta: np.ndarray) -> np.ndarray:
        """(draw, CACE)."""
        with np.errstate(all="ignore"):
            effects = self._analysis.quantities(theta).estimand
        return np.column_stack([effects[row].draws for row in self._rows])

    def slopes(self, point: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """(CACE, element): the derivatives at one theta."""
        points, steps = np.tile(point, (len(elements) + 1, 1)), _STEP * self.layout.unit[elements]
        points[np.arange(len(elements)), elements] += steps
        values = self.caces(points)
        return (values[:-1] - values[-1]).T / steps

    @cached_property
    def _directions(self) -> np.ndarray:
        """(CACE, element of `effect`), in the sampler's units."""
        elements = np.arange(self.layout.size)[self._effect]
        slopes = abs(self.slopes(self.layout.start, elements))
        is_its_own = (slopes == slopes.max(axis=0)) & (slopes > 1e-6 * slopes.max(axis=1)[:, None])
        return is_its_own * self.layout.unit[self._effect]

    def factor(self, effect: Any, caces_at: Callable[[np.ndarray], Any]) -> Any:
        """The log factor for (..., element) values of `effect`, in NumPy or PyTensor.

        `caces_at` gives the (..., CACE) values after a change to those.
        """
        default = self.layout.parameters["effect"]
        mu, sd = (
            np.broadcast_to(v, default.shape).ravel() for v in default.prior.arguments.values()
        )
        axes = self._directions / sd
        along = ((effect - mu) / sd) @ (axes / np.linalg.norm(axes, axis=1)[:, None]).T
        step = _STEP * self._directions.sum(axis=0)
        caces = caces_at(0 * step)
        jacobian = np.log(abs(caces_at(step) - caces) + np.finfo(float).tiny)
        own = sum(prior.log_density(caces[..., k]) for k, prior in enumerate(self.priors))
        return own + (along**2 / 2 + jacobian).sum(axis=-1)

    def log_weights(self, theta: np.ndarray) -> np.ndarray:
        def caces_at(change: np.ndarray) -> np.ndarray:
            return self.caces(self._moved(theta, change))

        return self.factor(theta[:, self._effect], caces_at)

    def _moved(self, theta: np.ndarray, change: np.ndarray) -> np.ndarray:
        moved = theta.copy()
        moved[:, self._effect] += change
        return moved

    def draw_caces(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """(draw, CACE), within what is possible."""
        keys, found = self._analysis.effect_keys(), []
        for row, prior in zip(self._rows, self.priors, strict=True):
            low, high = possible_range(keys[row], self._analysis.trial)
            values = prior.spaced(20 * draws)
            found.append(rng.choice(values[(low <= values) & (values <= high)], draws))
        return np.column_stack(found)

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Theta. A CACE that the other parameters put out of reach is taken as near as can be."""
        theta = self.layout.draw_prior(draws, rng)
        wanted = self.draw_caces(draws, rng)
        low, high = np.full(wanted.shape, -_REACH), np.full(wanted.shape, _REACH)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            moved = self._moved(theta, np.sinh(middle) @ self._directions)
            is_short = self.caces(moved) < wanted
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return moved


def draw_prior(analysis: Analysis, draws: int, rng: np.random.Generator) -> np.ndarray:
    if analysis.cace_priors:
        return ReplacedPrior(analysis).draw(draws, rng)
    return analysis.likelihood.layout.draw_prior(draws, rng)
