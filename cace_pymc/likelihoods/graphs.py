"""PyTensor pieces that the likelihoods' definitions share."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad


def columns(value: Any, visits: int) -> tuple[Any, Any, Any]:
    """Undo `base.as_matrix`: receipt, outcome and seen, each (participant, visit).

    Observed data stay NumPy arrays, since PyTensor would compile code to fold each constant.
    """
    value = getattr(value, "data", value) if isinstance(value, pt.TensorConstant) else value
    return value[:, :visits], value[:, visits : 2 * visits], value[:, 2 * visits :]


def where(condition: Any, yes: Any, no: Any) -> Any:
    return (np.where if isinstance(condition, np.ndarray) else pt.where)(condition, yes, no)


def covariates(p: dict[str, Any], name: str, centred: np.ndarray, entry: Any = ...) -> Any:
    """`p` holds the change from the trial's own values, if they are `pm.Data`."""
    return centred + p[f"{name}_change"][entry] if f"{name}_change" in p else centred


def log_class_probabilities(p: dict[str, Any], w: np.ndarray) -> Any:
    """Multinomial-logit log probabilities, (participant, class)."""
    if "share" not in p:
        return pt.zeros((len(w), 1))
    odds = p["share"] + pt.zeros((len(w), 1))
    if "compliance_slope" in p:
        odds += pt.dot(covariates(p, "compliance_covariates", w), p["compliance_slope"].T)
    if "compliance_term" in p:
        odds += p["compliance_term"]
    odds = pt.concatenate([pt.zeros((len(w), 1)), odds], axis=1)
    return odds - logsumexp(odds, axis=1)[:, None]


def logsumexp(terms: Any, axis: int) -> Any:
    """Stable without graph rewrites, and with a finite gradient where some terms are -inf."""
    top = pt.max(terms, axis=axis, keepdims=True)
    top = disconnected_grad(pt.where(pt.isinf(top), 0.0, top))
    return pt.log(pt.exp(terms - top).sum(axis=axis)) + top.squeeze(axis)


def normal_logp(y: Any, mean: Any, log_sigma: Any) -> Any:
    return -0.5 * ((y - mean) * pt.exp(-log_sigma)) ** 2 - log_sigma - 0.5 * np.log(2 * np.pi)
