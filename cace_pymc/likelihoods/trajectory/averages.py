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
    """(arm, visit) means. For a continuous outcome these two leave out what both sides share."""


def averages(
    m: TrajectoryMixture, theta: np.ndarray, typical: np.ndarray, complies: np.ndarray
) -> Averages:
    """`typical` is the (arm, path, visit, effect) exposure, and `complies` is (class, visit)."""
    parts = _risks if m.is_binary else _means
    found = [parts(m, *chunk, typical, complies) for chunk in _chunks(m, theta)]
    return Averages(*map(np.concatenate, zip(*found, strict=True)))


def _chunks(m: TrajectoryMixture, theta: np.ndarray) -> Iterator[tuple[Values, slice, np.ndarray]]:
    """Some draws, the people who can differ, and their (group, row) weights."""
    trial = m.trial
    varies = m.w.size or m.has_terms or trial.clusters or (m.is_binary and m.x.size)
    rows = slice(None) if varies else slice(1)
    group = np.zeros(len(m.w), dtype=int) if trial.group is None else trial.group
    weights = np.eye(group.max() + 1)[group[rows]].T / len(group[rows])
    cells = len(m.paths.class_of) * weights.shape[1] * (len(trial.visits) if m.is_binary else 1)
    for chunk in in_chunks(theta, cells):
        p = m.layout.split(chunk)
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
        members = chances / np.maximum(chances.sum(axis=2, keepdims=True), _TINY)
        if "slope" in p:
            untreated = untreated + members @ m.x @ p["slope"]
        if "outcome_term" in p:
            untreated = untreated + members @ p["outcome_term"]
        if "cluster_z" in p:
            untreated = untreated + members @ m.cluster_effects(p, "cluster")[..., None]
    on_paths = [weights @ m.path_chances(p, rows, a) if m.paths.choices else share for a in (0, 1)]
    arms = np.einsum("adgp,apjk,dgk->daj", on_paths, typical, p["effect"], optimize=True)
    gain = share @ complies * p["effect"]
    return Averages(share, untreated, np.stack([0 * gain, gain], axis=2), arms)


def _risks(
    m: TrajectoryMixture,
    p: Values,
    rows: slice,
    weights: np.ndarray,
    typical: np.ndarray,
    complies: np.ndarray,
) -> Averages:
    chances, class_of = m.class_chances(p, rows).transpose(1, 2, 0), m.paths.class_of
    own = np.zeros((*chances.shape[:2], complies.shape[1])) + p.get("outcome_term", 0.0)
    own += np.asarray(m.cluster_effects(p, "cluster", rows))[..., None]
    if "slope" in p:
        own += m.x[rows] @ p["slope"]
    probit = untreated_means(p)[:, None] + own[:, :, None]
    effect, share = p["effect"][:, weights.argmax(axis=0)], weights @ chances

    def totals(chances: np.ndarray, probit: np.ndarray) -> np.ndarray:
        return np.einsum("gn,dncj->dgcj", weights, chances[..., None] * ndtr(probit), optimize=True)

    def in_arm(arm: int, exposure: np.ndarray) -> np.ndarray:
        paths = np.flatnonzero(m.paths.is_possible(np.array(arm)))
        shifted = probit[:, :, class_of[paths]] + np.tensordot(effect, exposure[paths], (2, 2))
        shifted += m.selection(p, rows, arm, paths[None])
        by_path = totals(m.path_chances(p, rows, arm)[..., paths], shifted)
        return m.paths.in_class[paths].T @ by_path

    untreated = totals(chances, probit)
    at_once = in_arm(1, np.broadcast_to(np.eye(typical.shape[-1]), typical.shape[1:]))
    return Averages(
        share,
        untreated.sum(axis=1) / np.maximum(share.sum(axis=1), _TINY)[..., None],
        (np.stack([untreated, at_once], axis=2) * complies).sum(axis=3),
        np.stack([in_arm(arm, typical[arm]).sum(axis=(1, 2)) for arm in (0, 1)], axis=1),
    )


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
