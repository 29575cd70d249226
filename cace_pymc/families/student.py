"""A continuous outcome with heavy tails."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtr

from cace_pymc.families.base import D_ETA, D_SHAPE, D_SIGMA, VALUE, Doubt, OutcomeFamily, Values
from cace_pymc.families.links import IDENTITY
from cace_pymc.families.special import LOG_ROOT_TWO_PI, log_rising, log_rising_graph
from cace_pymc.families.supports import REAL
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior

MIN_NU = 2.5
_SIMULATED_NU = 4


class Student(OutcomeFamily):
    name, description = "student", "Student-t"
    link, support, sigma_meaning = IDENTITY, REAL, "residual scale"
    shapes = (Parameter("nu", "degrees of freedom", Prior("Gamma", 2, 0.1), {}, "log", 2.0),)

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        nu, z = pt.exp(p["nu"]), (y - eta) * pt.exp(-p["sigma"])
        constant = log_rising_graph(0.5, nu / 2) - LOG_ROOT_TWO_PI - p["sigma"]
        return constant - (nu + 1) / 2 * pt.log1p(z**2 / nu)

    @staticmethod
    def block(
        y: np.ndarray, eta: np.ndarray, log_sigma: np.ndarray, log_shape: float, out: np.ndarray
    ) -> None:
        nu = math.exp(log_shape)
        rising, d_rising = log_rising(0.5, nu / 2)
        for k in range(len(eta)):
            inverse, constant = math.exp(-log_sigma[k]), rising - LOG_ROOT_TWO_PI - log_sigma[k]
            for i in range(len(y)):
                z = (y[i] - eta[k, i]) * inverse
                tail, pull = math.log1p(z * z / nu), (nu + 1) * z / (nu + z * z)
                out[VALUE, k, i] = constant - 0.5 * (nu + 1) * tail
                out[D_ETA, k, i] = pull * inverse
                out[D_SIGMA, k, i] = pull * z - 1.0
                out[D_SHAPE, k, i] = d_rising + 0.5 * (pull * z - nu * tail)

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        return mu + p["sigma"] * rng.standard_t(p["nu"], mu.shape)

    def cdf(self, y: np.ndarray, mu: np.ndarray, p: Values) -> np.ndarray:
        return stdtr(p["nu"], (y - mu) / p["sigma"])

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        return self.draw(rng, mu, {"sigma": sd, "nu": _SIMULATED_NU})

    def doubts(self, p: Values) -> list[Doubt]:
        nu = np.median(p["nu"])
        remedy = (
            "With nu near or below 2 the model's own effect is a shift in the bulk of the "
            "outcomes, and not a difference in means. For means, report the randomisation-based "
            "effects (robust=True)."
        )
        finding = f"The Student distribution has nu = {nu:.2f}."
        return [Doubt("Student effect is not a mean", nu < MIN_NU, finding, remedy)]


FAMILY = Student()
