"""How parameters give each stratum's share, and its outcome under each arm."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Tie(NamedTuple):
    """The last stratum's log odds are those of two others added, plus a fixed log odds ratio."""

    strata: tuple[int, int]
    log_odds_ratio: float

    def extended(self, free: np.ndarray, axis: int, is_constant: bool = False) -> np.ndarray:
        """From the other strata's log odds against the first, or a part of them."""
        last = free.take(np.subtract(self.strata, 1), axis).sum(axis, keepdims=True)
        return np.concatenate([free, last + self.log_odds_ratio * is_constant], axis)


class Interaction(NamedTuple):
    """A parameter of (element, term) slopes that apply only in some strata or arms."""

    parameter: str
    weights: np.ndarray
    """(stratum, arm, element). They depend on the arm only through the treatment taken."""
    basis: np.ndarray
    """(covariate, term)."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.weights.shape[-1], self.basis.shape[-1]


@dataclass(frozen=True, eq=False)
class Cells:
    names: tuple[str, ...]
    takes: np.ndarray
    """(stratum, arm): the treatment taken."""
    coefficients: tuple[str, ...]
    """The parameters that `design` multiplies. They come first in theta."""
    design: np.ndarray
    """(group, stratum, arm, coefficient)."""
    offset: np.ndarray
    """(stratum, arm): effects of assignment that the user fixed."""
    response_of: np.ndarray
    """(stratum, arm): which element of `response` applies."""
    uptake: np.ndarray
    """How far a readiness to take treatment raises each stratum's log odds."""
    amount: np.ndarray
    """For each treatment: how far a therapist's or a centre's own effect acts on its takers."""
    sd_ratios: np.ndarray | None = None
    """(stratum, arm, element): the power of each `sd_ratio` in sigma."""
    tie: Tie | None = None
    interactions: tuple[Interaction, ...] = ()

    @property
    def complies(self) -> np.ndarray:
        return 1.0 * (np.ptp(self.takes, axis=1) > 0)
