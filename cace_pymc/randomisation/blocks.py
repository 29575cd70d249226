"""Filling outcomes in matched pairs and small blocks, from everyone else in the same one."""

import numpy as np

from cace_pymc.data.allocation import renumbered
from cace_pymc.randomisation.multilevel import Multilevel
from cace_pymc.randomisation.population import Population
from cace_pymc.randomisation.regression import NO_PENALTY

_NO_SHRINKAGE = 1e-3
_MOST_LEVERAGE = 0.9


class BlockRegression:
    """Each block has its own level, which all arms share, and each arm its own slopes.

    A shrunken level would be biased when dropout follows it. `x` is zero-mean within each arm.
    """

    def __init__(
        self,
        population: Population,
        rows: np.ndarray,
        x: np.ndarray,
        y: np.ndarray,
        donors: np.ndarray,
        penalty: np.ndarray,
    ) -> None:
        trial = population.trial
        self._arm, self._block = trial.arm[rows], renumbered(population.allocation.stratum[rows])
        self._mass, self._donors = (trial.counts * population.weight)[rows], donors
        in_arm = np.eye(len(trial.arms))[self._arm]
        by_arm = (in_arm[:, :, None] * x[:, None]).reshape(len(rows), -1)
        self._x, self._origin = np.hstack([in_arm[:, 1:], by_arm]), y[donors][0]
        self._fit = Multilevel(
            self._x[donors],
            y[donors] - self._origin,
            self._block[donors],
            self._block.max() + 1,
            self._mass[donors],
            np.append([NO_PENALTY] * (len(trial.arms) - 1), np.tile(penalty, len(trial.arms))),
            _NO_SHRINKAGE,
        )
        self.slopes = self._fit.slopes[len(trial.arms) - 1 :].reshape(len(trial.arms), -1)
        self.predicted = self._origin + self._fit.predict(self._x, self._block)

    def errors(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one arm's gaps: how many each person stands for, and `Completed.error`.

        A block is one unit, so what its members add through the slopes is booked to that arm's.
        """
        fit, donors, blocks = self._fit, self._donors, self._block.max() + 1
        in_arm, stands_for = self._arm == self._arm[gaps][0], np.zeros(len(gaps))
        through_block, shared = fit.pulls(self._x[gaps], self._block[gaps], self._mass[gaps])
        block, mass = self._block[donors], self._mass[donors]
        leverage = np.minimum(np.bincount(block, mass * fit.reaches()[1], blocks), _MOST_LEVERAGE)
        total = np.bincount(block, mass * shared * fit.residuals[1], blocks) / np.sqrt(1 - leverage)
        stands_for[donors] = through_block + shared
        per_person = total / np.maximum(np.bincount(self._block, self._mass * in_arm), 1e-300)
        return stands_for * in_arm, per_person[self._block] * in_arm
