"""The definition of the trajectory mixture (Becque et al. 2015, models 3.4, 4.2 and 4.5).

A participant's likelihood sums, over the classes that fit their receipt, the class's probability
times the multivariate normal density of the visits they attended.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from cace_pymc.likelihoods.graphs import (
    columns,
    covariates,
    log_class_probabilities,
    logsumexp,
    where,
)
from cace_pymc.likelihoods.trajectory.model import TrajectoryMixture


def logp(m: TrajectoryMixture, value: Any, p: dict[str, Any]) -> Any:
    """Each participant's log-likelihood. `p` holds the parameters on their link scales."""
    visits, paths = len(m.trial.visits), m.paths
    received, outcome, seen = (block[:, None, :] for block in columns(value, visits))

    shifts = (paths.exposures * p["effect"]).sum(axis=-1)
    untreated = p["class_mean"] if "class_mean" in p else p["visit_mean"] + p["class_deviation"]
    mean = untreated + shifts[paths.exposure_of]
    if "slope" in p:
        mean += pt.dot(covariates(p, "covariates", m.x), p["slope"])[:, None, :]
    if "outcome_term" in p:
        mean += p["outcome_term"][:, None, :]

    # A missed visit becomes an independent unit normal at its mean, which marginalises it.
    root = _covariance_root(p, visits)
    both_seen = m.patterns[:, :, None] & m.patterns[:, None, :]
    factor = pt.linalg.cholesky(pt.where(both_seen, pt.dot(root, root.T), np.eye(visits)))
    whiten = pt.linalg.inv(factor)[m.pattern_of]
    whitened = (whiten[:, None, :, :] * ((outcome - mean) * seen)[:, :, None, :]).sum(axis=-1)
    half_log_det = pt.log((factor * np.eye(visits)).sum(axis=-1)).sum(axis=-1)[m.pattern_of]
    density = -0.5 * (whitened**2 + np.log(2 * np.pi) * seen).sum(axis=-1) - half_log_det[:, None]

    fits = ((received < 0) | (abs(received - paths.treated) < 0.5)).all(axis=-1)
    log_share = log_class_probabilities(p, m.w)
    return logsumexp(log_share + density + where(fits, 0.0, -np.inf), axis=1)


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
