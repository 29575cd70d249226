"""Shares, means and risks over the trial's participants, for many draws at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cace_pymc.likelihoods.base import in_chunks
from cace_pymc.likelihoods.trajectory.model import TrajectoryMixture, untreated_means
from cace_pymc.likelihoods.trajectory.outcomes import Values

_TINY = np.finfo(float).tiny


class Averages(NamedTuple):
    """Draws come first. There is one group if there is no `effect_by`."""

    share: np.ndarray
    """(group, class), of everyone."""
    untreated: np.ndarray
    """(class, visit): the mean if untreated, at the class's own covariates."""
    compliers: np.ndarray
    """(group, [untreated, treated], visit): their share of everyone, times their mean outcome."""
    arms: np.ndarray
    """(group, arm, visit): its share times its mean. These two may leave out what both sides
    share, if the outcome is continuous."""


def averages(
    m: TrajectoryMixture, theta: np.ndarray, typical: np.ndarray, complies: np.ndarray
) -> Averages:
    """`typical` is the (arm, path, visit, effect) exposure, and `complies` is (class, visit)."""
    parts = _row_by_row if _is_by_row(m) else _means
    found = [parts(m, *chunk, typical, complies) for chunk in _chunks(m, theta)]
    return Averages(*map(np.concatenate, zip(*found, strict=True)))


def _is_by_row(m: TrajectoryMixture) -> bool:
    """Whether the effect differs between people in one group."""
    return m.is_binary or m.trial.modifiers is not None


def _chunks(m: TrajectoryMixture, theta: np.ndarray) -> Iterator[tuple[Values, slice, np.ndarray]]:
    """Some draws, the people who can differ, and their (group, row) weights."""
    trial = m.trial
    varies = m.w.size or m.has_terms or trial.clusters or m.x.size
    rows = slice(None) if varies else slice(1)
    weight = m.weight if varies else np.ones(1)
    weights = np.eye(max(len(trial.groups), 1))[m.group[rows]].T * weight / weight.sum()
    cells = len(m.paths.class_of) * weights.shape[1] * (len(trial.visits) if _is_by_row(m) else 1)
    for chunk in in_chunks(theta, cells):
        p = m.layout.split(chunk)
        p |= {"outcome_term": p["outcome_term"][:, m.entry]} if "outcome_term" in p else {}
        yield p | {"effect": p["effect"].reshape(len(chunk), len(weights), -1)}, rows, weights


def _means(
    m: TrajectoryMixture,
    p: Values,
    rows: slice,
    weights: np.ndarray,
    typical: np.ndarray,
    complies: np.ndarray,
) -> Averages:
    chances = m.class_chances(p, rows).transpose(1, 0, 2)
    share, untreated = (chances @ weights.T).swapaxes(1, 2), untreated_means(p)
    if weights.shape[1] > 1:
        members = chances * weights.sum(axis=0)
        members /= np.maximum(members.sum(axis=2, keepdims=True), _TINY)
        if "slope" in p:
            untreated = untreated + members @ m.x @ p["slope"]
        if "outcome_term" in p:
            untreated = untreated + members @ p["outcome_term"]
        if "cluster_z" in p:
            untreated = untreated + members @ m.cluster_effects(p, "cluster")[..., None]
    on_paths = [weights @ m.path_chances(p, rows, a) if m.paths.choices else share for a in (0, 1)]
    arms = np.einsum("adgp,apjk,dgk->dgaj", on_paths, typical, p["effect"], optimize=True)
    arms[:, :, 1] += (on_paths[1] @ m.paths.offer(1))[..., None]
    gain = share @ complies * p["effect"]
    return Averages(share, untreated, np.stack([0 * gain, gain], axis=2), arms)


