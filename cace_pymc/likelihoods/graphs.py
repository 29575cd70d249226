"""PyTensor pieces that the likelihoods' definitions share.

Each `graph.py` has two stages. `predictors` takes the parameters and the inputs to a few
quantities for each row, and `logp` takes those to the log-likelihood. `upstream` names what only
the first stage reads. In `p`, parameters are on their link scales and covariates are centred.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.gradient import disconnected_grad
from pytensor.scalar.basic import Identity
from pytensor.tensor.basic import Join
from pytensor.tensor.elemwise import DimShuffle

Values = dict[str, Any]


class Piece(NamedTuple):
    variable: Any
    dims: tuple[str, ...]


def columns(value: Any, visits: int) -> tuple[Any, Any, Any]:
    """Undo `base.as_matrix`: receipt, outcome and seen, each (participant, visit).

    Observed data stay NumPy arrays, since PyTensor would compile code to fold each constant.
    """
    value = getattr(value, "data", value) if isinstance(value, pt.TensorConstant) else value
    return value[:, :visits], value[:, visits : 2 * visits], value[:, 2 * visits :]


def unstacked(matrix: Any, count: int) -> list[Any]:
    """Its columns. If it was stacked from vectors they are those, which compile far sooner."""
    node = matrix.owner
    while node is not None and _keeps_the_order(node.op):
        node = node.inputs[0].owner
    if node is not None and isinstance(node.op, Join):
        parts = [own for own in node.inputs if own.ndim]
        if len(parts) == count > 1 and all(own.broadcastable == (False, True) for own in parts):
            return [own.squeeze(1) for own in parts]
    return [matrix[:, k] for k in range(count)]


def _keeps_the_order(op: Any) -> bool:
    if isinstance(op, DimShuffle):
        return list(op.shuffle) == sorted(op.shuffle)
    return isinstance(op, ViewOp) or isinstance(getattr(op, "scalar_op", None), Identity)


def where(condition: Any, yes: Any, no: Any) -> Any:
    return (np.where if isinstance(condition, np.ndarray) else pt.where)(condition, yes, no)


def free_log_odds(p: Values, w: Any, rows: int) -> Any:
    """(row, class after the first), against the first."""
    odds = p["share"] + (pt.dot(w, p["compliance_slope"].T) if "compliance_slope" in p else 0.0)
    odds = odds if odds.ndim == 2 else odds + np.zeros((rows, 1))
    return odds + p["compliance_term"] if "compliance_term" in p else odds


def log_softmax(odds: Any) -> Any:
    return pt.special.log_softmax(odds, axis=1)


def against_the_first(free: Any, classes: int) -> Any:
    """Log odds for every class, up to a constant in each row."""
    # Centred, or PyTensor would turn the product into an index, whose gradient compiles slowly.
    return pt.dot(free, np.eye(classes - 1, classes, 1) - 1 / classes)


def logsumexp(terms: Any, axis: int) -> Any:
    """Stable without graph rewrites, and with a finite gradient where some terms are -inf."""
    top = pt.max(terms, axis=axis, keepdims=True)
    top = disconnected_grad(pt.maximum(top, np.finfo(float).min))
    return pt.log(pt.exp(terms - top).sum(axis=axis)) + top.squeeze(axis)


def normal_logp(y: Any, mean: Any, log_sigma: Any) -> Any:
    return -0.5 * ((y - mean) * pt.exp(-log_sigma)) ** 2 - log_sigma - 0.5 * np.log(2 * np.pi)
