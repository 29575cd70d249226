"""A prior on one effect. Normal and Cauchy priors are Student's t at either end of its df."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from cace_pymc.parameters.priors import Prior


class Student(NamedTuple):
    nu: float
    mu: float
    sigma: float

    @classmethod
    def of(cls, prior: Prior) -> "Student":
        nu = {"Normal": [np.inf], "Cauchy": [1.0]}.get(prior.family, [])
        return cls(*nu, *(own.item() for own in prior.arguments.values()))

    @property
    def sd(self) -> float:
        return self.sigma / np.sqrt(1 - 2 / self.nu) if self.nu > 2 else np.inf

    def quantile(self, level: Any) -> np.ndarray:
        z = ndtri(level) if self.nu == np.inf else stdtrit(self.nu, level)
        return self.mu + self.sigma * z

    def spaced(self, count: int) -> np.ndarray:
        """Evenly spaced quantiles, which stand for draws and have no Monte Carlo error."""
        return self.quantile((np.arange(count) + 0.5) / count)

    def log_density(self, x: Any) -> Any:
        """Less a constant, in NumPy or PyTensor."""
        squared = ((x - self.mu) / self.sigma) ** 2
        return (
            -squared / 2 if self.nu == np.inf else -(self.nu + 1) / 2 * np.log1p(squared / self.nu)
        )
