"""The log posterior as nutpie calls it: priors here, and the likelihood by its address."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray
from numba.core import types

from cace_pymc.likelihoods.abi import (
    DOUBLES,
    TABLE,
    Floats1,
    Floats2,
    Int,
    Ints1,
    Packed,
    call_likelihood,
    unpacker,
)
from cace_pymc.likelihoods.caching import c_function
from cace_pymc.likelihoods.compiled import RAISED, Compiled
from cace_pymc.parameters.layout import Parameter

NORMAL, STUDENT, HALF_NORMAL, HALF_STUDENT, GAMMA, INVERSE_GAMMA, BETA, DIRICHLET = range(8)
_RECOVERABLE = 3  # nutpie treats a positive status as a divergence
_FATAL = -1


class Data(NamedTuple):
    likelihood: Int
    likelihood_table: Int
    start: Floats1
    unit: Floats1
    form: Ints1
    settings: Floats2
    """Per element: the factor from theta to the prior's own link, then three arguments."""


unpack = unpacker(Data)


def pack(likelihood: Compiled) -> Packed:
    layout = likelihood.layout
    address, data = likelihood.kernel
    rows = np.concatenate([_prior_rows(parameter) for parameter in layout.parameters.values()])
    return Packed(
        Data,
        {
            "likelihood": address,
            "likelihood_table": data.table.ctypes.data,
            "start": layout.start,
            "unit": layout.unit,
            "form": rows[:, 0],
            "settings": rows[:, 1:],
        },
    )


def _prior_rows(parameter: Parameter) -> np.ndarray:
    v = [np.broadcast_to(a, parameter.shape).ravel() for a in parameter.prior.arguments.values()]
    forms: dict[str, tuple[Any, ...]] = {
        "Normal": (NORMAL, *v),
        "LogNormal": (NORMAL, *v),
        "LogitNormal": (NORMAL, *v),
        "StudentT": (STUDENT, *v),
        "Cauchy": (STUDENT, 1.0, *v),
        "HalfNormal": (HALF_NORMAL, *v),
        "HalfStudentT": (HALF_STUDENT, *v),
        "HalfCauchy": (HALF_STUDENT, 1.0, *v),
        "Exponential": (GAMMA, 1.0, *v),
        "Gamma": (GAMMA, *v),
        "InverseGamma": (INVERSE_GAMMA, *v),
        "Beta": (BETA, *v),
        "Dirichlet": (DIRICHLET, v[0][1:], v[0].sum()),
    }
    form, *arguments = forms[parameter.prior.family]
    rows = np.zeros((parameter.size, 5))
    for column, value in enumerate([form, 2 if parameter.link == "half_log" else 1, *arguments]):
        rows[:, column] = value
    return rows


@c_function(types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, TABLE), _FATAL)
def log_posterior(size: int, position: Any, gradient: Any, out: Any, table: Any) -> int:
    """Up to a constant, with the Jacobian of each link. A model has at most one simplex."""
    d = unpack(table)
    size = len(d.start)
    theta, grad = np.empty(size), carray(gradient, size)
    total, top, concentration = 0.0, 0.0, 0.0
    for k in range(size):
        theta[k] = d.start[k] + d.unit[k] * position[k]
        form, factor = d.form[k], d.settings[k, 0]
        t, a, b, c = factor * theta[k], d.settings[k, 1], d.settings[k, 2], d.settings[k, 3]
        if form == NORMAL:
            z = (t - a) / b
            value, slope = -0.5 * z * z, -z / b
        elif form == STUDENT:
            z = (t - b) / c
            value, slope = -0.5 * (a + 1) * math.log1p(z * z / a), -(a + 1) * z / (a + z * z) / c
        elif form == HALF_NORMAL:
            z = math.exp(t) / a
            value, slope = t - 0.5 * z * z, 1 - z * z
        elif form == HALF_STUDENT:
            z = math.exp(t) / b
            value = t - 0.5 * (a + 1) * math.log1p(z * z / a)
            slope = 1 - (a + 1) * z * z / (a + z * z)
        elif form == GAMMA:
            z = b * math.exp(t)
            value, slope = a * t - z, a - z
        elif form == INVERSE_GAMMA:
            z = b * math.exp(-t)
            value, slope = -a * t - z, z - a
        elif form == BETA:
            value = a * t - (a + b) * (max(t, 0.0) + math.log1p(math.exp(-abs(t))))
            slope = a - (a + b) / (1 + math.exp(-t))
        else:
            value, slope, concentration, top = a * t, a, b, max(top, t)
        total += value
        grad[k] = factor * slope
    if concentration > 0:
        norm = math.exp(-top)
        for k in range(size):
            if d.form[k] == DIRICHLET:
                norm += math.exp(theta[k] - top)
        total -= concentration * (top + math.log(norm))
        for k in range(size):
            if d.form[k] == DIRICHLET:
                grad[k] -= concentration * math.exp(theta[k] - top) / norm

    value = call_likelihood(d.likelihood, theta.ctypes.data, grad.ctypes.data, d.likelihood_table)
    if value == RAISED:
        return _FATAL
    total += value
    out[0] = check = total
    for k in range(size):
        grad[k] = grad[k] * d.unit[k]
        check += 0.0 * grad[k]
    # Reading theta last also keeps it alive during the call above.
    return 0 if math.isfinite(check + 0.0 * theta[0]) else _RECOVERABLE


@c_function(types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, TABLE), _FATAL)
def expand(size: int, expanded: int, position: Any, theta: Any, table: Any) -> int:
    d = unpack(table)
    for k in range(len(d.start)):
        theta[k] = d.start[k] + d.unit[k] * position[k]
    return 0
