"""A positive, skewed outcome, such as a cost."""

import math
from typing import Any

import numpy as np
from scipy.special import gammainc

from cace_pymc.families.base import D_ETA, D_SHAPE, VALUE, OutcomeFamily, Values
from cace_pymc.families.links import LOG
from cace_pymc.families.special import digamma, exp
from cace_pymc.families.supports import POSITIVE
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior

_MEANING = "variance = mean^2 / shape"
_SIMULATED_SHAPE = 2.0


class Gamma(OutcomeFamily):
    name, description = "gamma", "gamma with a log link"
    link, support = LOG, POSITIVE
    shapes = (Parameter("shape", _MEANING, Prior("LogNormal", 1, 2), {}, "log", 1.0),)

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        shape, log_ratio = pt.exp(p["shape"]), pt.log(y) - eta
        return shape * (p["shape"] + log_ratio - pt.exp(log_ratio)) - pt.gammaln(shape) - pt.log(y)

    @staticmethod
    def block(
        y: np.ndarray, eta: np.ndarray, log_sigma: np.ndarray, log_shape: float, out: np.ndarray
    ) -> None:
        shape = math.exp(log_shape)
        constant = shape * log_shape - math.lgamma(shape)
        d_constant = shape * (log_shape + 1 - digamma(shape))
        for i in range(len(y)):
            log_y = math.log(y[i])
            for k in range(len(eta)):
                ratio = exp(log_y - eta[k, i])
                fit = shape * (log_y - eta[k, i] - ratio)
                out[VALUE, k, i] = constant + fit - log_y
                out[D_ETA, k, i] = shape * (ratio - 1)
                out[D_SHAPE, k, i] = d_constant + fit

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        return rng.gamma(p["shape"], mu / p["shape"])

    def cdf(self, y: np.ndarray, mu: np.ndarray, p: Values) -> np.ndarray:
        return gammainc(p["shape"], p["shape"] * y / mu)

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        return self.draw(rng, mu, {"shape": _SIMULATED_SHAPE})


FAMILY = Gamma()
