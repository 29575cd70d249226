"""The log posterior as nutpie calls it: priors here, and the likelihood by its address."""

import ctypes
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
    step,
    unpacker,
)
from cace_pymc.likelihoods.caching import c_function
from cace_pymc.likelihoods.compiled import Compiled
from cace_pymc.likelihoods.failure import RAISED
from cace_pymc.likelihoods.passes import add, dot, shifted
from cace_pymc.parameters.layout import Parameter
from cace_pymc.sampling.laplace import Density, Laplace
from cace_pymc.sampling.pull import NO_PULL, Pull

NORMAL, STUDENT, HALF_NORMAL, HALF_STUDENT, GAMMA, INVERSE_GAMMA, BETA, DIRICHLET = range(8)
_RECOVERABLE = 3  # nutpie treats a positive status as a divergence
_FATAL = -1


class Data(NamedTuple):
    likelihood: Int
    likelihood_table: Int
    start: Floats1
    unit: Floats1
    folded: Ints1
    """Whether the sampler moves on a signed sd, whose size theta is the log of."""
    form: Ints1
    settings: Floats2
    """Per element: the factor from theta to the prior's own link, then three arguments."""
    pull: Floats2
    """(function, element)."""
    pull_priors: Floats2
    """Each function's nu, mu and sigma."""
    centre: Floats1
    scale: Floats1
    directions: Floats2
    stretch: Floats1
    pivots: Ints1
    bends: Floats2
    """These six are a `Laplace`'s."""


unpack = unpacker(Data)


def pack(likelihood: Compiled, pull: Pull = NO_PULL, guide: Laplace | None = None) -> Packed:
    layout = likelihood.layout
    address, data = likelihood.kernel
    rows = np.concatenate([_prior_rows(parameter) for parameter in layout.parameters.values()])
    folded = np.zeros(layout.size, dtype=bool)
    for name in likelihood.folded:
        folded[layout.slices[name]] = True
    natural, ones = np.exp(layout.start * folded), np.ones(layout.size)
    return Packed(
        Data,
        {
            "likelihood": address,
            "likelihood_table": data.table.ctypes.data,
            "start": np.where(folded, natural, layout.start),
            "unit": layout.unit * natural,
            "folded": folded,
            "form": rows[:, 0],
            "settings": rows[:, 1:],
            "pull": pull.matrix(layout),
            "pull_priors": np.reshape(pull.priors, (-1, 3)),
            **(guide or Laplace(0 * ones, ones, np.empty((0, 0)), np.empty(0)))._asdict(),
        },
    )


def density(likelihood: Compiled, pull: Pull = NO_PULL, guide: Laplace | None = None) -> Density:
    """The log posterior and its gradient at a position, for Python."""
    packed, pointers = pack(likelihood, pull, guide), [ctypes.c_void_p] * 4
    call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *pointers)(log_posterior.address)

    def at(position: np.ndarray) -> tuple[float, np.ndarray]:
        position, gradient, value = np.array(position), np.empty(len(position)), np.empty(1)
        arrays = position, gradient, value, packed.table
        status = call(len(position), *(own.ctypes.data for own in arrays))
        if status == _FATAL:
            raise RuntimeError("The compiled likelihood failed.")
        return float(value[0]), gradient

    return at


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


@step
def _stretched(d: Any, values: np.ndarray, out: np.ndarray) -> None:
    shifted(out, values, 0.0)
    for j in range(len(d.stretch)):
        add(out, (d.stretch[j] - 1) * dot(d.directions[j], values), d.directions[j])


@step
def _set_theta(d: Any, position: np.ndarray, signed: np.ndarray, theta: np.ndarray) -> None:
    _stretched(d, position, signed)
    for k in range(len(theta)):
        signed[k] = d.start[k] + d.unit[k] * (d.centre[k] + d.scale[k] * signed[k])
    for j in range(len(d.pivots)):
        pivot = d.pivots[j]
        at_mode = d.start[pivot] + d.unit[pivot] * d.centre[pivot]
        change = (signed[pivot] ** 2 - at_mode**2) / d.unit[pivot] ** 2
        for k in range(len(theta)):
            signed[k] += d.unit[k] * d.bends[j, k] * change
    for k in range(len(theta)):
        theta[k] = math.log(abs(signed[k])) if d.folded[k] else signed[k]


