"""Bounds on the effect among people who would take either of two treatments.

Those who take a treatment in its own arm, less those who would take it in either, are compliers
and people who would refuse the other. The compliers are a known share of them once the two
compliances' association is fixed, and at worst they have the lowest or the highest outcomes.
"""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.classical.bounds import COLUMNS, limits
from cace_pymc.classical.resampling import check_bootstrap, resample_totals
from cace_pymc.classical.table import clustering, confounding, join_notes, left_out, weighting
from cace_pymc.data.trial import CODE_OF_ARM, UNKNOWN, Trial
from cace_pymc.errors import DataError, check_prob

_MOST_VALUES = 64


def share_taking_both(a: np.ndarray, b: np.ndarray, odds_ratio: float) -> np.ndarray:
    """Plackett's root: the joint share, from two marginal shares and their odds ratio."""
    s = 1 + (a + b) * (odds_ratio - 1)
    root = np.sqrt(np.maximum(s**2 - 4 * odds_ratio * (odds_ratio - 1) * a * b, 0))
    return 2 * odds_ratio * a * b / (s + root)


def _bins(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's bin, which is past the last if it has no outcome, and each bin's mean."""
    y, mass = trial.outcome[trial.seen], trial.counts[trial.seen]
    values, index = np.unique(y, return_inverse=True)
    if len(values) > _MOST_VALUES:
        people = np.bincount(index, mass)
        below = (people.cumsum() - people / 2) / people.sum()
        index = np.unique(np.floor(below * _MOST_VALUES), return_inverse=True)[1][index]
        values = np.bincount(index, mass * y) / np.maximum(np.bincount(index, mass), 1e-300)
    found = np.full(len(trial.arm), len(values))
    found[trial.seen] = index
    return found, values


def _lowest_mean(shares: np.ndarray, values: np.ndarray, part: np.ndarray) -> np.ndarray:
    """The mean of the first `part` of each (sample, value) distribution."""
    part = np.maximum(part, 1e-12)[:, None]
    return np.diff(np.minimum(shares.cumsum(axis=1), part), prepend=0) @ values / part[:, 0]


def _regions(totals: np.ndarray, values: np.ndarray, odds_ratio: float | None) -> np.ndarray:
    """(sample, 2), from (sample, arm, taken, bin) totals. No odds ratio means any."""
    took = totals.sum(axis=-1) / totals.sum(axis=(2, 3))[..., None]
    seen = totals[..., :-1]
    joint = took[..., None] * seen / np.maximum(seen.sum(axis=-1, keepdims=True), 1e-300)
    open_minded = 1 - took[:, 1, CODE_OF_ARM[0]] - took[:, 0, CODE_OF_ARM[1]]
    takes, means = [], []
    for arm, code in enumerate(CODE_OF_ARM):
        takes.append(np.clip((took[:, arm, code] - took[:, 1 - arm, code]) / open_minded, 1e-9, 1))
        # Sampling error can make this difference of distributions negative in places.
        means.append(joint[:, arm, code] - joint[:, 1 - arm, code])
    both = np.maximum(takes[0] + takes[1] - 1, 0)
    if odds_ratio is not None:
        both = share_taking_both(takes[0], takes[1], odds_ratio)
    ranges = []
    for own, unmixed in zip(takes, means, strict=True):
        kept = np.maximum(unmixed, 0)
        kept /= np.maximum(kept.sum(axis=1, keepdims=True), 1e-300)
        lost = unmixed @ values / (own * open_minded) - kept @ values
        low = _lowest_mean(kept, values, both / own)
        high = _lowest_mean(kept[:, ::-1], values[::-1], both / own)
        ranges.append(np.clip([low + lost, high + lost], values[0], values[-1]))
    return np.column_stack([ranges[1][0] - ranges[0][1], ranges[1][1] - ranges[0][0]])


def bounds(
    trial: Trial, odds_ratio: float, prob: Any, bootstrap: int, random_seed: int | None
) -> pd.DataFrame:
    """Two rows: whatever the association, and at this one."""
    check_prob(np.max(prob))
    check_bootstrap(bootstrap)
    if trial.status is not None or trial.categories or trial.exposure is not None:
        raise DataError(
            "Bounds are on a difference in means or risks. Make the outcome binary, at one time "
            "or cut point."
        )
    (bins, values), used = _bins(trial), trial.received != UNKNOWN
    shape = 2, 3, len(values) + 1
    cell = np.ravel_multi_index((trial.arm, trial.received * used, bins), shape)
    added = (cell[:, None] == np.arange(np.prod(shape))) & used[:, None]
    totals = np.bincount(cell, trial.allocation.mass * used, np.prod(shape))[None]
    if bootstrap:
        rng = np.random.default_rng(random_seed)
        totals = np.vstack([totals, resample_totals(trial, added, used, bootstrap, rng)])
    notes = (
        "outcomes missing at random given arm and receipt" * (not trial.seen[used].all()),
        *(left_out(trial, ~used), confounding(trial), weighting(trial), clustering(trial, used)),
    )
    key = dict(
        zip(
            COLUMNS, ("CACE", *trial.arms[::-1], "complier", None, None, "difference"), strict=False
        )
    )
    rows = []
    for own, meaning in ((None, "whatever the association"), (odds_ratio, "at this association")):
        with np.errstate(all="ignore"):
            regions = _regions(totals.reshape(-1, *shape), values, own)
        rows.append(key | limits(regions, prob, join_notes(meaning, *notes), np.ptp(values)))
    return pd.DataFrame(rows, columns=COLUMNS)
