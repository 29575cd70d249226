"""What a design means for any estimator: whom a person stands for, and what is independent."""

from copy import copy

import numpy as np
from scipy import sparse

_MANY_STRATA = 8


def sums_by(index: np.ndarray, values: np.ndarray, size: int | None = None) -> np.ndarray:
    """The sum of the rows of `values` for each value of `index`."""
    rows = len(index)
    shape = (int(index.max()) + 1 if size is None else size, rows)
    return sparse.csc_array((np.ones(rows), index, np.arange(rows + 1)), shape=shape) @ values


def renumbered(index: np.ndarray) -> np.ndarray:
    return np.unique(index, return_inverse=True)[1]


class Units:
    """Independent units. An entry that is in no group stands for `counts` identical units."""

    def __init__(self, counts: np.ndarray, group: np.ndarray | None) -> None:
        """`group` numbers the entries that belong together, and is negative for the rest."""
        self.grouped = np.zeros(len(counts), dtype=bool) if group is None else group >= 0
        self.index = np.arange(len(counts))
        if group is not None:
            self.index = renumbered(np.where(self.grouped, group, group.max() + 1 + self.index))
        self.members = np.where(self.grouped, counts, 1)
        """How many people of each entry one copy of its unit holds."""
        self._copies_of_entry = np.where(self.grouped, counts > 0, counts)
        self.copies = self.copies_within(counts > 0)

    def copies_within(self, mask: np.ndarray) -> np.ndarray:
        copies = np.zeros(self.index.max() + 1)
        present = mask & (self._copies_of_entry > 0)
        copies[self.index[present]] = self._copies_of_entry[present]
        return copies

    def count(self, mask: np.ndarray) -> int:
        return int(self.copies_within(mask).sum())

    def count_by(self, label: np.ndarray, size: int) -> np.ndarray:
        """How many units have somebody under each label."""
        present = np.flatnonzero(self._copies_of_entry)
        first = present[np.unique((self.index * size + label)[present], return_index=True)[1]]
        return np.bincount(label[first], self._copies_of_entry[first], size)

    def totals(self, per_person: np.ndarray) -> np.ndarray:
        """The total over one copy of each unit."""
        return sums_by(self.index, (self.members * per_person.T).T)


class Allocation:
    """Sampling weights, randomisation strata and clusters, in the form that estimators use."""

    def __init__(
        self,
        arm: np.ndarray,
        counts: np.ndarray,
        weights: np.ndarray | None,
        stratum: np.ndarray | None,
        cluster: np.ndarray | None,
    ) -> None:
        arms = int(arm.max()) + 1
        self.sampling = np.ones(len(arm))
        """Each person's sampling weight, scaled to average one."""
        if weights is not None:
            self.sampling = weights / np.average(weights, weights=counts)
        self.present = counts * self.sampling > 0
        self.stratum = np.zeros(len(arm), dtype=int) if stratum is None else stratum
        strata, cell = int(self.stratum.max()) + 1, self.stratum * arms + arm
        self.units = Units(counts * self.present, cluster)
        self.is_small = np.zeros(strata, dtype=bool)
        """Strata that are too small to compare arms in, such as matched pairs. Each is one unit."""
        if stratum is not None:
            fewest = self.units.count_by(cell, strata * arms).reshape(strata, arms).min(axis=1)
            self.is_small = (fewest == 1) | self._biased_by_weights(fewest)
        sizes, people = (
            np.bincount(cell, counts * own, strata * arms).reshape(strata, arms)
            for own in (self.sampling, self.present)
        )
        # In a small stratum the shares of the weight are noisy, and those of people are the design.
        allocated = np.where(self.is_small[:, None], people, sizes)
        self.chance = allocated / np.maximum(allocated.sum(axis=1)[:, None], np.finfo(float).tiny)
        """(stratum, arm): the share allocated."""
        self.weight = self.sampling
        """Each person's weight, such that every arm has the whole trial's mix of strata."""
        if stratum is not None:
            own = np.where(self.present, self.chance[stratum, arm], np.inf)
            self.weight = self.sampling * (sizes.sum(axis=0) / sizes.sum())[arm] / own
        self._counts, self._cluster = counts * self.present, cluster
        if self.is_small.any():
            self.units = self._with_whole(self.is_small)
        self.mass = counts * self.weight

    def _biased_by_weights(self, fewest: np.ndarray) -> np.ndarray:
        """A weighted mean of a few people is biased, and over many strata that outgrows the sd."""
        stratum, weight = self.stratum[self.present], self.sampling[self.present]
        first = np.zeros(len(fewest))
        first[stratum] = weight
        varies = np.bincount(stratum, weight != first[stratum], len(fewest)) > 0
        return varies & (2 * fewest < len(fewest)) & (len(fewest) >= _MANY_STRATA)

    def _with_whole(self, strata: np.ndarray) -> Units:
        whole = np.where(strata[self.stratum], self.stratum, -1)
        return Units(self._counts, _joined(whole, self._cluster))

    def keeping_whole(self, strata: np.ndarray) -> "Allocation":
        """With each of these strata as one unit too."""
        other = copy(self)
        other.units = self._with_whole(strata | self.is_small)
        return other


def _joined(whole: np.ndarray, cluster: np.ndarray | None) -> np.ndarray:
    """Groups in which no cluster, and no stratum that is kept whole, is split."""
    if cluster is None:
        return whole
    from scipy.sparse.csgraph import connected_components

    clusters, linked = cluster.max() + 1, whole >= 0
    links = (np.ones(linked.sum()), (cluster[linked], clusters + whole[linked]))
    graph = sparse.coo_array(links, shape=(clusters + whole.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1][cluster].astype(int)
