"""Strata's shares and mean outcomes, from those of the groups that each arm reveals."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from cace_pymc.estimands.solver import Group, Solver, Weights
from cace_pymc.estimands.strata import StrataTable, home_arm
from cace_pymc.randomisation.bootstrap import NeedsModel
from cace_pymc.randomisation.quotient import divided, off_zero, where_positive

Gain = Callable[[np.ndarray, int, np.ndarray, Callable[[], np.ndarray], int], np.ndarray]
"""(members, arm, their share, their total, direction) -> what the offer adds to that total."""

NOT_REVEALED = "The arms do not reveal the mean outcomes that it needs."


class Strata(Protocol):
    """Draws of what some strata (a mask) add up to, estimated from the arms in `near`."""

    def share(self, members: np.ndarray, near: tuple[int, int]) -> np.ndarray: ...

    def total(self, members: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray: ...

    def difference(self, members: np.ndarray, arms: tuple[int, int]) -> np.ndarray: ...


class Unmixing:
    """`shares` and `totals` (share times mean) are (arm, treatment taken, draw).

    `members` is a mask of strata. With `gain`, an offer that leaves the treatment unchanged has a
    known effect; otherwise it has none.
    """

    def __init__(
        self, table: StrataTable, shares: np.ndarray, totals: np.ndarray, gain: Gain | None = None
    ) -> None:
        self._takes, self._shares, self._totals, self._gain = table.takes, shares, totals, gain
        arms, self._solver = table.takes.shape[1], Solver(table)
        self._groups, self._means = self._solver.groups, self._solver.means
        homes = np.array([[home_arm(row, t) for t in row] for row in table.takes])
        self._offered = (homes != np.arange(arms)) & (gain is not None)
        self._without_offer: dict[Group, np.ndarray] = {}
        for group in sorted(self._groups, key=self._is_partly_offered):
            self._remove_offer(group)

    def _is_partly_offered(self, group: Group) -> bool:
        return len(set(self._offered[self._groups[group], group[0]])) > 1

    def _remove_offer(self, group: Group) -> None:
        arm, total = group[0], self._totals[group]
        offered = self._groups[group] & self._offered[:, arm]
        try:
            if self._gain is None or self._is_partly_offered(group) or not offered.any():
                self._without_offer[group] = total - self._offers_gain(offered, arm, (0, arm))
            else:
                loss = self._gain(offered, arm, self._shares[group], lambda: total, -1)
                self._without_offer[group] = total + loss
        except NeedsModel:
            pass

    def _offers_gain(self, members: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray:
        if self._gain is None or not members.any():
            return np.zeros(self._shares.shape[-1])
        try:
            share = self.responding(members, arm, near)
        except NeedsModel:
            share = self.share(members, near)
        return self._gain(members, arm, share, lambda: self._unoffered(members, arm, near), 1)

    def _weighted(
        self, weights: Weights | None, values: dict[Group, np.ndarray] | np.ndarray
    ) -> np.ndarray:
        if weights is None:
            raise NeedsModel(NOT_REVEALED)
        return sum((w * values[g] for g, w in weights.items()), 0 * self._shares[0, 0])

    def _combine(self, means: np.ndarray, near: tuple[int, int]) -> np.ndarray:
        weights = self._solver.for_means(means, self._without_offer, near)
        return self._weighted(weights, self._without_offer)

    def _unoffered(self, members: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray:
        return self._combine(self._means(members, arm), near)

    def as_observed(self, members: np.ndarray, arm: int) -> np.ndarray | None:
        """The total, if the members are exactly those who take certain treatments in that arm."""
        taken = np.unique(self._takes[members, arm])
        is_whole = np.array_equal(np.isin(self._takes[:, arm], taken), members)
        return self._totals[arm, taken].sum(axis=0) if is_whole else None

    def share(self, members: np.ndarray, near: tuple[int, int]) -> np.ndarray:
        return self._weighted(self._solver.for_share(members, near), self._shares)

    def responding(self, members: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray:
        """The share, when shares depend on the treatment taken as totals do."""
        weights = self._solver.for_means(self._means(members, arm), self._groups, near)
        return self._weighted(weights, self._shares)

    def total(self, members: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray:
        observed = self.as_observed(members, arm)
        if observed is not None:
            return observed
        gain = self._offers_gain(members & self._offered[:, arm], arm, near)
        return self._unoffered(members, arm, near) + gain

    def difference(self, members: np.ndarray, arms: tuple[int, int]) -> np.ndarray:
        """A difference of totals can be known when neither total is."""
        try:
            return self.total(members, arms[0], arms) - self.total(members, arms[1], arms)
        except NeedsModel:
            means = self._means(members, arms[0]) - self._means(members, arms[1])
            gains = [self._offers_gain(members & self._offered[:, a], a, arms) for a in arms]
            return self._combine(means, arms) + gains[0] - gains[1]


class AmongResponders:
    """`Unmixing` under latent ignorability: a stratum's outcomes stand only for that stratum.

    Each is (arm, treatment taken, draw). `predicted` totals what the covariates add to everyone's
    outcome, and `residuals` what is left of the recorded outcomes.
    """

    def __init__(
        self,
        table: StrataTable,
        shares: np.ndarray,
        predicted: np.ndarray,
        responders: np.ndarray,
        residuals: np.ndarray,
        gain: Gain | None = None,
    ) -> None:
        self._takes, self._has_offer_effect = table.takes, gain is not None
        self.share = Unmixing(table, shares, shares).share
        self._predicted = Unmixing(table, predicted, predicted).share
        self._responders = Unmixing(table, responders, residuals, gain)

    def total(self, members: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray:
        summed = 0 * self.share(members, near)
        for stratum in np.flatnonzero(members):
            alone = np.arange(len(members)) == stratum
            responding = self._responders.responding(alone, arm, near)
            total = self._responders.total(alone, arm, near)
            if np.ptp(self._takes[stratum, near]):
                mean = divided(total, where_positive(responding))
            else:
                mean = np.nan_to_num(divided(total, off_zero(responding)))
            summed = summed + self.share(alone, near) * mean + self._predicted(alone, near)
        return summed

    def difference(self, members: np.ndarray, arms: tuple[int, int]) -> np.ndarray:
        changed = members & ((np.ptp(self._takes[:, arms], axis=1) > 0) | self._has_offer_effect)
        return self.total(changed, arms[0], arms) - self.total(changed, arms[1], arms)
