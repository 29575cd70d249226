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


class Therapists:
    def __init__(
        self, trial: Trial, rows: np.ndarray, weight: np.ndarray, shape: tuple[int, ...]
    ) -> None:
        assert trial.therapist is not None
        self._has = trial.therapist[rows] >= 0
        patients = rows[self._has]
        self._therapist, self._arm = trial.therapist[patients], renumbered(trial.arm[patients])
        self._counts, self._weight = trial.counts[patients], weight[self._has]
        self._keeps_all = trial.cluster is not None
        mass = self._counts * self._weight
        share = mass / np.bincount(self._arm, mass)[self._arm]
        part = renumbered(self._therapist * len(trial.arms) + self._arm)
        leverage = np.minimum(np.bincount(part, share)[part], 0.95)
        self._inflation = self._counts / np.sqrt(1 - leverage)
        sizes = np.bincount(self._therapist, mass, len(trial.therapists))
        df = max(sizes.sum() ** 2 / (sizes**2).sum() - 1, 1) * (np.count_nonzero(sizes) > 1)
        self.between = Between(np.zeros((len(sizes), *shape)), float(df))

    def set_apart(self, arm: int, influence: np.ndarray) -> np.ndarray:
        """Take the therapists' part of each person's influence on an arm's means; give the rest.

        Clusters that cut across therapists keep theirs whole, which errs on the wide side.
        """
        totals = sums_by(self._arm, self._counts[:, None] * influence[self._has])
        per_weight = totals / np.bincount(self._arm, self._counts * self._weight)[:, None]
        typical = self._weight[:, None] * per_weight[self._arm]
        departures = self._inflation[:, None] * (influence[self._has] - typical)
        self.between.influence[:, arm] = sums_by(
            self._therapist, departures, len(self.between.influence)
        )
        if not self._keeps_all:
            influence[self._has] = typical
        return influence


def therapists_in(
    trial: Trial, rows: np.ndarray, weight: np.ndarray, shape: tuple[int, ...]
) -> Therapists | None:
    """None if nobody has a therapist, or each therapist works in one cluster."""
    if trial.therapist is None or not (has := trial.therapist[rows] >= 0).any():
        return None
    if trial.cluster is not None:
        pairs = np.unique([trial.therapist[rows][has], trial.cluster[rows][has]], axis=1)
        if pairs.shape[1] == len(np.unique(pairs[0])):
            return None
    return Therapists(trial, rows, weight, shape)