@step
def _one_prior(form: int, t: float, a: float, b: float, c: float) -> tuple[float, float]:
    """A log density on the scale of its link, and its slope."""
    if form == NORMAL:
        z = (t - a) / b
        return -0.5 * z * z, -z / b
    if form == STUDENT:
        z = (t - b) / c
        return -0.5 * (a + 1) * math.log1p(z * z / a), -(a + 1) * z / (a + z * z) / c
    if form == HALF_NORMAL:
        z = math.exp(t) / a
        return t - 0.5 * z * z, 1 - z * z
    if form == HALF_STUDENT:
        z = math.exp(t) / b
        return t - 0.5 * (a + 1) * math.log1p(z * z / a), 1 - (a + 1) * z * z / (a + z * z)
    if form == GAMMA:
        z = b * math.exp(t)
        return a * t - z, a - z
    if form == INVERSE_GAMMA:
        z = b * math.exp(-t)
        return -a * t - z, z - a
    if form == BETA:
        value = a * t - (a + b) * (max(t, 0.0) + math.log1p(math.exp(-abs(t))))
        return value, a - (a + b) / (1 + math.exp(-t))
    return a * t, a


@step
def _log_prior(d: Any, theta: np.ndarray, grad: Any) -> float:
    """A model has at most one simplex."""
    size, total, top, concentration = len(theta), 0.0, 0.0, 0.0
    for k in range(size):
        factor, own = d.settings[k, 0], d.settings[k]
        value, slope = _one_prior(d.form[k], factor * theta[k], own[1], own[2], own[3])
        if d.form[k] == DIRICHLET:
            concentration, top = own[2], max(top, theta[k])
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
    return total


@step
def _log_pull(d: Any, theta: np.ndarray, grad: Any) -> float:
    total = 0.0
    for f in range(len(d.pull)):
        t, nu, mu, sigma = 0.0, d.pull_priors[f, 0], d.pull_priors[f, 1], d.pull_priors[f, 2]
        for k in range(len(theta)):
            t += d.pull[f, k] * theta[k]
        if math.isfinite(nu):
            value, slope = _one_prior(STUDENT, t, nu, mu, sigma)
        else:
            value, slope = _one_prior(NORMAL, t, mu, sigma, 0.0)
        for k in range(len(theta)):
            grad[k] += slope * d.pull[f, k]
        total += value
    return total


@c_function(types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, TABLE), _FATAL)
def log_posterior(size: int, position: Any, gradient: Any, out: Any, table: Any) -> int:
    """Up to a constant, with the Jacobian of each link."""
    d = unpack(table)
    size = len(d.start)
    space, result = np.empty((3, size)), carray(gradient, size)
    theta, signed, grad = space[0], space[1], space[2]
    _set_theta(d, carray(position, size), signed, theta)
    total = _log_prior(d, theta, grad)
    total += _log_pull(d, theta, grad)
    value = call_likelihood(d.likelihood, theta.ctypes.data, grad.ctypes.data, d.likelihood_table)
    if value == RAISED:
        return _FATAL
    total += value
    check = 0.0
    for k in range(size):
        if d.folded[k]:
            total -= theta[k]
            grad[k] = (grad[k] - 1.0) / signed[k]
        grad[k] = grad[k] * d.unit[k]
    for j in range(len(d.pivots)):
        pivot = d.pivots[j]
        grad[pivot] += 2 * signed[pivot] / d.unit[pivot] * dot(d.bends[j], grad)
    for k in range(size):
        grad[k] *= d.scale[k]
        check += 0.0 * grad[k]
    _stretched(d, grad, result)
    out[0] = total
    # Reading theta last also keeps it alive during the call above.
    return 0 if math.isfinite(total + check + 0.0 * theta[0]) else _RECOVERABLE


@c_function(types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, TABLE), _FATAL)
def expand(size: int, expanded: int, position: Any, theta: Any, table: Any) -> int:
    d = unpack(table)
    size = len(d.start)
    _set_theta(d, carray(position, size), np.empty(size), carray(theta, size))
    return 0
