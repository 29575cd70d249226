"""A trial's covariates and weights as this estimator uses them."""

from copy import copy
from functools import cached_property

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.randomisation.regression import chance_of, standardised

_MOST_IN_AN_ARM_OF_A_BLOCK, FEWEST_BLOCKS = 3, 8


def small_blocks(trial: Trial) -> np.ndarray:
    """The strata that are too small for an arm's own outcomes to show their level."""
    allocation = trial.allocation
    strata, arms = allocation.chance.shape
    people = np.bincount(allocation.stratum, trial.counts * allocation.present, strata)
    is_small = (people > 0) & (people <= _MOST_IN_AN_ARM_OF_A_BLOCK * arms)
    return is_small & (is_small.sum() >= FEWEST_BLOCKS)


class Population:
    def __init__(self, trial: Trial, shift: np.ndarray | None = None) -> None:
        """`shift` is `missing_shift` by (arm, treatment taken)."""
        self.shift = shift
        self.trial, self.allocation = trial, trial.allocation
        blocks = small_blocks(trial) & (not trial.seen.all())
        self.in_block = blocks[self.allocation.stratum]
        """Those whose missing outcomes are filled from their block, which is then one unit."""
        if blocks.any():
            self.allocation = self.allocation.keeping_whole(blocks)
        self.x = standardised(trial.baseline_terms.matrix, self.allocation.mass)
        self.is_confounded = bool(trial.arm_predictors)
        self.stretch = np.ones(len(trial.arm))
        """The most people that each one's record stands for, once gaps have been filled."""

    def reweighted(self, factor: np.ndarray) -> "Population":
        other = copy(self)
        other.weight = self.weight * factor
        np.maximum(self.stretch, factor, out=self.stretch)
        return other

    @cached_property
    def weight(self) -> np.ndarray:
        """Each person's weight, such that every arm stands for the whole trial."""
        trial, mass = self.trial, self.allocation.mass
        if not self.is_confounded:
            return self.allocation.weight
        in_arm = trial.arm == np.arange(len(trial.arms))[:, None]
        chance = np.array([chance_of(members, self.x, mass) for members in in_arm])
        of_own_arm = (chance * in_arm).sum(axis=0) / chance.sum(axis=0)
        return self.allocation.weight * (in_arm @ mass / mass.sum())[trial.arm] / of_own_arm
