"""A count that varies more than a Poisson one."""

import math
from typing import Any

import numpy as np
from scipy.special import betaincc

from cace_pymc.families.base import D_ETA, D_SHAPE, VALUE, OutcomeFamily, Values
from cace_pymc.families.links import LARGEST_LOG_MEAN, LOG
from cace_pymc.families.special import log_rising, log_rising_graph, softplus
from cace_pymc.families.supports import COUNTS
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior

_MEANING = "dispersion: variance = mean + mean^2 / alpha"
_SIMULATED_ALPHA = 2.0


class NegativeBinomial(OutcomeFamily):
    name, description = "negative_binomial", "negative binomial with a log link"
    link, support = LOG, COUNTS
    shapes = (Parameter("alpha", _MEANING, Prior("LogNormal", 1, 2), {}, "log", 1.0),)

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        alpha = pt.exp(p["alpha"])
        ways = log_rising_graph(y, alpha) - pt.gammaln(y + 1)
        return ways + y * eta - (y + alpha) * pt.softplus(eta - p["alpha"])

    @staticmethod
    def block(
        y: np.ndarray, eta: np.ndarray, log_sigma: np.ndarray, log_shape: float, out: np.ndarray
    ) -> None:
        alpha = math.exp(log_shape)
        for i in range(len(y)):
            rising, d_rising = log_rising(y[i], alpha)
            ways = rising - math.lgamma(y[i] + 1)
            for k in range(len(eta)):
                soft, part = softplus(eta[k, i] - log_shape)
                expected = (y[i] + alpha) * part
                out[VALUE, k, i] = ways + y[i] * eta[k, i] - (y[i] + alpha) * soft
                out[D_ETA, k, i] = y[i] - expected
                out[D_SHAPE, k, i] = d_rising + expected - alpha * soft

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        rate = rng.gamma(p["alpha"], mu / p["alpha"])
        return rng.poisson(np.minimum(rate, np.exp(LARGEST_LOG_MEAN))).astype(float)

    def cdf(self, y: np.ndarray, mu: np.ndarray, p: Values) -> np.ndarray:
        return betaincc(y + 1, p["alpha"], mu / (p["alpha"] + mu))

    def variance(self, mu: np.ndarray, p: Values) -> np.ndarray:
        return mu * (1 + mu / p["alpha"])

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        return rng.negative_binomial(_SIMULATED_ALPHA, _SIMULATED_ALPHA / (_SIMULATED_ALPHA + mu))


FAMILY = NegativeBinomial()
