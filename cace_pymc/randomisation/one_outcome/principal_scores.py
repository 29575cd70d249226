"""Principal ignorability: given covariates, strata that look alike in an arm have one mean there.

This is the doubly robust estimator of Jiang, Yang and Ding (2022): it needs either the
chance of complying or the outcome's regression to be right.
"""

from functools import cached_property

import numpy as np

from cace_pymc.randomisation.bootstrap import NeedsModel
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.one_outcome.group_means import GroupMeans
from cace_pymc.randomisation.one_outcome.unmixing import NOT_REVEALED, Strata, Unmixing
from cace_pymc.randomisation.regression import Regression, chance_of


class _WithCompliers:
    """Strata whose compliers' totals are known, by (their arm, arm under which they are taken)."""

    def __init__(self, takes: np.ndarray, seen: Unmixing, totals: np.ndarray) -> None:
        self._takes, self._seen, self._totals, self.share = takes, seen, totals, seen.share

    def total(self, members: np.ndarray, arm: int, near: tuple[int, int]) -> np.ndarray:
        if (observed := self._seen.as_observed(members, arm)) is not None:
            return observed
        offered = max(near)
        compliers = (self._takes[:, offered] == offered) & (self._takes[:, 0] == 0)
        of_compliers = self._totals[offered - 1, int(arm > 0)]
        if min(near) == 0 and np.array_equal(members, compliers):
            return of_compliers
        together = self._seen.as_observed(members | compliers, arm)
        if min(near) or together is None or (members & compliers).any():
            raise NeedsModel(NOT_REVEALED)
        return together - of_compliers

    def difference(self, members: np.ndarray, arms: tuple[int, int]) -> np.ndarray:
        return self.total(members, arms[0], arms) - self.total(members, arms[1], arms)


class IgnorableMeans(GroupMeans):
    def among(self, group: int | None) -> Strata:
        seen, arms = super().among(group), len(self._trial.arms)
        assert isinstance(seen, Unmixing)
        means = self.further(group)
        # (arm, arm offered, untreated or treated, residual or predicted, measure..., draw)
        means = means.reshape(arms, arms - 1, 2, 2, *self._shape, -1)
        totals = [
            [
                means[a * t, a - 1, t, 0] + means[a, a - 1, t, 1] - means[0, a - 1, t, 1]
                for t in (0, 1)
            ]
            for a in range(1, arms)
        ]
        return _WithCompliers(self._table.takes, seen, np.array(totals))

    @cached_property
    def further_variables(self) -> list[Completed]:
        """Compliers' total is their predicted outcomes, plus the residuals of those like them."""
        trial, taken, variables = self._trial, len(self._trial.taken), []
        took, products = self._variables[:taken], self._variables[taken:]
        for offered in range(1, len(trial.arms)):
            if_not, if_offered = (self._chance(took[offered], arm) for arm in (0, offered))
            complies = np.maximum(if_offered - if_not, 0)
            for t, chance in ((0, 1 - if_not), (offered, if_offered)):
                means = self._predicted(took[t], products[t::taken], t)
                pairs = zip(products[t::taken], means, strict=True)
                variables += [
                    (product - took[t] * mean) * (complies / chance) for product, mean in pairs
                ]
                variables += [took[offered] * mean for mean in means]
        return variables

    def _mass(self, arm: int) -> np.ndarray:
        trial = self._trial
        return trial.counts * self._population.weight * (trial.arm == arm)

    def _chance(self, took: Completed, arm: int) -> np.ndarray:
        mass, event = self._mass(arm), np.clip(took.values, 0, 1)
        if np.ptp(event[mass > 0]) == 0:
            return np.full(len(mass), event[mass > 0][0])
        return chance_of(event, self._population.x, mass)

    def _predicted(self, took: Completed, products: list[Completed], arm: int) -> np.ndarray:
        """(measure, entry): each outcome's regression, among those who kept to this arm."""
        x, share = self._population.x, np.clip(took.values, 0, 1)
        y = (
            np.column_stack([product.values for product in products])
            / np.maximum(share, 1e-9)[:, None]
        )
        fit = Regression(x, np.zeros(len(x), int), 1, self._mass(arm) * share, np.ones(x.shape[1]))
        intercepts, slopes, _ = fit.fit(y)
        return (intercepts + x @ slopes).T
