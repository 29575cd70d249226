"""A trial's covariates and weights as the correction uses them."""

from functools import cached_property

import numpy as np

from cace_pymc.correction.regression import chance_of, standardised
from cace_pymc.data.trial import Trial


class Population:
    def __init__(self, trial: Trial, shift: np.ndarray | None = None) -> None:
        """`shift` is `missing_shift` by (arm, treatment taken)."""
        self.shift = shift
        self.trial, self.allocation = trial, trial.allocation
        self.x = standardised(trial.baseline_terms.matrix, self.allocation.mass)
        self.is_confounded = bool(trial.arm_predictors)
        self.stretch = np.ones(len(trial.arm))
        """The most people that each one's record stands for, once gaps have been filled."""

    @cached_property
    def weight(self) -> np.ndarray:
        """Each person's weight, such that every arm stands for the whole trial."""
        trial, mass = self.trial, self.allocation.mass
        if not self.is_confounded:
            return self.allocation.weight
        in_arm = trial.arm == np.arange(len(trial.arms))[:, None]
        chance = np.array([chance_of(members, self.x, mass) for members in in_arm])
        own = (chance * in_arm).sum(axis=0) / chance.sum(axis=0)
        return self.allocation.weight * (in_arm @ mass / mass.sum())[trial.arm] / own
