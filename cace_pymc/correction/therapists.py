"""The variance that comes from sharing a therapist.

Who is treated is not decided therapist by therapist. So a therapist's patients are a cluster only
in how they differ from others who were treated in their arm; the rest stays each person's own.
"""

from typing import NamedTuple

import numpy as np

from cace_pymc.data.allocation import renumbered, sums_by
from cace_pymc.data.trial import Trial


class Between(NamedTuple):
    influence: np.ndarray
    """(therapist, arm, variable)."""
    df: float


class Teams:
    def __init__(
        self, trial: Trial, rows: np.ndarray, weight: np.ndarray, shape: tuple[int, ...]
    ) -> None:
        assert trial.therapist is not None
        self._has = trial.therapist[rows] >= 0
        own = rows[self._has]
        self._team, self._arm = trial.therapist[own], renumbered(trial.arm[own])
        self._counts, self._weight = trial.counts[own], weight[self._has]
        self._keeps_all = trial.cluster is not None
        mass = self._counts * self._weight
        share = mass / np.bincount(self._arm, mass)[self._arm]
        part = renumbered(self._team * len(trial.arms) + self._arm)
        leverage = np.minimum(np.bincount(part, share)[part], 0.95)
        self._inflation = self._counts / np.sqrt(1 - leverage)
        sizes = np.bincount(self._team, mass, len(trial.therapists))
        df = max(sizes.sum() ** 2 / (sizes**2).sum() - 1, 1) * (np.count_nonzero(sizes) > 1)
        self.between = Between(np.zeros((len(sizes), *shape)), float(df))

    def set_apart(self, arm: int, own: np.ndarray) -> np.ndarray:
        """Take the therapists' part of each person's influence on an arm's means; give the rest.

        Clusters that cut across therapists keep theirs whole, which errs on the wide side.
        """
        totals = sums_by(self._arm, self._counts[:, None] * own[self._has])
        per_weight = totals / np.bincount(self._arm, self._counts * self._weight)[:, None]
        typical = self._weight[:, None] * per_weight[self._arm]
        departures = self._inflation[:, None] * (own[self._has] - typical)
        self.between.influence[:, arm] = sums_by(
            self._team, departures, len(self.between.influence)
        )
        if not self._keeps_all:
            own[self._has] = typical
        return own


def teams_in(
    trial: Trial, rows: np.ndarray, weight: np.ndarray, shape: tuple[int, ...]
) -> Teams | None:
    """None if nobody has a therapist, or each therapist works in one cluster."""
    if trial.therapist is None or not (has := trial.therapist[rows] >= 0).any():
        return None
    if trial.cluster is not None:
        pairs = np.unique([trial.therapist[rows][has], trial.cluster[rows][has]], axis=1)
        if pairs.shape[1] == len(np.unique(pairs[0])):
            return None
    return Teams(trial, rows, weight, shape)
