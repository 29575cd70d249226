"""Maximising the same marginalised likelihood that the sampler uses."""

import numpy as np

from cace_pymc.likelihoods.base import Likelihood


def maximise(likelihood: Likelihood, free: np.ndarray, starts: list[np.ndarray]) -> np.ndarray:
    """The best theta found from several starts, moving only the `free` elements."""
    from scipy.optimize import minimize

    unit, people = likelihood.layout.unit[free], likelihood.trial.participants

    def climb(start: np.ndarray) -> tuple[float, np.ndarray]:
        def moved(step: np.ndarray) -> np.ndarray:
            theta = start.copy()
            theta[free] += unit * step
            return theta

        def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = likelihood.value_and_gradient(moved(step))
            if not np.isfinite(value + gradient.sum()):
                return 1e100, np.zeros_like(step)
            return -value / people, -gradient[free] * unit / people

        options = {"gtol": 1e-6 / people, "ftol": 1e-15, "maxiter": 5000, "maxcor": 30}
        found = minimize(objective, 0 * unit, jac=True, method="L-BFGS-B", options=options)
        return found.fun, moved(found.x)

    return min(map(climb, starts), key=lambda result: result[0])[1] if free.any() else starts[0]
