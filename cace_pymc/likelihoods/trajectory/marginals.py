"""The trajectory mixture's means and marginal effects in PyTensor, for a user's own model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.math import invprobit

from cace_pymc.likelihoods.base import MARGINAL, MEAN, PREDICTOR, PROBABILITY
from cace_pymc.likelihoods.graphs import Piece, Values
from cace_pymc.likelihoods.trajectory import graph
from cace_pymc.likelihoods.trajectory.model import TrajectoryMixture


def _in_arm(m: TrajectoryMixture, p: Values, arm: int | None, exposure: np.ndarray) -> Any:
    """(row, class, visit) means, from each path's (visit, effect) exposure."""
    effect = p["effect"].reshape((-1, exposure.shape[-1]))[m.group]
    if "effect_slope" in p:
        effect += graph.moderation(m, p)
    inverse = invprobit if m.is_binary else pt.as_tensor
    shift = (exposure * effect[:, None, None]).sum(axis=-1)
    if arm and m.paths.offer_effect is not None:
        shift += m.paths.offer(arm)[:, None]
    if arm is None or (choices := m.paths.choices) is None:
        return inverse(p[PREDICTOR] + shift)
    log_chance, selection = graph.choices_made(m, choices, p, np.full(len(m.w), arm))
    chance = pt.exp(log_chance) * choices.is_possible[arm]
    by_path = chance[..., None] * inverse(p[PREDICTOR][:, choices.class_of] + selection + shift)
    return (by_path[:, :, None] * m.paths.in_class[..., None]).sum(axis=1)


def means(m: TrajectoryMixture, p: Values, typical: np.ndarray) -> dict[str, Piece]:
    by_arm = pt.stack([_in_arm(m, p, arm, typical[arm]) for arm in (0, 1)], axis=2)
    return {MEAN: Piece(by_arm, ("row", "stratum", "assigned_arm", "visit"))}


def effects(m: TrajectoryMixture, p: Values, complies: np.ndarray) -> dict[str, Piece]:
    at_once, chance = np.eye(complies.shape[1])[None], p[PROBABILITY][..., None]
    gain = _in_arm(m, p, 1, at_once) - _in_arm(m, p, None, 0 * at_once)
    cace = (chance * complies * gain).sum(axis=(0, 1)) / (chance * complies).sum(axis=(0, 1))
    itt = (chance * (p[MEAN][:, :, 1] - p[MEAN][:, :, 0])).sum(axis=1).mean(axis=0)
    return {MARGINAL["CACE"]: Piece(cace, ("visit",)), MARGINAL["ITT"]: Piece(itt, ("visit",))}
