"""PyTensor pieces that the likelihoods' definitions share."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad


def columns(value: Any, visits: int) -> tuple[Any, Any, Any]:
    """Undo `base.as_matrix`: receipt, outcome and seen, each (participant, visit)."""
    value = pt.as_tensor(value)
    return value[:, :visits], value[:, visits : 2 * visits], value[:, 2 * visits :]


def log_class_probabilities(p: dict[str, Any], w: np.ndarray, shift: Any = 0.0) -> Any:
    """Multinomial-logit log probabilities, (participant, class)."""
    if "share" not in p:
        return pt.zeros((len(w), 1))
    odds = p["share"] + pt.zeros((len(w), 1))
    if "compliance_slope" in p:
        odds += pt.dot(w, p["compliance_slope"].T)
    odds = pt.concatenate([pt.zeros((len(w), 1)), odds], axis=1) + shift
    return odds - logsumexp(odds, axis=1)[:, None]


def logsumexp(terms: Any, axis: int) -> Any:
    """Stable without graph rewrites, and with a finite gradient where some terms are -inf."""
    top = pt.max(terms, axis=axis, keepdims=True)
    top = disconnected_grad(pt.where(pt.isinf(top), 0.0, top))
    return pt.log(pt.exp(terms - top).sum(axis=axis)) + top.squeeze(axis)


def normal_logp(y: Any, mean: Any, log_sigma: Any) -> Any:
    return -0.5 * ((y - mean) * pt.exp(-log_sigma)) ** 2 - log_sigma - 0.5 * np.log(2 * np.pi)
