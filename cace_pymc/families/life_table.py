"""Counts of events and of people at risk, and the Kaplan-Meier and Aalen-Johansen estimates."""

from typing import Protocol

import numpy as np

from cace_pymc.families.base import Sample

CENSORED, EVENT, COMPETING = range(3)
"""The values of a status."""


class Curve(Protocol):
    def pseudo_values(
        self, at: np.ndarray, restricted: bool = False, cause: int = EVENT
    ) -> np.ndarray: ...


def _running(values: np.ndarray) -> np.ndarray:
    return np.append(0.0, np.cumsum(values))


class LifeTable:
    """Someone censored at an event's time was at risk of it. `mass` weights each person."""

    def __init__(self, time: np.ndarray, status: np.ndarray, mass: np.ndarray) -> None:
        self._time, self._status, self._mass = time, status, mass
        self.times = np.unique(time[(status != CENSORED) & (mass > 0)])
        """At which there are events, of any cause."""
        self._passed = self.passed(time)
        self.events = self._by_time(status != CENSORED)[1:]
        self.at_risk = self._by_time(1.0)[::-1].cumsum()[::-1][1:]
        self._steps = np.append(1.0, np.cumprod(np.maximum(1 - self.events / self.at_risk, 0)))

    @classmethod
    def of(cls, sample: Sample) -> "LifeTable":
        assert sample.status is not None
        return cls(sample.outcome, sample.status, sample.counts)

    def _by_time(self, counted: np.ndarray | float) -> np.ndarray:
        return np.bincount(self._passed, self._mass * counted, len(self.times) + 1)

    def events_of(self, cause: int) -> np.ndarray:
        return self._by_time(self._status == cause)[1:]

    def passed(self, time: np.ndarray) -> np.ndarray:
        """How many of `times` have come by then."""
        return np.searchsorted(self.times, time, side="right")

    def survival(self, time: np.ndarray) -> np.ndarray:
        """The chance of no event of any cause."""
        return self._steps[self.passed(time)]

    def _incidence(self, cause: int) -> np.ndarray:
        return _running(self._steps[:-1] * self.events_of(cause) / self.at_risk)

    def risk(self, time: np.ndarray, cause: int = EVENT) -> np.ndarray:
        """The cumulative incidence of one cause."""
        return self._incidence(cause)[self.passed(time)]

    def _area(self, steps: np.ndarray, time: np.ndarray) -> np.ndarray:
        starts, passed = np.append(0.0, self.times), self.passed(time)
        whole = _running(steps[:-1] * np.diff(starts))
        return whole[passed] + steps[passed] * (time - starts[passed])

    def pseudo_values(
        self, at: np.ndarray, restricted: bool = False, cause: int = EVENT
    ) -> np.ndarray:
        """(time, person): one less the cause's risk, or its area, plus each person's influence.

        They average to the estimate, and with no censoring they are each person's own value.
        """
        risk, left = self._incidence(cause), self.at_risk - self.events
        per_event = np.divide(1, left, out=np.zeros(len(left)), where=left > 1e-9 * self.at_risk)
        # The influence on the risk at t is gained(t) - risk(t) * spared(t), each summed up to t.
        of_cause, of_any = self._steps[:-1] / self.at_risk, risk[1:] * per_event
        hazard, own_hazard = self.events / self.at_risk, self.events_of(cause) / self.at_risk
        expected_gain = _running(of_cause * own_hazard + of_any * hazard)
        expected_spared = _running(per_event * hazard)

        def at_own_time(values: np.ndarray, had: np.ndarray) -> np.ndarray:
            return had * np.append(0.0, values)[self._passed]

        had_any = self._status != CENSORED
        gained = at_own_time(of_cause, self._status == cause) + at_own_time(of_any, had_any)
        gained -= expected_gain[self._passed]
        spared = at_own_time(per_event, had_any) - expected_spared[self._passed]
        while_followed, at = risk * expected_spared - expected_gain, at[:, None]
        if not restricted:
            by_then = risk[self.passed(at)]
            influence = np.where(
                self._time <= at, gained - by_then * spared, while_followed[self.passed(at)]
            )
            return 1 - by_then - self._mass.sum() * influence
        followed, lost = np.minimum(self._time, at), self._area(risk, at)
        after = gained * (at - followed) - spared * (lost - self._area(risk, followed))
        return at - lost - self._mass.sum() * (self._area(while_followed, followed) + after)
