"""Families with no fixed shape.

Each has a profile: a log chance for each bin, or a log hazard for each interval. All strata share
one, and each stratum and treatment adds features of its own.
"""

import copy
from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from cace_pymc.families.base import OutcomeFamily, Sample, Values


class Basis(NamedTuple):
    labels: list[str]
    values: np.ndarray
    """(feature, bin)."""
    sd: np.ndarray
    """Of each feature's prior."""


def polynomials(x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(degree, bin) from degree 1, orthonormal over `shares`. Powers of x would lose digits."""
    found = np.ones((len(x), len(x)))
    for degree in range(1, len(x)):
        own = x * found[degree - 1]
        for _ in range(2):
            own -= (found[:degree] @ (shares * own)) @ found[:degree]
        found[degree] = own / np.sqrt(shares @ own**2)
    return found[1:]


def by_degree(values: np.ndarray, first: int, sd: Any = None) -> Basis:
    """By default a higher degree has a narrower prior, which smooths."""
    degrees = np.arange(first, first + len(values))
    return Basis([f"degree {k}" for k in degrees], values, 1 / degrees if sd is None else sd)


class Profiled(OutcomeFamily):
    """`p["profile"]` has the bins last. Its attributes are set by `fitted_to`."""

    has_profile = True
    points: np.ndarray
    offset: np.ndarray
    """The profile of the pooled trial."""
    shared: Basis
    own: Basis
    effects_have_shapes = True
    width: int
    """How many numbers `measures` handles for each value of eta."""

    def fitted_to(self, sample: Sample, options: Any) -> Self:
        if hasattr(self, "offset"):
            return self
        fitted = copy.copy(self)
        fitted._adapt(sample, options)
        return fitted

    @abstractmethod
    def _adapt(self, sample: Sample, options: Any) -> None: ...

    @abstractmethod
    def kernel_data(self, y: np.ndarray, status: np.ndarray | None) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def measures(self, eta: np.ndarray, p: Values) -> np.ndarray:
        """The expectations that `compare` needs, on a new last axis."""

    def mean_graph(self, eta: Any, p: Values) -> Any:
        return None

    @abstractmethod
    def residuals(
        self, y: np.ndarray, eta: np.ndarray, p: Values, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fitted values, and each record's randomised quantile."""
