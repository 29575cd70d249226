"""A time to the first of two kinds of event: the one of interest, and any that precludes it.

Each cause-specific hazard is the hazard of any event times the cause's share of it, which is
logistic (Nicolaie, van Houwelingen and Putter 2010). A profile holds the intervals' log hazard
ratios, and then their log odds of the event of interest. `p["cause_shift"]` adds to those.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from cace_pymc.families.base import Row, Sample, Values
from cace_pymc.families.life_table import COMPETING, EVENT, Curve
from cace_pymc.families.links import LOG
from cace_pymc.families.profiled import Basis
from cace_pymc.families.survival import SIMULATED_AT, Survival

_SCALES = ("difference", "risk_ratio", "time_lost", "competing_difference")
_LEVEL_SD, _LEAST_RISK = 1.5, 1e-13
_SIMULATED_RATE = 0.5


def _with_causes(basis: Basis) -> Basis:
    """The same features for the causes' log odds, which have a level too."""
    of_cause = np.vstack([np.ones(basis.values.shape[1]), basis.values])
    labels = [*basis.labels, "cause", *(f"cause, {label}" for label in basis.labels)]
    sd = np.concatenate([basis.sd, [_LEVEL_SD], basis.sd])
    return Basis(labels, block_diag(basis.values, of_cause), sd)


class CompetingRisks(Survival):
    name, causes = "competing_risks", (EVENT, COMPETING)
    observation = "a time to an event and its cause"
    simulated_options = (*Survival.simulated_options, ("competing", COMPETING))

    def _adapt(self, sample: Sample, options: Any) -> None:
        if options.hazards != "free":
            raise ValueError(
                'hazards="proportional" does not go with competing=, whose effects are on the '
                "cumulative incidence. For the cause-specific hazard ratio, leave competing= out, "
                "and report the hazard ratio alone."
            )
        super()._adapt(sample, options)
        firsts = np.append(0, self._last[:-1] + 1)
        own, other = (np.add.reduceat(self.table.events_of(c), firsts) for c in self.causes)
        self.offset = np.append(self.offset, np.log((own + 0.5) / (other + 0.5)))
        self.shared, self.own = _with_causes(self.shared), _with_causes(self.own)
        self.description = (
            f"a time to the event or to a competing one, with cause-specific hazards over "
            f"{len(own)} intervals that are free for each stratum and treatment"
        )

    def cause_shares(self, profile: np.ndarray, shift: Any) -> np.ndarray:
        """The share of each interval's events that are of interest, on the last axis."""
        return expit(profile[..., len(self._widths) :] + np.expand_dims(shift, -1))

    def _free(self, pooled: np.ndarray, eta: np.ndarray, p: Values) -> np.ndarray:
        shares = p.get("cause_shares")
        if shares is None:
            shares = self.cause_shares(p["profile"], p.get("cause_shift", 0.0))
        interval = np.maximum(np.searchsorted(self._starts, pooled) - 1, 0)
        at_starts = super()._free(self._starts, eta, p)
        whole = np.cumsum(-np.diff(at_starts) * shares[..., :-1], axis=-1)
        before = np.insert(whole, 0, 0.0, axis=-1)[..., interval]
        within = at_starts[..., interval] - super()._free(pooled, eta, p)
        return 1 - before - shares[..., interval] * within

    def kernel_data(self, y: np.ndarray, status: np.ndarray | None) -> dict[str, np.ndarray]:
        return super().kernel_data(y, status) | {"is_of_interest": np.asarray(status == EVENT)}

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        interval, status = self._place(y, p["status"])[0], p["status"]
        odds = p["profile"][pt.arange(interval.shape[0]), len(self._widths) + interval]
        odds += p.get("cause_shift", 0.0)
        cause = pt.eq(status, EVENT) * odds - pt.gt(status, 0) * pt.softplus(odds)
        return super().logp(y, eta, p) + cause

    def _shares_at(self, y: np.ndarray, p: Values) -> np.ndarray:
        shares = self.cause_shares(p["profile"], p.get("cause_shift", 0.0))
        return shares[np.arange(len(y)), self._place(y, np.zeros(len(y)))[0]]

    def draw_status(self, rng: np.random.Generator, y: np.ndarray, p: Values) -> np.ndarray:
        return np.where(rng.random(len(y)) < self._shares_at(y, p), 1.0 * EVENT, COMPETING)

    @property
    def rows(self) -> list[Row]:
        causes = dict(zip(_SCALES, (EVENT, EVENT, EVENT, COMPETING), strict=True))
        return [Row(s, time, cause=causes[s]) for time in self._reported_times for s in _SCALES]

    def measures(self, eta: np.ndarray, p: Values) -> np.ndarray:
        """As for one cause, with one less the competing risk at `at` in place of eta."""
        found, times = super().measures(eta, p), len(self.at)
        of_any = super()._free(self._measured[:times], eta, p)
        other = (of_any + 1 - found[..., :times]) * (1 - _LEAST_RISK)
        return np.concatenate([found[..., :-1], other], axis=-1)

    def recorded_in(self, table: Curve) -> np.ndarray:
        return np.vstack(
            [super().recorded_in(table), table.pseudo_values(self.at, cause=COMPETING)]
        )

    def totals(self, total: np.ndarray, share: np.ndarray) -> list[np.ndarray | None]:
        times, found = len(self.at), []
        for k, time in enumerate(self.at):
            risk, lost = share - total[k], time * share - total[k - 2 * times]
            found += [risk, risk, lost, share - total[k - times]]
        return found

    def compare(self, treated: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
        of_one, found, times = super().compare(treated, reference), [], len(self.at)
        for k in range(times):
            difference, ratio, gain = of_one[3 * k : 3 * k + 3]
            found += [difference, ratio, -gain, reference[k - times] - treated[k - times]]
        return found

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        """`mu` is the event's hazard. The competing one's is the same for everyone."""
        time, had_event = super().simulate(rng, mu + _SIMULATED_RATE, sd)
        is_of_interest = rng.random(len(mu)) < mu / (mu + _SIMULATED_RATE)
        return np.array([time, had_event * np.where(is_of_interest, EVENT, COMPETING)])

    def true_effects(
        self, treated: np.ndarray, reference: np.ndarray, weight: np.ndarray, sd: float
    ) -> list[dict[str, Any]]:
        own = LOG.mean(np.array([treated, reference]))
        rates = own + _SIMULATED_RATE
        of_any, share = -np.expm1(-rates * SIMULATED_AT), own / rates
        risk, other = (of_any * share) @ weight, (of_any * (1 - share)) @ weight
        lost = (share * (SIMULATED_AT - of_any / rates)) @ weight
        values = risk[0] - risk[1], risk[0] / risk[1], lost[0] - lost[1], other[0] - other[1]
        pairs = zip(_SCALES, values, strict=True)
        return [{"scale": scale, "time": SIMULATED_AT, "value": value} for scale, value in pairs]


FAMILY = CompetingRisks()
