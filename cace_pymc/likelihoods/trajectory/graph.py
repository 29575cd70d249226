"""The definition of the trajectory mixture (Becque et al. 2015, models 3.4, 4.2 and 4.5).

A participant's likelihood sums, over the paths that fit their receipt, the path's probability times
the density of the visits they attended. Tensors here are (participant, path, visit).
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf

from cace_pymc.likelihoods.base import PREDICTOR, PROBABILITY
from cace_pymc.likelihoods.graphs import (
    Piece,
    Values,
    against_the_first,
    columns,
    free_log_odds,
    log_softmax,
    logsumexp,
    where,
)
from cace_pymc.likelihoods.trajectory.model import TrajectoryMixture
from cace_pymc.likelihoods.trajectory.outcomes import LEVEL_WEIGHTS, LEVELS, NormalOutcomes
from cace_pymc.likelihoods.trajectory.paths import Choices

_OF_THE_PREDICTORS = {
    *("share", "compliance_slope", "compliance_term", "class_mean", "visit_mean"),
    *("class_deviation", "slope", "outcome_term", "cluster_sd", "cluster_z", "slope_gap"),
}


def predictors(m: TrajectoryMixture, p: Values) -> dict[str, Piece]:
    return {
        PROBABILITY: Piece(pt.exp(_log_shares(m, p)), ("row", "stratum")),
        PREDICTOR: Piece(_untreated(m, p), ("row", "stratum", "visit")),
    }


def upstream(m: TrajectoryMixture) -> set[str]:
    of_uptake = {"compliance_covariates", "compliance_cluster_sd", "compliance_cluster_z"}
    found = _OF_THE_PREDICTORS | (set() if m.paths.choices else of_uptake)
    reads_covariates = m.layout.parameters.keys() & {"response", "effect_slope"}
    return found if reads_covariates else found | {"covariates"}


def _log_shares(m: TrajectoryMixture, p: Values) -> Any:
    if "share" not in p:
        return pt.zeros((len(m.w), 1))
    free = free_log_odds(p, p.get("compliance_covariates", m.w), len(m.w))
    odds = against_the_first(free, len(m.classes))
    if "compliance_cluster_z" in p:
        odds += _cluster_effects(m, p, "compliance_cluster")[:, None] * m.uptake
    return log_softmax(odds)


def _untreated(m: TrajectoryMixture, p: Values) -> Any:
    own = pt.zeros(m.trial.outcome.shape) + p.get("outcome_term", 0.0)
    if "slope" in p:
        own += pt.dot(p.get("covariates", m.x), p["slope"])
    if "cluster_z" in p:
        own += _cluster_effects(m, p, "cluster")[:, None]
    by_class = p["class_mean"] if "class_mean" in p else p["visit_mean"] + p["class_deviation"]
    if "slope_gap" in p:
        w = m.modifiers(p.get("covariates", m.x))
        gaps = (w[:, None, :, None] * p["slope_gap"]).sum(axis=2)
        by_class += pt.concatenate([pt.zeros_like(gaps[:, :1]), gaps], axis=1)
    return own[:, None] + by_class


def moderation(m: TrajectoryMixture, p: Values) -> Any:
    """(row, visit): what the modifiers add to the effect."""
    return pt.dot(m.modifiers(p.get("covariates", m.x)), p["effect_slope"])


def logp(m: TrajectoryMixture, value: Any, p: Values) -> Any:
    """Each participant's log-likelihood."""
    visits, paths = len(m.trial.visits), m.paths
    received, outcome, seen = (block[:, None, :] for block in columns(value, visits))
    if PROBABILITY in p:
        log_path, untreated = pt.log(p[PROBABILITY]), p[PREDICTOR]
    else:
        log_path, untreated = _log_shares(m, p), _untreated(m, p)
    mean = (paths.exposures * p["effect"].ravel()).sum(axis=-1)[paths.exposure_of]
    if paths.offer_effect is not None:
        mean += paths.offer(m.trial.arm)[..., None]
    if "effect_slope" in p:
        mean += paths.treated * moderation(m, p)[:, None]
    if paths.choices:
        log_choices, selection = choices_made(m, paths.choices, p, m.trial.arm)
        log_path = log_path[:, paths.class_of] + log_choices
        untreated = untreated[:, paths.class_of] + selection
    if "response" in p:
        log_path += _log_response(m, p, seen)

    if isinstance(m.outcomes, NormalOutcomes):
        density = _normal(m, m.outcomes, p, (outcome - mean - untreated) * seen, seen)
    else:
        density = _binary(p, outcome, mean + untreated, seen)
    fits = ((received < 0) | (abs(received - paths.treated) < 0.5)).all(axis=-1)
    fits &= paths.is_possible(m.trial.arm)
    return logsumexp(log_path + density + where(fits, 0.0, -np.inf), axis=1)


