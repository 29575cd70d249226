"""A trial sorted into the blocks that the kernels work on."""

from typing import Any

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.likelihoods.blocking import block_starts, changes, listed
from cace_pymc.likelihoods.trajectory.outcomes import LEVEL_WEIGHTS, LEVELS
from cace_pymc.likelihoods.trajectory.paths import Paths


def _patterns(seen: np.ndarray, classes: int) -> np.ndarray:
    """Each person's own if it is common enough to repay a factorisation, or else the whole."""
    _, alike, people = np.unique(seen, axis=0, return_inverse=True, return_counts=True)
    visits, gaps = seen.shape[1], (~seen).sum(axis=1)
    one_by_one = people[alike.ravel()] * gaps * (visits + gaps * (gaps + 3 * classes))
    return seen | (one_by_one < 4 * visits**3 + 40 * visits**2)[:, None]


class _Sorter:
    """People in a block share a pattern of visits, and fit the same paths."""

    def __init__(self, trial: Trial, paths: Paths) -> None:
        self.fits = paths.fits(trial.arm, trial.received)
        self.fitting = listed(self.fits)
        offsets, offset_of = np.unique(paths.offer(trial.arm), return_inverse=True)
        kind = paths.exposure_of * len(offsets) + offset_of.reshape(self.fits.shape)
        used = np.unique(kind[self.fits])
        self.exposures, self.offsets = (
            paths.exposures[used // len(offsets)],
            offsets[used % len(offsets)],
        )
        self.exposure_of = np.where(self.fits, np.searchsorted(used, kind), -1)
        is_normal = not trial.family.support.is_binary
        patterns = _patterns(trial.seen, len(paths.names)) | (not is_normal)
        self._gaps = patterns & ~trial.seen & is_normal
        self.patterns, pattern_of = np.unique(patterns, axis=0, return_inverse=True)
        self.pattern_of = pattern_of.ravel()

    def blocks(self, kinds: list[np.ndarray], within: list[np.ndarray]) -> dict[str, Any]:
        """`kinds` divide the blocks further, and `within` orders each one."""
        kinds = [self.pattern_of, *self.fits.T, *kinds]
        self.order = order = np.lexsort([*within, *kinds[::-1]])
        self.first = first = block_starts(np.arange(len(order)), *(kind[order] for kind in kinds))
        self.leaders = order[first]
        gaps = self._gaps[order].sum(axis=1)
        return {
            "gap_visits": np.nonzero(self._gaps[order])[1],
            "gap_start": np.append(0, gaps.cumsum()),
            "inverse_start": np.append(0, (gaps**2).cumsum()),
            "most_gaps": np.add.reduceat(gaps, first).max(),
            "patterns": self.patterns,
            "pattern_blocks": np.append(0, np.bincount(self.pattern_of[self.leaders]).cumsum()),
            "block_start": np.append(first, len(order)),
            "block_classes": self.fitting[self.leaders],
            "largest_block": np.diff(first, append=len(order)).max(),
            "exposures": self.exposures,
            "offsets": self.offsets,
            "exposure_of": self.exposure_of[order].T,
            "unit_entry": order,
        }


def for_kernel(trial: Trial, paths: Paths, x: np.ndarray, w: np.ndarray) -> dict[str, Any]:
    sorter, centre = _Sorter(trial, paths), np.nanmean(trial.outcome, axis=0)
    in_turn = np.take_along_axis(sorter.exposure_of, sorter.fitting[:, 1:], axis=1)
    starts_run = np.diff(in_turn, axis=1, prepend=-1) != 0
    data = sorter.blocks([*starts_run.T], [*sorter.exposure_of.T])
    order, first = sorter.order, sorter.first
    differs = changes(*sorter.exposure_of[order].T)
    return data | {
        "centre": centre,
        "outcome": np.nan_to_num(trial.outcome - centre)[order].T,
        "starts_run": starts_run[sorter.leaders],
        "is_uniform": np.add.reduceat(differs.astype(int), first) == differs[first],
        "x": x[order].T,
        "w": w[order].T,
    }


def for_general_kernel(trial: Trial, paths: Paths, x: np.ndarray, w: np.ndarray) -> dict[str, Any]:
    sorter, outcome, choices = _Sorter(trial, paths), np.nan_to_num(trial.outcome), paths.choices
    data = sorter.blocks([trial.arm], [*x.T, *outcome.T, *trial.seen.T, *sorter.exposure_of.T])
    order, leaders = sorter.order, sorter.leaders
    block, path = np.nonzero(sorter.fits[leaders])
    treated = paths.treated[leaders[block], path]
    cells = np.diff(data["block_start"]) * data["block_classes"][:, 0]
    return data | {
        "outcome": outcome[order].T,
        "seen": trial.seen[order].T,
        "classes": len(paths.names),
        "class_of": paths.class_of,
        "first_slot": np.searchsorted(block, np.arange(len(leaders))),
        "treated": treated,
        "cell": choices.cell[trial.arm[leaders[block]], path] if choices else 0 * treated - 1,
        "occasion_of": choices.occasion_of if choices else [],
        "most_cells": cells.max(),
        "cluster": [] if trial.cluster is None else trial.cluster[order],
        "levels": [LEVELS, LEVEL_WEIGHTS],
        "x": x[order].T,
        "w": w[order].T,
    }
