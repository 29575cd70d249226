"""A time to an event, with right censoring and ties.

The hazard at each event time is the pooled trial's, times a ratio that is constant within
intervals. Saved fits find the intervals again from their data, so the rule is part of the format.
"""

from typing import Any

import numpy as np

from cace_pymc.families.base import Proportionality, Row, Sample, Values
from cace_pymc.families.life_table import EVENT, Curve, LifeTable
from cace_pymc.families.links import LOG
from cace_pymc.families.profiled import Profiled, by_degree, polynomials
from cace_pymc.families.supports import TIMES

_MOST_INTERVALS, _EVENTS_FOR_AN_INTERVAL = 12, 15
_MOST_POINTS = 48
_LEAST_RISK = 1e-13  # so that rounding cannot take the model's own to zero
SIMULATED_AT, _SIMULATED_FOLLOW_UP = 1.0, (0.5, 2.5)
_OF_THE_MODEL = "A hazard ratio is a parameter of the model."


def _at_quantiles(events: np.ndarray, parts: int) -> np.ndarray:
    """Indices of the event times that cut the events into about equal parts."""
    below = events.cumsum()
    return np.unique(np.searchsorted(below, below[-1] * np.arange(1, parts) / parts))


def _last_of_each_interval(table: LifeTable, at: np.ndarray) -> np.ndarray:
    below = table.events.cumsum()
    intervals = int(np.clip(below[-1] // _EVENTS_FOR_AN_INTERVAL, 1, _MOST_INTERVALS))
    ends = {len(below) - 1, *(table.passed(at) - 1)}
    for end in _at_quantiles(table.events, intervals):
        if np.abs(below[end] - below[list(ends)]).min() >= below[-1] / intervals / 2:
            ends.add(end)
    return np.array(sorted(ends))


class Survival(Profiled):
    name, link, support, link_scale = "survival", LOG, TIMES, "log hazard"
    takes = ("at", "hazards")
    causes: tuple[int, ...] = (EVENT,)
    observation = "a time to an event"
    simulated_options: tuple[tuple[str, Any], ...] = (("status", "event"), ("at", SIMULATED_AT))

    def _adapt(self, sample: Sample, options: Any) -> None:
        self.table = table = LifeTable.of(sample)
        self.at = np.array(options.at, dtype=float)
        self.effects_have_shapes = options.hazards == "free"
        self.ratio_check = "" if self.effects_have_shapes else "proportional hazards"
        self._last = _last_of_each_interval(table, self.at)
        # Half a person keeps the hazard finite where everyone left has the event.
        self._jumps = -np.log1p(-table.events / np.maximum(table.at_risk, table.events + 0.5))
        self._pooled = np.append(0.0, self._jumps.cumsum())
        self._starts = np.append(0.0, self._pooled[self._last[:-1] + 1])
        self._widths = self._pooled[self._last + 1] - self._starts
        shares = np.diff(table.events.cumsum()[self._last], prepend=0) / table.events.sum()
        curves = polynomials(shares.cumsum() - shares / 2, shares)
        self.offset, self.own = np.zeros(len(shares)), by_degree(curves, 1)
        self.shared = by_degree(curves, 1, np.ones(len(curves)))
        self._set_areas()
        kind = "treatment" if self.effects_have_shapes else "proportional between treatments"
        self.description = (
            f"a time to an event, with hazards over {len(shares)} intervals that are free for each "
            f"stratum and {kind}"
        )

    def _set_areas(self) -> None:
        """Pieces of follow-up for the restricted means: exact unless there are many event times."""
        table, at = self.table, self.at
        many = len(table.times) > _MOST_POINTS
        chosen = table.times[_at_quantiles(table.events, _MOST_POINTS)] if many else table.times
        self.points = np.unique([*chosen, *at, table.times[-1]])
        cuts = np.unique([0.0, *self.points[self.points <= at.max()]])
        steps = np.append(0.0, table.times)
        area = np.append(0.0, np.cumsum(self._pooled[:-1] * np.diff(steps)))
        passed = table.passed(cuts)
        typical = np.diff(area[passed] + self._pooled[passed] * (cuts - steps[passed]))
        self._quartiles = table.times[_at_quantiles(table.events, 4)]
        wanted = self._pooled[table.passed(np.append(at, self._quartiles))]
        self._measured = np.append(wanted, typical / np.diff(cuts))
        self._lengths = np.diff(cuts)[:, None] * (cuts[1:, None] <= at)
        self.width = len(self._measured)

    def _spent(self, pooled: np.ndarray) -> np.ndarray:
        """A pooled cumulative hazard's part in each interval, on a new last axis."""
        return np.clip(pooled[..., None] - self._starts, 0, self._widths)

    def _log_ratios(self, p: Values) -> Any:
        return p["profile"][..., : len(self._widths)]

    def _free(self, pooled: np.ndarray, eta: np.ndarray, p: Values) -> np.ndarray:
        """The chance of not having had the event, where the pooled hazard reaches each value."""
        cumulative = LOG.mean(self._log_ratios(p)) @ self._spent(pooled).T
        return np.exp(-LOG.mean(eta)[..., None] * cumulative)

    def curve(self, points: np.ndarray, eta: np.ndarray, p: Values) -> np.ndarray:
        return self._free(self._pooled[self.table.passed(points)], eta, p)

    def coarsened(self, y: np.ndarray) -> np.ndarray:
        return np.append(0.0, self.table.times)[self.table.passed(y)]

    def _place(self, y: Any, status: Any) -> tuple[Any, Any, Any]:
        """Each record's interval, the pooled hazard that it outlasted, and that of its event."""
        if isinstance(y, np.ndarray):
            passed, constant = self.table.passed(y), np.asarray
        else:
            import pytensor.tensor as pt

            passed, constant = pt.searchsorted(self.table.times, y, side="right"), pt.as_tensor
        interval = np.searchsorted(self._last, np.arange(len(self._pooled)) - 1)
        jump = (status > 0) * constant(np.append(0.0, self._jumps))[passed]
        return constant(interval)[passed], constant(self._pooled)[passed] - jump, jump

    def kernel_data(self, y: np.ndarray, status: np.ndarray | None) -> dict[str, np.ndarray]:
        interval, outlasted, jump = self._place(y, status)
        before = outlasted - self._starts[interval]
        return {"bin": interval, "before": before, "jump": jump, "widths": self._widths}

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        interval, outlasted, jump = self._place(y, p["status"])
        ratios, had_event = pt.exp(self._log_ratios(p) + eta[:, None]), pt.gt(p["status"], 0)
        spent = pt.clip(outlasted[:, None] - self._starts, 0, self._widths)
        at_event = ratios[pt.arange(ratios.shape[0]), interval] * jump + 1 - had_event
        return had_event * pt.log1mexp(-at_event) - (ratios * spent).sum(axis=1)

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        """Infinite for an event after the last that the trial saw."""
        ratios = LOG.mean(self._log_ratios(p))
        whole, reached = ratios * self._widths, rng.exponential(size=(len(mu), 1)) / mu[:, None]
        pooled = np.clip((reached - whole.cumsum(axis=1) + whole) / ratios, 0, self._widths)
        index = np.searchsorted(self._pooled[1:-1], pooled.sum(axis=1))
        return np.where(reached[:, 0] < whole.sum(axis=1), self.table.times[index], np.inf)

    def draw_status(self, rng: np.random.Generator, y: np.ndarray, p: Values) -> np.ndarray:
        """Of events at these times."""
        return np.ones(len(y))

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, p: Values, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fitted value is the expected number of events."""
        interval, outlasted, jump = self._place(y, p["status"])
        ratios = LOG.mean(self._log_ratios(p) + eta[:, None])
        before = (ratios * self._spent(outlasted)).sum(axis=1)
        at_event = ratios[np.arange(len(y)), interval] * jump
        rest = np.where(p["status"], -np.expm1(-at_event), 1.0)
        return before + at_event / 2, 1 - np.exp(-before) * (1 - rng.random(len(y)) * rest)

    @property
    def _reported_times(self) -> list[Any]:
        return [int(time) if time.is_integer() else time for time in self.at.tolist()]

    @property
    def rows(self) -> list[Row]:
        scales = "difference", "risk_ratio", "restricted_mean"
        found = [Row(scale, time) for time in self._reported_times for scale in scales]
        is_proportional = not self.effects_have_shapes
        return found + [Row("hazard_ratio", None, _OF_THE_MODEL)] * is_proportional

    def measures(self, eta: np.ndarray, p: Values) -> np.ndarray:
        """Survival at `at` and at the events' quartiles, the restricted means, and eta."""
        survival = self._free(self._measured, eta, p) * (1 - _LEAST_RISK)
        at_times, in_pieces = np.split(survival, [len(self.at) + len(self._quartiles)], axis=-1)
        return np.concatenate([at_times, in_pieces @ self._lengths, eta[..., None]], axis=-1)

    def expected(self, measures: np.ndarray) -> list[tuple[dict[str, Any], np.ndarray]]:
        pairs = zip(self._reported_times, measures, strict=False)
        return [({"time": time}, 1 - own) for time, own in pairs]

    def recorded_in(self, table: Curve) -> np.ndarray:
        """As `measures`, but for eta, from one group's own records."""
        survival = table.pseudo_values(np.append(self.at, self._quartiles))
        return np.vstack([survival, table.pseudo_values(self.at, restricted=True)])

    def totals(self, total: np.ndarray, share: np.ndarray) -> list[np.ndarray | None]:
        times = len(self.at)
        pairs = zip(share - total[:times], total[times + len(self._quartiles) :], strict=True)
        found = [own for risk, mean in pairs for own in (risk, risk, mean)]
        return found + [None] * (not self.effects_have_shapes)

    def compare(self, treated: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
        found, means = [], len(self.at) + len(self._quartiles)
        for k in range(len(self.at)):
            risks = 1 - np.array([treated[k], reference[k]])
            risks = np.where(risks > 0, risks, np.nan)
            gain = treated[means + k] - reference[means + k]
            found += [reference[k] - treated[k], risks[0] / risks[1], gain]
        return found + [np.exp(treated[-1] - reference[-1])] * (not self.effects_have_shapes)

    def proportionality(self, treated: np.ndarray, reference: np.ndarray) -> Proportionality:
        # One time from each quarter of the events: more would spread the test's power thin.
        rows = len(self.at) + np.arange(len(self._quartiles))
        if self.at.max() > self._quartiles.max(initial=-1):
            rows = np.append(rows, len(self.at) - 1)
        pair = np.array([treated[rows], reference[rows]])
        centre = np.clip(pair.mean(axis=2, keepdims=True), 1e-6, 1 - 1e-6)
        slope = 1 / (centre * np.log(centre))
        # Linear about the estimate, since a draw of survival can stray past 1.
        logs = np.log(-np.log(centre)) + slope * (pair - centre)
        return Proportionality(
            logs[0] - logs[1],
            np.ones(len(rows)),
            "One hazard ratio does not describe this effect. Leave hazards= out, and report the "
            "risk differences and restricted means.",
            is_assumed=True,
            times=np.append(self.at, self._quartiles)[rows],
        )

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        """Exponential times, and their status."""
        time, end = rng.exponential(1 / mu), rng.uniform(*_SIMULATED_FOLLOW_UP, len(mu))
        return np.array([np.minimum(time, end), time <= end])

    def true_effects(
        self, treated: np.ndarray, reference: np.ndarray, weight: np.ndarray, sd: float
    ) -> list[dict[str, Any]]:
        rates = np.exp([treated, reference])
        risks = -np.expm1(-rates * SIMULATED_AT)
        (risk, other), means = risks @ weight, (risks / rates) @ weight
        values = {"difference": risk - other, "risk_ratio": risk / other}
        values["restricted_mean"] = means[0] - means[1]
        return [{"scale": s, "time": SIMULATED_AT, "value": v} for s, v in values.items()]


FAMILY = Survival()
