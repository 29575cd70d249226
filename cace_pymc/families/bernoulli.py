"""A binary outcome."""

from typing import Any

import numpy as np

from cace_pymc.families.base import D_ETA, VALUE, OutcomeFamily, Values
from cace_pymc.families.links import LOGIT
from cace_pymc.families.special import softplus
from cace_pymc.families.supports import BINARY


class Bernoulli(OutcomeFamily):
    name, description = "bernoulli", "binary with a logit link"
    link, support = LOGIT, BINARY

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        return y * eta - pt.softplus(eta)

    @staticmethod
    def block(
        y: np.ndarray, eta: np.ndarray, log_sigma: np.ndarray, log_shape: float, out: np.ndarray
    ) -> None:
        for k in range(len(eta)):
            for i in range(len(y)):
                soft, risk = softplus(eta[k, i])
                out[VALUE, k, i], out[D_ETA, k, i] = y[i] * eta[k, i] - soft, y[i] - risk

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        return (rng.random(mu.shape) < mu).astype(float)

    def cdf(self, y: np.ndarray, mu: np.ndarray, p: Values) -> np.ndarray:
        return 1 - mu * (1 - y)

    def variance(self, mu: np.ndarray, p: Values) -> np.ndarray:
        return mu * (1 - mu)

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        return rng.binomial(1, mu)


FAMILY = Bernoulli()
