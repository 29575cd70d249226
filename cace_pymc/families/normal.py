"""A normal outcome."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from cace_pymc.families.base import D_ETA, D_SIGMA, VALUE, OutcomeFamily, Values
from cace_pymc.families.links import IDENTITY
from cace_pymc.families.special import LOG_ROOT_TWO_PI
from cace_pymc.families.supports import REAL


class Normal(OutcomeFamily):
    name = description = "normal"
    link, support, sigma_meaning = IDENTITY, REAL, "residual sd"

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        return -0.5 * ((y - eta) * pt.exp(-p["sigma"])) ** 2 - p["sigma"] - LOG_ROOT_TWO_PI

    @staticmethod
    def block(
        y: np.ndarray, eta: np.ndarray, log_sigma: np.ndarray, log_shape: float, out: np.ndarray
    ) -> None:
        for k in range(len(eta)):
            inverse, constant = math.exp(-log_sigma[k]), -log_sigma[k] - LOG_ROOT_TWO_PI
            for i in range(len(y)):
                z = (y[i] - eta[k, i]) * inverse
                out[VALUE, k, i] = constant - 0.5 * z * z
                out[D_ETA, k, i] = z * inverse
                out[D_SIGMA, k, i] = z * z - 1.0

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        return rng.normal(mu, p["sigma"])

    def cdf(self, y: np.ndarray, mu: np.ndarray, p: Values) -> np.ndarray:
        return ndtr((y - mu) / p["sigma"])

    def normal_scores(
        self, y: np.ndarray, mu: np.ndarray, p: Values, rng: np.random.Generator
    ) -> np.ndarray:
        return (y - mu) / p["sigma"]

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        return rng.normal(mu, sd)


FAMILY = Normal()