class _ByRow:
    """Each row's class chances, and its chance times its mean as (draw, row, class, visit)."""

    def __init__(self, m: TrajectoryMixture, p: Values, rows: slice) -> None:
        self.m, self.p, self.rows = m, p, rows
        self.chances = m.class_chances(p, rows).transpose(1, 2, 0)
        own = np.zeros((*self.chances.shape[:2], len(m.trial.visits))) + p.get("outcome_term", 0.0)
        own += np.asarray(m.cluster_effects(p, "cluster", rows))[..., None]
        if "slope" in p:
            own += m.x[rows] @ p["slope"]
        self._predictor = untreated_means(p)[:, None] + own[:, :, None] + m.slope_gaps(p, rows)
        self._mean = ndtr if m.is_binary else np.positive

    def untreated(self) -> np.ndarray:
        return self.chances[..., None] * self._mean(self._predictor)

    def treated_at_once(self) -> np.ndarray:
        visits, paths = len(self.m.trial.visits), len(self.m.paths.class_of)
        return self._on_paths(1, np.broadcast_to(np.eye(visits), (paths, visits, visits)), 0)

    def in_arm(self, arm: int, exposure: np.ndarray) -> np.ndarray:
        return self._on_paths(arm, exposure, arm)

    def _on_paths(self, arm: int, exposure: np.ndarray, is_offered: int) -> np.ndarray:
        m, p, rows = self.m, self.p, self.rows
        paths, effect = (
            np.flatnonzero(m.paths.is_possible(np.array(arm))),
            p["effect"][:, m.group[rows]],
        )
        if "effect_slope" in p:
            effect = effect + m.modifiers(m.x[rows]) @ p["effect_slope"]
        shifted = self._predictor[:, :, m.paths.class_of[paths]]
        shifted = shifted + np.tensordot(effect, exposure[paths], (2, 2))
        shifted += m.selection(p, rows, arm, paths[None]) + m.paths.offer(is_offered)[paths, None]
        by_path = m.path_chances(p, rows, arm)[..., paths, None] * self._mean(shifted)
        return (1.0 * m.paths.in_class[paths].T) @ by_path if m.paths.choices else by_path


def _row_by_row(
    m: TrajectoryMixture,
    p: Values,
    rows: slice,
    weights: np.ndarray,
    typical: np.ndarray,
    complies: np.ndarray,
) -> Averages:
    def totals(by_row: np.ndarray) -> np.ndarray:
        return np.einsum("gn,dncj->dgcj", weights, by_row, optimize=True)

    each = _ByRow(m, p, rows)
    share, untreated = weights @ each.chances, totals(each.untreated())
    return Averages(
        share,
        untreated.sum(axis=1) / np.maximum(share.sum(axis=1), _TINY)[..., None],
        (np.stack([untreated, totals(each.treated_at_once())], axis=2) * complies).sum(axis=3),
        np.stack([totals(each.in_arm(a, typical[a])).sum(axis=2) for a in (0, 1)], axis=2),
    )


def row_totals(m: TrajectoryMixture, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each person of `on`: (draw, row, class) chances, and those times the class's mean as
    (draw, row, class, [untreated, treated from the start], visit)."""
    chances, totals = [], []
    for p, rows, _ in _chunks(m, theta):
        each, everyone = _ByRow(m, p, rows), np.arange(len(m.w)) * (rows == slice(None))
        both = np.stack([each.untreated(), each.treated_at_once()], axis=3)
        chances.append(m.per_person(each.chances[:, everyone]))
        totals.append(m.per_person(both[:, everyone]))
    return np.concatenate(chances), np.concatenate(totals)


def first_uptake_gap(m: TrajectoryMixture, theta: np.ndarray) -> np.ndarray:
    """How far the offer raises the share treated before the first visit."""
    treated = [m.paths.treated[m.trial.arm == arm][0, :, 0] for arm in (0, 1)]
    return np.concatenate(
        [
            (m.path_chances(p, rows, 1) @ treated[1] - m.path_chances(p, rows, 0) @ treated[0])
            @ weights.sum(axis=0)
            for p, rows, weights in _chunks(m, theta)
        ]
    )
