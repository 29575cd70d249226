"""Parameters as PyMC variables, transformed exactly as the fused sampler transforms them."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from cace_pymc.parameters.layout import Parameter


def to_theta(parameter: Parameter, natural: Any) -> Any:
    link = parameter.link
    if link == "simplex":
        # A product compiles to one node, where slices and their gradients take six.
        identity = np.eye(parameter.shape[0])
        return pt.dot(identity[1:] - identity[0], pt.log(natural).T).T
    if link == "logit":
        return pt.log(natural) - pt.log1p(-natural)
    if link == "identity":
        return natural
    return pt.log(natural) / (1 if link == "log" else 2)


def log_shares(log_odds: Any, classes: int) -> Any:
    """Log probabilities of all classes, from log odds against the first."""
    # Centred, or PyTensor would turn the product into an index, whose gradient compiles slowly.
    spread = np.eye(classes, classes - 1, -1) - 1 / classes
    return pt.special.log_softmax(pt.dot(spread, log_odds.T).T, axis=-1)


class Standardised(Transform):
    """natural = inverse link of (start + unit * value)."""

    name = "standardised"

    def __init__(self, parameter: Parameter) -> None:
        self.parameter, self.link = parameter, parameter.link
        self.start = np.broadcast_to(parameter.start, parameter.free_shape).astype(float)
        self.unit = np.broadcast_to(parameter.unit, parameter.free_shape).astype(float)
        self.ndim_supp = int(self.link == "simplex")

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (to_theta(self.parameter, value) - self.start) / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        theta = self.start + self.unit * value
        if self.link == "simplex":
            return pt.exp(log_shares(theta, len(self.start) + 1))
        if self.link == "logit":
            return pt.sigmoid(theta)
        if self.link == "identity":
            return theta
        return pt.exp(theta if self.link == "log" else 2 * theta)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        theta, stretch = self.start + self.unit * value, np.log(self.unit)
        if self.link == "simplex":
            return log_shares(theta, len(self.start) + 1).sum(axis=-1) + stretch.sum()
        if self.link == "logit":
            return stretch - pt.softplus(theta) - pt.softplus(-theta)
        if self.link == "identity":
            return stretch + pt.zeros_like(value)
        return stretch + (theta if self.link == "log" else 2 * theta + np.log(2))


def variable(parameter: Parameter, dims: tuple[str, ...]) -> Any:
    """Add `parameter` to the open PyMC model."""
    prior = parameter.prior
    return getattr(pm, prior.family)(
        parameter.name,
        **{k: np.broadcast_to(v, parameter.shape).copy() for k, v in prior.arguments.items()},
        dims=dims or None,
        default_transform=Standardised(parameter),
    )
