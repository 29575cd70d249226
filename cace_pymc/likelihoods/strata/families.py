"""Outcome distributions in NumPy: links, random draws and normal scores."""

from typing import Any

import numpy as np
from scipy import special

FAMILIES = ("normal", "bernoulli", "student", "poisson", "negative_binomial")
CONTINUOUS = ("normal", "student")
SHAPE_NAME = {"student": "nu", "negative_binomial": "alpha"}

# Diffuse priors can propose rates beyond what a Poisson generator or a double can hold.
_LARGEST_LOG_RATE = 35.0


def mean(family: str, eta: np.ndarray) -> np.ndarray:
    if family in CONTINUOUS:
        return eta
    if family == "bernoulli":
        return special.expit(eta)
    return np.exp(np.clip(eta, -_LARGEST_LOG_RATE, _LARGEST_LOG_RATE))


def draw(
    family: str, mu: np.ndarray, sigma: Any, shape: Any, rng: np.random.Generator
) -> np.ndarray:
    if family == "normal":
        return rng.normal(mu, sigma)
    if family == "student":
        return mu + sigma * rng.standard_t(shape, mu.shape)
    if family == "bernoulli":
        return (rng.random(mu.shape) < mu).astype(float)
    if family == "negative_binomial":
        mu = np.minimum(rng.gamma(shape, mu / shape), np.exp(_LARGEST_LOG_RATE))
    return rng.poisson(mu).astype(float)


def normal_scores(
    family: str, y: np.ndarray, mu: np.ndarray, sigma: Any, shape: Any, rng: np.random.Generator
) -> np.ndarray:
    """Quantile residuals, randomised for discrete outcomes: standard normal under the model."""
    if family == "normal":
        return (y - mu) / sigma
    if family == "student":
        quantile = special.stdtr(shape, (y - mu) / sigma)
    else:
        below, above = (_count_cdf(family, value, mu, shape) for value in (y - 1, y))
        quantile = below + rng.random(y.shape) * (above - below)
    return special.ndtri(np.clip(quantile, 1e-15, 1 - 1e-15))


def pearson(family: str, y: np.ndarray, mu: np.ndarray, shape: Any) -> np.ndarray:
    """Residuals of a discrete outcome, in its own standard deviations."""
    curve = {"bernoulli": -1.0, "poisson": 0.0, "negative_binomial": 1 / shape}[family]
    return (y - mu) / np.sqrt(np.maximum(mu * (1 + curve * mu), 1e-300))


def _count_cdf(family: str, y: np.ndarray, mu: np.ndarray, shape: Any) -> np.ndarray:
    count = np.maximum(y, 0)
    if family == "bernoulli":
        cdf = 1 - mu * (1 - count)
    elif family == "poisson":
        cdf = special.gammaincc(count + 1, mu)
    else:
        cdf = special.betaincc(count + 1, shape, mu / (shape + mu))
    return np.where(y < 0, 0.0, cdf)
