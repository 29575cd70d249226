"""A count whose variance is its mean."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaincc

from cace_pymc.families.base import D_ETA, VALUE, OutcomeFamily, Values
from cace_pymc.families.links import LOG
from cace_pymc.families.supports import COUNTS


class Poisson(OutcomeFamily):
    name, description = "poisson", "Poisson with a log link"
    link, support = LOG, COUNTS

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        return y * eta - pt.exp(eta) - pt.gammaln(y + 1)

    @staticmethod
    def block(
        y: np.ndarray, eta: np.ndarray, log_sigma: np.ndarray, log_shape: float, out: np.ndarray
    ) -> None:
        for i in range(len(y)):
            constant = -math.lgamma(y[i] + 1)
            for k in range(len(eta)):
                rate = math.exp(eta[k, i])
                out[VALUE, k, i], out[D_ETA, k, i] = constant + y[i] * eta[k, i] - rate, y[i] - rate

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        return rng.poisson(mu).astype(float)

    def cdf(self, y: np.ndarray, mu: np.ndarray, p: Values) -> np.ndarray:
        return gammaincc(y + 1, mu)

    def variance(self, mu: np.ndarray, p: Values) -> np.ndarray:
        return mu

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        return rng.poisson(mu)


FAMILY = Poisson()
