"""A time to an event, when censoring depends on the stratum (Frangakis and Rubin 1999).

Events and people at risk are unmixed separately, which gives each stratum its own life table.
"""

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.families.life_table import EVENT
from cace_pymc.families.survival import Survival
from cace_pymc.randomisation.censoring import Censoring
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.one_outcome.unmixing import Unmixing
from cace_pymc.randomisation.quotient import divided


class _Intervals:
    """Between the family's points. Within each, events fall as those of the whole trial do."""

    def __init__(self, trial: Trial) -> None:
        assert isinstance(trial.family, Survival)
        self.family, table = trial.family, trial.family.table
        self.ends = self.family.points
        self.widths = np.diff(self.ends, prepend=0)
        interval = np.searchsorted(self.ends, table.times)
        events = np.maximum(np.bincount(interval, table.events, len(self.ends)), 1e-300)
        cut_short = table.events * (self.ends[interval] - table.times)
        self.time_lost = np.bincount(interval, cut_short, len(self.ends)) / events
        self._by_then = np.append(0.0, np.cumsum(table.events / events[interval]))

    def followed(self, time: np.ndarray) -> np.ndarray:
        """(interval, entry): the share of the interval's events that came by each time."""
        reached, ends = (self._by_then[self.family.table.passed(t)] for t in (time, self.ends))
        return np.clip(reached - np.append(0.0, ends[:-1])[:, None], 0, 1)


def follow_up_records(trial: Trial, took: list[Completed]) -> list[Completed]:
    """Each treatment's indicator, and its products with each interval's events and risk set.

    Each cause has events of its own.
    """
    intervals, time = _Intervals(trial), np.nan_to_num(trial.outcome)
    ends_in = np.searchsorted(intervals.ends, time) == np.arange(len(intervals.ends))[:, None]
    events = [ends_in & trial.seen & (trial.status == cause) for cause in trial.family.causes]
    at_risk = np.maximum(intervals.followed(time) * trial.seen, np.any(events, axis=0))
    weights = Censoring(trial).by_treatment(intervals.ends - intervals.widths / 2)
    return took + [
        treatment * (weight[interval] * factors[interval])
        for factors in (*events, at_risk)
        for interval in range(len(factors))
        for treatment, weight in zip(took, weights, strict=True)
    ]


class _Curve:
    def __init__(self, intervals: _Intervals, hazards: np.ndarray) -> None:
        """`hazards` is (cause, interval, draw)."""
        self._intervals, everyone = intervals, np.ones_like(hazards[:, :1])
        left = np.cumprod(1 - np.minimum(hazards.sum(axis=0), 1), axis=0)
        risks = np.cumsum(hazards * np.vstack([everyone[0], left[:-1]]), axis=1)
        self._steps = np.concatenate([everyone, 1 - risks], axis=1)

    def pseudo_values(
        self, at: np.ndarray, restricted: bool = False, cause: int = EVENT
    ) -> np.ndarray:
        """(time, draw), at the ends of intervals."""
        intervals, steps = self._intervals, self._steps[cause - EVENT]
        if restricted:
            areas = steps[:-1].T * intervals.widths + np.diff(steps.T) * intervals.time_lost
            steps = np.vstack([0 * steps[0], areas.T.cumsum(axis=0)])
        return steps[np.searchsorted(intervals.ends, at, side="right")]


class AmongFollowed:
    """`means` are those of `follow_up_records`, as (arm, treatment taken, variable, draw)."""

    def __init__(
        self, trial: Trial, table: StrataTable, means: np.ndarray, points: np.ndarray | None
    ) -> None:
        self._intervals, self._points, self._takes = _Intervals(trial), points, table.takes
        self._counts = Unmixing(table, means[:, :, 0], means[:, :, 1:])
        self.share = self._counts.share

    def _measures(self, stratum: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray:
        parts = len(self._intervals.family.causes) + 1
        *events, at_risk = np.split(self._counts.total(stratum, arm, near), parts)
        # Unmixed counts are noisy where few are left, and a hazard cannot pass one.
        hazards = np.clip([divided(own, np.maximum(at_risk, 0)) for own in events], -1, 1)
        hazards = np.where(np.isnan(hazards) & np.isfinite(at_risk), 0.0, hazards)
        curve = _Curve(self._intervals, hazards)
        if self._points is None:
            return self._intervals.family.recorded_in(curve)
        return curve.pseudo_values(self._points)

    def total(self, members: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray:
        alone = np.eye(len(members), dtype=bool)[members]
        return np.sum([self.share(s, near) * self._measures(s, arm, near) for s in alone], axis=0)

    def difference(self, members: np.ndarray, arms: tuple[int, int]) -> np.ndarray:
        return self.total(members, arms[0], arms) - self.total(members, arms[1], arms)
