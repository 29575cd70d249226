"""The bootstrap of totals, which never expands frequency weights into rows."""

import numpy as np

from cace_pymc.data.trial import Trial

_WEIGHTS_AT_ONCE = 2_000_000


def check_bootstrap(bootstrap: int) -> None:
    if isinstance(bootstrap, bool) or not isinstance(bootstrap, int | np.integer) or bootstrap < 0:
        raise ValueError(f"bootstrap must be a number of resamples, or 0, not {bootstrap!r}.")


def resample_totals(
    trial: Trial, added: np.ndarray, used: np.ndarray, resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """Bootstrap `trial.counts @ added` over the `used` entries; shape (resamples, columns)."""
    totals = np.zeros((resamples, added.shape[1]))
    for units, copies in _pools(trial, added, used & (trial.counts > 0)):
        size = int(copies.sum())
        step = max(1, _WEIGHTS_AT_ONCE // len(units))
        for start in range(0, resamples, step):
            chunk = totals[start : start + step]
            chunk += rng.multinomial(size, copies / size, len(chunk)) @ units
    return totals


def _pools(
    trial: Trial, added: np.ndarray, used: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The distinct units that are drawn together, and how many copies there are of each.

    Participants or clusters are drawn within their arm, unless some cluster spans arms.
    """
    units, copies, pool = added[used], trial.counts[used], trial.arm[used]
    if trial.cluster is not None:
        _, first, cluster = np.unique(trial.cluster[used], return_index=True, return_inverse=True)
        nested = np.array_equal(pool[first][cluster], pool)
        summed = np.zeros((len(first), added.shape[1]))
        np.add.at(summed, cluster, copies[:, None] * units)
        units, copies, pool = summed, np.ones(len(first)), pool[first] * nested
    pools = []
    for label in np.unique(pool):
        # Merging equal units makes the draws the same in any row order, with or without counts.
        distinct, which = np.unique(units[pool == label], axis=0, return_inverse=True)
        pools.append((distinct, np.bincount(which.ravel(), copies[pool == label])))
    return pools