def _cluster_effects(m: TrajectoryMixture, p: dict[str, Any], name: str) -> Any:
    return pt.exp(p[f"{name}_sd"]) * p[f"{name}_z"][m.trial.cluster]


def _of_class(m: TrajectoryMixture, p: dict[str, Any], name: str) -> Any:
    """(path, 1) additions, which the first class lacks."""
    if name not in p:
        return 0.0
    has_one = m.paths.in_class[:, 1 : 1 + m.layout.parameters[name].size]
    return (has_one * p[name]).sum(axis=1)[:, None]


def choices_made(
    m: TrajectoryMixture, choices: Choices, p: Values, arm: np.ndarray
) -> tuple[Any, Any]:
    """Their log probability, and what they say about each outcome."""
    cell, took = choices.cell[arm], choices.treated[arm]
    odds = p["take_up"][cell] + _of_class(m, p, "take_up_by_stratum")
    if "take_up_slope" in p:
        w = p.get("compliance_covariates", m.w)
        odds += pt.dot(w, p["take_up_slope"])[:, None, None]
    if "compliance_cluster_z" in p:
        odds += _cluster_effects(m, p, "compliance_cluster")[:, None, None]
    surprise = (cell >= 0) * (took - pt.sigmoid(odds))
    selection = (surprise[..., None] * p["selection"][choices.occasion_of[cell]]).sum(axis=2)
    return ((cell >= 0) * (took * odds - pt.softplus(odds))).sum(axis=-1), selection


def _log_response(m: TrajectoryMixture, p: dict[str, Any], seen: Any) -> Any:
    odds = p["response"] + m.paths.treated * p["response_if_treated"]
    odds += m.after_gap[:, None] * p["response_after_gap"] + _of_class(m, p, "response_by_stratum")
    if "response_slope" in p:
        odds += pt.dot(p.get("covariates", m.x), p["response_slope"])[:, None, None]
    return (seen * odds - pt.softplus(odds)).sum(axis=-1)


def _normal(
    m: TrajectoryMixture, own: NormalOutcomes, p: dict[str, Any], error: Any, seen: Any
) -> Any:
    visits, jacobian = len(m.trial.visits), 0.0
    if "sd_ratio" in p or "treated_sd_ratio" in p:
        log_scale = _of_class(m, p, "sd_ratio") + m.paths.treated * p.get("treated_sd_ratio", 0.0)
        error, jacobian = error * pt.exp(-log_scale), (seen * log_scale).sum(axis=-1)
    # A missed visit becomes an independent unit normal at its mean, which marginalises it.
    root = _covariance_root(p, visits)
    root = root if "sigma" in p else pt.dot(m.wishart_root, root)
    both_seen = own.patterns[:, :, None] & own.patterns[:, None, :]
    factor = pt.linalg.cholesky(pt.where(both_seen, pt.dot(root, root.T), np.eye(visits)))
    whiten = pt.linalg.inv(factor)[own.pattern_of]
    whitened = (whiten[:, None, :, :] * error[:, :, None, :]).sum(axis=-1)
    half_log_det = pt.log((factor * np.eye(visits)).sum(axis=-1)).sum(axis=-1)[own.pattern_of]
    squares = (whitened**2 + np.log(2 * np.pi) * seen).sum(axis=-1)
    return -0.5 * squares - half_log_det[:, None] - jacobian


def _binary(p: dict[str, Any], outcome: Any, mean: Any, seen: Any) -> Any:
    """`mean` is the probit of the risk over all of the levels that a person could have."""
    sd = pt.exp(p["level_correlation"] / 2)
    probit = mean[..., None] * pt.sqrt(1 + sd**2) + sd * LEVELS
    logs = seen[..., None] * normal_lcdf(0.0, 1.0, (2 * outcome - 1)[..., None] * probit)
    return logsumexp(logs.sum(axis=2) + np.log(LEVEL_WEIGHTS), axis=2)


def _covariance_root(p: dict[str, Any], visits: int) -> Any:
    def below_diagonal(values: Any) -> Any:
        return pt.set_subtensor(pt.zeros((visits, visits))[np.tril_indices(visits, -1)], values)

    if "sigma" not in p:
        # Bartlett's factor of a Wishart precision.
        diagonal = pt.exp(p["precision_diagonal"]) * np.eye(visits)
        return pt.linalg.inv(below_diagonal(p["precision_root"]) + diagonal)
    partial = pt.tanh(below_diagonal(p["partial_correlation"]) / 2)
    log_left = pt.dot(0.5 * pt.log1p(-(partial**2)), np.triu(np.ones((visits, visits)), 1))
    return (partial + np.eye(visits)) * pt.exp(p["sigma"][:, None] + log_left)
