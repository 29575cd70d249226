"""The bootstrap of totals, which never expands frequency weights into rows."""

import numpy as np

from cace_pymc.data.trial import Trial

_WEIGHTS_AT_ONCE = 2_000_000
_FEWEST_IN_A_POOL = 20


def check_bootstrap(bootstrap: int) -> None:
    if isinstance(bootstrap, bool) or not isinstance(bootstrap, int | np.integer) or bootstrap < 0:
        raise ValueError(f"bootstrap must be a number of resamples, or 0, not {bootstrap!r}.")


def resample_totals(
    trial: Trial, added: np.ndarray, used: np.ndarray, resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """Bootstrap the weighted totals of `added` over `used`; shape (resamples, columns)."""
    totals = np.zeros((resamples, added.shape[1]))
    with_mass = np.column_stack([added, np.ones(len(added))])
    for units, copies in _pools(trial, with_mass, used & trial.allocation.present):
        size = int(copies.sum())
        step = max(1, _WEIGHTS_AT_ONCE // len(units))
        for start in range(0, resamples, step):
            chunk = totals[start : start + step]
            drawn = rng.multinomial(size, copies / size, len(chunk)) @ units
            if trial.randomisation_strata:
                # Each resample's arms must have the same mix of strata, as the trial's do.
                drawn *= copies @ units[:, -1] / drawn[:, -1:]
            chunk += drawn[:, :-1]
    return totals


def _pools(
    trial: Trial, added: np.ndarray, used: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The distinct units that are drawn together, and how many copies there are of each.

    Participants or clusters are drawn within their arm, unless some cluster spans arms, and within
    their randomisation stratum if it is large: resampling a small one loses variance.
    """
    allocation, arms = trial.allocation, len(trial.arms)
    pool = allocation.stratum * arms + trial.arm
    sizes = allocation.units.count_by(pool, allocation.chance.size)
    pool = np.where((sizes[pool] >= _FEWEST_IN_A_POOL), pool, trial.arm - arms)[used]
    _, first, unit = np.unique(allocation.units.index[used], return_index=True, return_inverse=True)
    for coarser in (trial.arm[used], 0 * pool):
        if not np.array_equal(pool[first][unit], pool):
            pool = coarser
    copies = allocation.units.copies_within(used)
    units = allocation.units.totals(added * (allocation.weight * used)[:, None])[copies > 0]
    copies, pool = copies[copies > 0], pool[first]
    pools = []
    for label in np.unique(pool):
        # Merging equal units makes the draws the same in any row order, with or without counts.
        distinct, which = np.unique(units[pool == label], axis=0, return_inverse=True)
        pools.append((distinct, np.bincount(which.ravel(), copies[pool == label])))
    return pools
