"""What the rest of the package can ask of an outcome distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from cace_pymc.families.links import Link
from cace_pymc.families.supports import Support
from cace_pymc.parameters.layout import Parameter

VALUE, D_ETA, D_SIGMA, D_SHAPE = range(4)
"""The first axis of a block function's output: the log density, then its derivatives."""

Block = Callable[[np.ndarray, np.ndarray, np.ndarray, float, np.ndarray], None]
"""(y[row], eta[stratum, row], log_sigma[stratum], log_shape, out[4, stratum, row]).

numba compiles it, so it may use only `math`, loops and the functions of `special.py`.
"""
Values = Mapping[str, Any]
"""`sigma` and the shape parameters by name."""


class Doubt(NamedTuple):
    """A check of whether the model's own effect means what it seems to."""

    check: str
    is_raised: bool
    finding: str
    remedy: str


class OutcomeFamily(ABC):
    name: str
    description: str
    """Completes "The outcome is ..."."""
    link: Link
    support: Support
    sigma_meaning: str | None = None
    """What `sigma` is, if the family has one. It can then differ by stratum."""
    shapes: tuple[Parameter, ...] = ()
    """Further parameters. A block function can have one."""
    block: Block | None = None
    """Without one, `fit()` samples the PyTensor graph."""

    @abstractmethod
    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        """In PyTensor. Like `eta`, `p` is on the link scales."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray: ...

    def cdf(self, y: np.ndarray, mu: np.ndarray, p: Values) -> np.ndarray:
        """Needed unless `normal_scores` is replaced."""
        raise NotImplementedError

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        """A typical member of the family, for the simulators."""
        return self.draw(rng, mu, self.typical)

    @property
    def typical(self) -> Values:
        return {shape.name: shape.to_natural(np.array(shape.start)) for shape in self.shapes}

    def variance(self, mu: np.ndarray, p: Values) -> np.ndarray | None:
        """Given if Pearson's residuals are the usual ones for this family."""
        return None

    def doubts(self, p: Values) -> list[Doubt]:
        """`p` holds posterior draws."""
        return []

    def normal_scores(
        self, y: np.ndarray, mu: np.ndarray, p: Values, rng: np.random.Generator
    ) -> np.ndarray:
        """Quantile residuals, randomised if discrete: standard normal under the model."""
        quantile = self.cdf(y, mu, p)
        if self.support.is_discrete:
            below = np.where(y < 1, 0.0, self.cdf(np.maximum(y - 1, 0), mu, p))
            quantile = below + rng.random(y.shape) * (quantile - below)
        return ndtri(np.clip(quantile, 1e-15, 1 - 1e-15))

    @property
    def is_available(self) -> bool:
        """False for a user's family read from a file, which holds no code."""
        return True

    def to_plain(self) -> Any:
        return self.name

    @property
    def link_scale(self) -> str:
        if self.link.name == "log":
            return "log rate" if self.support.is_discrete else "log mean"
        return "outcome" if self.link.is_identity else "log odds"

    @property
    def scales(self) -> tuple[str, ...]:
        """Those on which effects are reported."""
        if self.link.is_identity:
            return ("difference",)
        if self.support.is_binary:
            return "difference", "risk_ratio", "odds_ratio"
        return "difference", "rate_ratio" if self.support.is_discrete else "mean_ratio"

    def compare(self, treated: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
        """Two means on each of `scales`."""
        found = [treated - reference]
        if not self.link.is_identity:
            # A stratum with almost nobody in it can have a mean that rounds to 0 or 1.
            treated, reference = np.clip([treated, reference], 1e-100, self.link.ceiling - 1e-15)
            found.append(treated / reference)
        if "odds_ratio" in self.scales:
            found.append(treated / reference * (1 - reference) / (1 - treated))
        return found
