"""How time since treatment selects the effect that applies at a visit."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Clock:
    """Time in days, or in visits (1, 2, ...) with treatment falling just after a visit."""

    knots: np.ndarray
    """The times since treatment at which the effects are defined."""
    visit_times: np.ndarray
    """(participant, visit)."""
    immediate: bool = False

    @classmethod
    def of_visits(cls, people: int, visits: int) -> "Clock":
        knots = np.arange(1.0, visits + 1)
        return cls(knots, np.broadcast_to(knots, (people, visits)))

    def weights(self, lag: np.ndarray) -> np.ndarray:
        """(..., effect) weights: linear between knots, held after the last, zero before treatment.

        Up to the first knot the effect rises from zero, or is immediate.
        """
        at_knots = np.eye(len(self.knots))
        values = np.vstack([at_knots[0] * self.immediate, at_knots])
        times = np.append(0.0, self.knots)
        weights = np.stack([np.interp(lag, times, column) for column in values.T], axis=-1)
        return weights * (lag > 0)[..., None]

    def exposures(self, starts: np.ndarray, dose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct exposure matrices, and the index of each (participant, class).

        `starts` is the time of treatment (inf for never), and `dose` multiplies a person's effects.
        """
        calendars, calendar_of = np.unique(self.visit_times, axis=0, return_inverse=True)
        treated = np.isfinite(starts)
        parts = (calendar_of.reshape(-1, 1) * treated, starts, dose[:, None] * treated)
        distinct, index = np.unique(np.stack(parts, -1).reshape(-1, 3), axis=0, return_inverse=True)
        lag = calendars[distinct[:, 0].astype(int)] - distinct[:, [1]]
        return self.weights(lag) * distinct[:, 2, None, None], index.reshape(starts.shape)

    def typical_exposure(self, starts: np.ndarray) -> np.ndarray:
        """The mean (visit, effect) matrix at the scheduled times, over people with these starts."""
        distinct, people = np.unique(starts, return_counts=True)
        return np.average(self.weights(self.knots - distinct[:, None]), axis=0, weights=people)
