"""Further priors on linear functions of theta, which guide the sampler towards a target."""

from typing import NamedTuple

import numpy as np

from cace_pymc.parameters.layout import Layout
from cace_pymc.parameters.student import Student


class Pull(NamedTuple):
    slopes: dict[str, np.ndarray]
    """(function, element), by parameter. Latents have none, so they can be integrated out."""
    priors: list[Student]

    def matrix(self, layout: Layout) -> np.ndarray:
        found = np.zeros((len(self.priors), layout.size))
        for name, slopes in self.slopes.items():
            found[:, layout.slices[name]] = slopes
        return found

    def log_density(self, layout: Layout, theta: np.ndarray) -> np.ndarray:
        values = theta @ self.matrix(layout).T
        return np.sum([own.log_density(values[:, k]) for k, own in enumerate(self.priors)], axis=0)


NO_PULL = Pull({}, [])
