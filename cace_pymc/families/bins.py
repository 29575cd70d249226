"""An outcome's range cut into bins.

Saved fits find their bins again from their data, so these rules are part of the file format.
"""

import numpy as np
from scipy.special import ndtr, ndtri

MOST_BINS = 24
HEAVY_TIE = 0.05
_FEWEST_IN_A_BIN = 3
_PEOPLE_FOR_A_BIN = 8
_FINE_BINS = 100


def _last_of_each_bin(people: np.ndarray) -> np.ndarray:
    """Cuts at evenly spaced normal scores, and so finer in the tails, and around heavy ties."""
    values, n = len(people), people.sum()
    if values <= MOST_BINS:
        return np.arange(values)
    below = people.cumsum()
    tied = np.flatnonzero(people >= max(HEAVY_TIE * n, _FEWEST_IN_A_BIN))
    ends = {values - 1, *tied, *(tied[tied > 0] - 1)}
    cuts = int(np.clip(n // _PEOPLE_FOR_A_BIN, 3, MOST_BINS - 1))
    reach = ndtri(_FEWEST_IN_A_BIN / n)
    for end in np.searchsorted(below, n * ndtr(np.linspace(reach, -reach, cuts)) - 1e-9):
        if np.abs(below[end] - np.append(0, below[list(ends)])).min() >= _FEWEST_IN_A_BIN:
            ends.add(end)
    return np.array(sorted(ends))


def _last_of_each_fine_bin(people: np.ndarray) -> np.ndarray:
    """Every value, or else cuts so close that a quantile moves far less than its own sd."""
    if len(people) <= _FINE_BINS:
        return np.arange(len(people))
    below = people.cumsum() / people.sum()
    ends = np.searchsorted(below, np.sin(np.linspace(0, np.pi / 2, _FINE_BINS)[1:-1]) ** 2)
    # A tie that holds a cut gets a bin to itself.
    tied = ends[(people[ends] * _FINE_BINS > people.sum()) & (ends > 0)]
    return np.unique([*ends, *(tied - 1), len(people) - 1])


class Bins:
    def __init__(self, y: np.ndarray, counts: np.ndarray, is_fine: bool = False) -> None:
        self.values, index = np.unique(y, return_inverse=True)
        people = np.bincount(index, counts)
        self._last = (_last_of_each_fine_bin if is_fine else _last_of_each_bin)(people)
        self._first = np.append(0, self._last[:-1] + 1)
        self._below = people.cumsum() / people.sum()
        self.tops = self.values[self._last]
        in_bin = np.add.reduceat(people, self._first)
        self.shares = in_bin / people.sum()
        self.means = np.add.reduceat(people * self.values, self._first) / in_bin
        self.mid_ranks = self.shares.cumsum() - self.shares / 2
        self.is_one_value = self._first == self._last

    def of(self, y: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.tops[:-1], y)

    def value_in(self, bin: np.ndarray, part: np.ndarray) -> np.ndarray:
        """The recorded value that lies this part of the way through a bin's people."""
        rank = self.mid_ranks[bin] + (part - 0.5) * self.shares[bin]
        index = np.searchsorted(self._below, rank)
        return self.values[np.clip(index, self._first[bin], self._last[bin])]

    def quantile(self, cdf: np.ndarray, level: float) -> np.ndarray:
        """`cdf` is (top, draw), without the last top. It is first made a distribution."""
        ends = np.ones((1, cdf.shape[1]))
        cdf = np.vstack([0 * ends, np.sort(np.clip(cdf, 0, 1), axis=0), ends])
        bin, draws = (cdf[1:] < level).sum(axis=0), np.arange(cdf.shape[1])
        low, high = cdf[bin, draws], cdf[bin + 1, draws]
        return self.value_in(bin, (level - low) / (high - low))
