"""Scalar functions for block functions, and the PyTensor twin of one."""

import math
from typing import Any

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGE = 1e3


def digamma(x: float) -> float:
    total = 0.0
    while x < 10.0:
        total -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


def exp(x: float) -> float:
    """Unlike `math.exp`, this and `softplus` are compiled to arithmetic that vectorises."""
    return math.exp(x)


def softplus(x: float) -> tuple[float, float]:
    """log(1 + exp(x)) and its derivative."""
    small = math.exp(-abs(x))
    return max(x, 0.0) + math.log1p(small), (1.0 if x > 0 else small) / (1.0 + small)


def log_rising(y: float, a: float) -> tuple[float, float]:
    """log(gamma(y + a) / gamma(a) / a ** y) and its derivative in log a.

    For a large `a` the gammas cancel to rounding error, so Stirling's series takes over.
    """
    if a < _LARGE:
        value = math.lgamma(y + a) - math.lgamma(a) - y * math.log(a)
        return value, a * (digamma(y + a) - digamma(a)) - y
    growth, part = math.log1p(y / a), y / (y + a)
    value = (y + a - 0.5) * growth - y - part / (12 * a)
    return value, a * growth - y + 0.5 * part + part * (2 - part) / (12 * a)


FOR_BLOCKS = (digamma, log_rising)


def log_rising_graph(y: Any, a: Any) -> Any:
    import pytensor.tensor as pt

    small, large = pt.minimum(a, _LARGE), pt.maximum(a, _LARGE)
    exact = pt.gammaln(y + small) - pt.gammaln(small) - y * pt.log(small)
    series = (y + large - 0.5) * pt.log1p(y / large) - y - y / (y + large) / (12 * large)
    return pt.where(a < _LARGE, exact, series)
