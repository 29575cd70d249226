"""The working regressions. They need not be right: randomisation keeps the estimates consistent."""

import numpy as np
from scipy.special import chdtrc, expit

from cace_pymc.data.allocation import sums_by

NO_PENALTY = 1e-7
"""Only settles the slopes that the data leave undetermined."""
PLAIN_EVIDENCE = 0.001
_LEAST_CHANCE = 0.02
_NEWTON_STEPS = 25


def standardised(x: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Columns with mean 0 and sd 1; a constant one becomes all zeros."""
    deviations = x - mass @ x / mass.sum()
    sd = np.sqrt(mass @ deviations**2 / mass.sum())
    varies = np.ptp(x[mass > 0], axis=0) > 1e-12 * np.abs(x[mass > 0]).max(axis=0)
    return deviations / np.where(varies, sd, np.inf)


class Regression:
    """Weighted least squares on `x`, with an intercept for each cell."""

    def __init__(
        self, x: np.ndarray, cell: np.ndarray, cells: int, mass: np.ndarray, penalty: np.ndarray
    ) -> None:
        self.cell, self.mass = cell, mass
        self.cell_mass = np.maximum(np.bincount(cell, mass, cells), np.finfo(float).tiny)
        self.centres = self._cell_means(x)
        self.x = x - self.centres[cell]
        self.inverse = np.linalg.inv((self.x.T * mass) @ self.x + np.diag(penalty))

    def _cell_means(self, values: np.ndarray) -> np.ndarray:
        sums = sums_by(self.cell, self.mass[:, None] * values, len(self.cell_mass))
        return sums / self.cell_mass[:, None]

    def fit(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Intercepts (cell, column), slopes (term, column) and residuals of each column."""
        means = self._cell_means(values)
        deviations = values - means[self.cell]
        slopes = self.inverse @ ((self.x.T * self.mass) @ deviations)
        return means - self.centres @ slopes, slopes, deviations - self.x @ slopes

    def pull(self, in_cell: np.ndarray, x_total: np.ndarray) -> np.ndarray:
        """How far each row, per unit of its mass, moves the total of a population's predictions.

        That population has mass `in_cell` in each cell, and covariates that sum to `x_total`.
        """
        shortfall = x_total - in_cell @ self.centres
        through_cell = in_cell[self.cell] / self.cell_mass[self.cell]
        return through_cell + self.x @ (self.inverse @ shortfall)

    def reach(self, x: np.ndarray) -> np.ndarray:
        """The leverage on the slopes, per unit of mass, of rows of centred covariates."""
        return ((x @ self.inverse) * x).sum(axis=1)


def plainly_predicts(
    x: np.ndarray, event: np.ndarray, counts: np.ndarray, level: float = PLAIN_EVIDENCE
) -> bool:
    """A score test of standardised covariates."""
    share = counts @ event / counts.sum()
    if not (0 < share < 1 and x.any()):
        return False
    score = x.T @ (counts * (event - share))
    solution, _, rank, _ = np.linalg.lstsq((x.T * counts) @ x, score, rcond=1e-10)
    return bool(chdtrc(rank, score @ solution / (share * (1 - share))) < level)


def chance_of(
    event: np.ndarray,
    x: np.ndarray,
    mass: np.ndarray,
    least: float = _LEAST_CHANCE,
    at: np.ndarray | None = None,
) -> np.ndarray:
    """Logistic regression, with N(0, 1) priors on standardised slopes so that it always exists.

    The chances are at the covariates `at`, which by default are `x`.
    """
    design = np.column_stack([np.ones(len(x)), x])
    penalty = np.append(NO_PENALTY, np.ones(x.shape[1]))
    coefficients = np.zeros(len(penalty))
    for _ in range(_NEWTON_STEPS):
        chance = expit(design @ coefficients)
        score = design.T @ (mass * (event - chance)) - penalty * coefficients
        information = (design.T * (mass * chance * (1 - chance))) @ design + np.diag(penalty)
        step = np.linalg.solve(information, score)
        largest = np.abs(step).max()
        coefficients += step / max(largest, 1.0)
        if largest < 1e-8:
            break
    linear = coefficients[0] + (x if at is None else at) @ coefficients[1:]
    return np.clip(expit(linear), least, 1 - least)
