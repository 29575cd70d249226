"""Counts of events and of people at risk, and Kaplan and Meier's estimate."""

from typing import Protocol

import numpy as np

from cace_pymc.families.base import Sample


class Curve(Protocol):
    def pseudo_values(self, at: np.ndarray, restricted: bool = False) -> np.ndarray: ...


class LifeTable:
    """Someone censored at an event's time was at risk of it. `mass` weights each person."""

    def __init__(self, time: np.ndarray, status: np.ndarray, mass: np.ndarray) -> None:
        self._time, self._status, self._total = time, status, mass.sum()
        self.times = np.unique(time[(status == 1) & (mass > 0)])
        """At which there are events."""
        self._passed, size = self.passed(time), len(self.times) + 1
        self.events = np.bincount(self._passed, mass * status, size)[1:]
        self.at_risk = np.bincount(self._passed, mass, size)[::-1].cumsum()[::-1][1:]
        self._steps = np.append(1.0, np.cumprod(np.maximum(1 - self.events / self.at_risk, 0)))

    @classmethod
    def of(cls, sample: Sample) -> "LifeTable":
        assert sample.status is not None
        return cls(sample.outcome, sample.status, sample.counts)

    def passed(self, time: np.ndarray) -> np.ndarray:
        """How many of `times` have come by then."""
        return np.searchsorted(self.times, time, side="right")

    def survival(self, time: np.ndarray) -> np.ndarray:
        return self._steps[self.passed(time)]

    def _area(self, steps: np.ndarray, time: np.ndarray) -> np.ndarray:
        starts, passed = np.append(0.0, self.times), self.passed(time)
        whole = np.append(0.0, np.cumsum(steps[:-1] * np.diff(starts)))
        return whole[passed] + steps[passed] * (time - starts[passed])

    def pseudo_values(self, at: np.ndarray, restricted: bool = False) -> np.ndarray:
        """(time, person): survival, or the restricted mean, plus each person's influence on it.

        They average to the estimate, and with no censoring they are each person's own value.
        """
        left = self.at_risk - self.events
        per_event = np.divide(1, left, out=np.zeros(len(left)), where=left > 1e-9 * self.at_risk)
        expected = np.append(0.0, np.cumsum(per_event * self.events / self.at_risk))
        in_all = self._status * np.append(0.0, per_event)[self._passed] - expected[self._passed]
        at = at[:, None]
        if not restricted:
            excess = np.where(self._time <= at, in_all, -expected[self.passed(at)])
            return self.survival(at) * (1 - self._total * excess)
        followed, mean = np.minimum(self._time, at), self._area(self._steps, at)
        after = in_all * (mean - self._area(self._steps, followed))
        return mean + self._total * (self._area(self._steps * expected, followed) - after)
