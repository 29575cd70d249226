"""An effect as a numerator a over a divisor p, and the interval that inverts the test of a - b p.

This is Fieller's interval, or Anderson and Rubin's. It is the usual one when p is far from zero.
Every array here has the plain estimate first on its last axis, and then the draws.
"""

from dataclasses import dataclass

import numpy as np

WEAK_F = 10
"""The usual rule for a first-stage F."""
_LEAST_PART_OF_ESTIMATE = 0.2
_NEAR_ZERO = 0.05
_MOST_UNDETERMINED = 0.001
_PLAINLY = 0.975
_ROUNDING = 1e-9
_LARGEST_RATIO = 1e6
_FENCE = 1.5
"""On the log scale, in distances from the median to the 1st or 99th centile."""


def oriented(share: np.ndarray) -> int:
    """Monotonicity makes a share positive, unless the data plainly say otherwise."""
    return -1 if (share[1:] < 0).mean() > _PLAINLY else 1


def off_zero(share: np.ndarray) -> np.ndarray:
    """A share that is kept near its estimate, so that a ratio has a mean and an sd."""
    return share[0] * np.maximum(divided(share, share[0]), _LEAST_PART_OF_ESTIMATE)


def divided(numerator: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """NaN where the divisor is zero."""
    return numerator / np.where(np.abs(divisor) > _ROUNDING, divisor, np.nan)


def where_positive(share: np.ndarray) -> np.ndarray:
    """NaN in the draws that all but reach zero. Whatever is worked out from those is unknown."""
    kept = np.where(share > np.maximum(_NEAR_ZERO * share[..., :1], _ROUNDING), share, np.nan)
    kept[..., 0] = share[..., 0]
    return kept


@dataclass(frozen=True, eq=False)
class Quotient:
    """A draw with a NaN says nothing of the effect, and counts in both tails."""

    numerator: np.ndarray
    divisor: np.ndarray
    is_ratio: bool = False
    """Of two risks, odds or means, none of which can be negative."""

    @classmethod
    def of_function(
        cls, effect: np.ndarray, share: np.ndarray, is_ratio: bool = False
    ) -> "Quotient":
        """For an effect that is not a / p. It is unbounded if its share may be zero."""
        divisor = where_positive(oriented(share) * share)
        return cls(effect * divisor, divisor, is_ratio)

    def times(self, factor: float) -> "Quotient":
        return Quotient(self.numerator * factor, self.divisor, self.is_ratio)

    @property
    def values(self) -> np.ndarray:
        return divided(self.numerator, self.divisor)

    @property
    def estimate(self) -> float:
        """The plain ratio. One of risks is 0 or infinite if a risk's estimate is not above 0."""
        a, p = self.numerator[0], self.divisor[0]
        if self.is_ratio and min(a, p) <= _ROUNDING:
            return np.inf if a > _ROUNDING else 0.0 if p > _ROUNDING else np.nan
        return float(divided(a, p))

    @property
    def _is_known(self) -> np.ndarray:
        a, p = self.numerator[1:], self.divisor[1:]
        is_empty = (a == 0) & (np.abs(p) <= _ROUNDING)
        return np.isfinite(a) & np.isfinite(p) & ~is_empty

    @property
    def is_weak(self) -> bool:
        """Whether the divisor comes so near zero that the draws have no useful mean or sd."""
        if 1 - self._is_known.mean() > _MOST_UNDETERMINED or not np.isfinite(self.estimate):
            return True
        return not self.divisor[0] ** 2 > WEAK_F * np.nanvar(self.divisor[1:])

    @property
    def draws(self) -> np.ndarray:
        """Finite, and positive for a ratio, so that they can be plotted and summarised."""
        divisor = self.divisor if self.is_weak else off_zero(self.divisor)
        ratios = divided(self.numerator, divisor)[1:]
        if self.is_ratio:
            ratios = np.where(self.divisor[1:] <= _ROUNDING, _LARGEST_RATIO, ratios)
            ratios = np.clip(ratios, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        usable = np.isfinite(ratios)
        if not usable.any():
            return np.full(len(ratios), self.estimate if np.isfinite(self.estimate) else 0.0)
        ratios[~usable] = np.resize(ratios[usable], (~usable).sum())
        if self.is_ratio and not self.is_weak:
            # One draw of a risk near zero would otherwise decide the mean and the sd.
            low, middle, high = np.quantile(ratios, [0.01, 0.5, 0.99])
            ratios = np.clip(ratios, *(middle * (np.array([low, high]) / middle) ** _FENCE))
        return ratios

    def above(self, value: float) -> float:
        """The probability that the effect exceeds `value`. Ties and unknown draws count half."""
        gap = oriented(self.divisor) * (self.numerator - value * self.divisor)[1:]
        return float(np.where(self._is_known, np.sign(gap), 0).mean() + 1) / 2

    def limits(
        self, prob: float, low: float = -np.inf, high: float = np.inf
    ) -> tuple[float, float]:
        """The outer limits of the values from `low` to `high` that the test does not reject.

        If it rejects them all, the data contradict the assumptions, and the limits show that.
        """
        accepted = self._accepted(prob, low, high)
        if accepted is None and self.is_ratio and not np.isnan(self.estimate):
            return self.estimate, self.estimate
        return accepted or self._accepted(prob, -np.inf, np.inf) or (low, high)

    def is_possible(self, prob: float, low: float, high: float) -> bool:
        return self._accepted(prob, low, high) is not None

    def _accepted(self, prob: float, low: float, high: float) -> tuple[float, float] | None:
        known, tail = self._is_known, (1 - prob) / 2
        a, p = self.numerator[1:][known], self.divisor[1:][known]
        moves = np.abs(p) > _ROUNDING
        steps = a[moves] / p[moves]
        if known.all() and (p > _ROUNDING).all():
            starts, ends = np.quantile(steps, [[tail], [1 - tail]])
        else:
            # As b passes each a / p, that draw of a - b p changes its sign.
            order = np.argsort(steps)
            at_first = (p[moves] > 0).sum() + (a[~moves] > 0).sum()
            positive = at_first - np.append(0, np.sign(p[moves][order]).cumsum())
            kept = positive + (~known).sum() >= tail * len(known)
            kept &= positive <= (1 - tail) * len(known)
            edges = np.concatenate([[-np.inf], steps[order], [np.inf]])
            starts, ends = edges[:-1][kept], edges[1:][kept]
        inside = (ends >= low) & (starts <= high)
        if not inside.any():
            return None
        return float(max(starts[inside][0], low)), float(min(ends[inside][-1], high))


QuotientOrReason = Quotient | str
"""An effect from randomisation alone, or why there is none."""
