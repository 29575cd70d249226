"""What the arms reveal about principal strata. Both views decide identification here.

Each group, which is an arm and a treatment taken, reveals the sum of its strata's shares, and the
sum of their shares times their means. A quantity is identified if it is linear in those sums.
"""

from collections.abc import Collection

import numpy as np

from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.strata import StrataTable

Group = tuple[int, int]
"""(arm, treatment taken)."""
Weights = dict[Group, float]


class Solver:
    """`members` is a mask of strata, and `near` the pair of arms that are being compared.

    Under the exclusion restriction a stratum has one mean for each treatment; without it, one for
    each arm.
    """

    def __init__(self, table: StrataTable, exclusion: bool = True) -> None:
        self._takes, self._arms = table.takes, table.takes.shape[1]
        by_arm = np.broadcast_to(np.arange(self._arms), table.takes.shape)
        self._mean_of = table.takes if exclusion else by_arm
        observable = np.ndindex(self._arms, table.takes.max() + 1)
        groups = {(arm, taken): table.takes[:, arm] == taken for arm, taken in observable}
        self.groups = {group: members for group, members in groups.items() if members.any()}

    def members(self, contrast: Contrast) -> np.ndarray:
        return np.isin(np.arange(len(self._takes)), contrast.members)

    def means(self, members: np.ndarray, arm: int) -> np.ndarray:
        """Which of the strata's means the members have in that arm, as a flat vector."""
        is_theirs = self._mean_of[:, [arm]] == np.arange(self._mean_of.max() + 1)
        return 1.0 * (members[:, None] & is_theirs).ravel()

    def for_share(self, members: np.ndarray, near: tuple[int, int]) -> Weights | None:
        """The weights of the groups' shares that give the members'; None if there are none."""
        return self._solved(members, self.groups, near)

    def for_means(
        self, means: np.ndarray, groups: Collection[Group], near: tuple[int, int]
    ) -> Weights | None:
        """The weights of these groups' totals that give a combination of `means`."""
        revealed = {group: self.means(self.groups[group], group[0]) for group in groups}
        return self._solved(means, revealed, near)

    def determines(self, contrast: Contrast, silent: Collection[Group] = ()) -> bool:
        """`silent` groups have no outcomes, and so reveal only their shares."""
        members, arms = self.members(contrast), contrast.arms
        difference = self.means(members, arms[0]) - self.means(members, arms[1])
        with_outcomes = [group for group in self.groups if group not in silent]
        return None not in (
            self.for_share(members, arms),
            self.for_means(difference, with_outcomes, arms),
        )

    def _solved(
        self, wanted: np.ndarray, revealed: dict[Group, np.ndarray], near: tuple[int, int]
    ) -> Weights | None:
        """From the arms compared if they suffice, so that a third arm adds no assumption."""
        for arms in (near[:1], near, range(self._arms)):
            groups = [group for group in revealed if group[0] in arms]
            basis = np.reshape([revealed[group] for group in groups], (len(groups), len(wanted))).T
            weights = np.linalg.lstsq(1.0 * basis, 1.0 * wanted)[0]
            if np.allclose(basis @ weights, wanted):
                return {g: w for g, w in zip(groups, weights.round(12), strict=True) if w}
        return None
