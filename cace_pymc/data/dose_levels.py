"""Doses in a few ordered levels, with one for none."""

from dataclasses import replace

import numpy as np

from cace_pymc.data.trial import UNKNOWN, Trial

_MOST_OWN_LEVELS, _FEWEST_IN_OWN_LEVEL = 8, 10
_MOST_BANDS, _UNITS_IN_A_BAND = 5, 25


def _units(trial: Trial, dose: np.ndarray, takers: np.ndarray) -> np.ndarray:
    """Each taker's worth: a cluster that takes one dose together counts once."""
    counts = trial.counts[takers].astype(float)
    if trial.cluster is None:
        return counts
    cluster = trial.cluster[takers]
    if np.unique([cluster, dose[takers]], axis=1).shape[1] > len(np.unique(cluster)):
        return counts
    return counts / np.bincount(cluster, counts)[cluster]


def _tops(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The largest value of each level. Equal doses are never split."""
    if len(values) <= _MOST_OWN_LEVELS and units.min() >= _FEWEST_IN_OWN_LEVEL:
        return values
    bands = int(np.clip(units.sum() // _UNITS_IN_A_BAND, 1, _MOST_BANDS))
    middle = (units.cumsum() - units / 2) / units.sum()
    band = np.floor(middle * bands + 1e-9)
    return values[np.diff(band, append=bands + 1) > 0]


def with_levels(trial: Trial) -> Trial:
    dose = trial.dose
    assert dose is not None
    takers = (dose > 0) & (trial.counts > 0)
    values, index = np.unique(dose[takers], return_inverse=True)
    tops = _tops(values, np.bincount(index, _units(trial, dose, takers)))
    bottoms = values[np.searchsorted(values, np.append(0, tops[:-1]), side="right")]
    digits = next(d for d in range(3, 18) if len({f"{top:.{d}g}" for top in tops}) == len(tops))

    def written(value: float) -> str:
        return np.format_float_positional(value, digits, fractional=False, trim="-")

    labels = [
        written(top) if bottom == top else f"{written(bottom)} to {written(top)}"
        for bottom, top in zip(bottoms, tops, strict=True)
    ]
    level = np.minimum(np.searchsorted(tops, np.nan_to_num(dose)), len(tops) - 1) + 1
    received = np.where(np.isnan(dose), UNKNOWN, level * (dose > 0))
    return replace(trial, received=received, treatments=("none", *labels))


def level_means(trial: Trial) -> np.ndarray:
    """The mean dose in each level, none first."""
    assert trial.dose is not None
    known = trial.received != UNKNOWN
    level, counts = trial.received[known], trial.counts[known]
    return np.bincount(level, counts * trial.dose[known]) / np.maximum(
        np.bincount(level, counts), 1
    )


def any_or_none(trial: Trial) -> Trial:
    return replace(trial, received=np.minimum(trial.received, 1), treatments=(), dose=None)
