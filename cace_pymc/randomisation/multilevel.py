"""Ridge regression with a shrunken intercept for each stratum, however many and small they are."""

import numpy as np

from cace_pymc.data.allocation import sums_by

_SHRINKAGE = 0.2
"""In people. More would bias the filling when dropout differs between strata."""


class Multilevel:
    """`x` has no intercept column, and `level` counts up to `levels`. `mass` weights each row."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        level: np.ndarray,
        levels: int,
        mass: np.ndarray,
        penalty: np.ndarray,
        shrinkage: float = _SHRINKAGE,
    ) -> None:
        x, self._level = _with_intercept(x), level
        self._per_mass = np.zeros(1)
        if levels > 1:
            self._per_mass = 1 / (np.bincount(level, mass, levels) + shrinkage)
        self._centres = self._per_mass[:, None] * sums_by(level, mass[:, None] * x, levels)
        self._within = x - self._centres[level]
        self._inverse = np.linalg.inv((self._within.T * mass) @ x + np.diag([0.0, *penalty]))
        self._coefficients = self._inverse @ (self._within.T @ (mass * y))
        rest = y - x @ self._coefficients
        self._intercepts = self._per_mass * np.bincount(level, mass * rest, levels)
        self.slopes = self._coefficients[1:]
        self.residuals = rest - self._intercepts[level], rest
        """Within levels, and with the levels' intercepts left in."""

    def predict(self, x: np.ndarray, level: np.ndarray) -> np.ndarray:
        return _with_intercept(x) @ self._coefficients + self._intercepts[level]

    def pulls(
        self, x: np.ndarray, level: np.ndarray, mass: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far each row, per unit of its mass, moves the total of these people's predictions.

        First through its own level's intercept, then through what all levels share.
        """
        in_level = np.bincount(level, mass, len(self._per_mass))
        shortfall = mass @ _with_intercept(x) - in_level @ self._centres
        return (in_level * self._per_mass)[self._level], self._within @ (self._inverse @ shortfall)

    def reaches(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's leverage, per unit of its mass, in the same two parts."""
        shared = ((self._within @ self._inverse) * self._within).sum(axis=1)
        return self._per_mass[self._level], shared


def _with_intercept(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x])
