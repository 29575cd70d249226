"""Weights for follow-up that depends on covariates, when it also depends on the hidden class.

A weight may depend on the covariates and the treatment taken, but not on the arm. Never-takers then
count alike in every arm, and can still be subtracted.
"""

import numpy as np

from cace_pymc.data.allocation import renumbered
from cace_pymc.randomisation.censoring import FOLLOWS_COVARIATES
from cace_pymc.randomisation.population import Population
from cace_pymc.randomisation.regression import (
    Regression,
    chance_of,
    plainly_predicts,
    standardised,
)


def response_weights(population: Population, received: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(treatment, entry): in inverse proportion to how much of an outcome is expected."""
    trial, x = population.trial, population.x
    weights = np.ones((len(trial.taken), len(seen)))
    for treatment in range(len(weights)) if x.size else ():
        rows = (received == treatment) & population.allocation.present
        if not (rows & seen).any():
            continue
        counts, arm = trial.counts[rows], renumbered(trial.arm[rows])
        within = Regression(x[rows], arm, arm.max() + 1, counts, np.ones(x.shape[1])).x
        if plainly_predicts(standardised(within, counts), seen[rows], counts, FOLLOWS_COVARIATES):
            arms = np.zeros((len(seen), arm.max() + 1))
            arms[rows] = standardised(np.eye(arm.max() + 1)[arm], counts)
            design = np.hstack([x, arms])
            # The chances are predicted at these people's own mix of arms.
            at_the_mix = np.hstack([x, 0 * arms])
            weights[treatment] /= chance_of(seen, design, trial.counts * rows, at=at_the_mix)
        if trial.exposure is not None:
            rows &= seen
            arm, penalty = renumbered(trial.arm[rows]), np.ones(x.shape[1])
            fit = Regression(x[rows], arm, arm.max() + 1, trial.counts[rows], penalty)
            weights[treatment] /= np.exp(x @ fit.fit(np.log(trial.exposure[rows, None]))[1][:, 0])
    return weights / weights.mean(axis=1, keepdims=True)
