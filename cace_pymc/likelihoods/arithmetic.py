"""exp and log as plain arithmetic, good to a few units in the last place.

A loop that calls the C library's versions cannot be vectorised; one that inlines these can, on any
processor. They have no branches, and their sums must not be reordered.
"""

import math
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic
from scipy.special import erfcx

from cace_pymc.likelihoods.linking import linked

_exact = linked(fastmath={"contract"}, forceinline=True, _nrt=False)

_LN2, _LN2_HIGH = math.log(2), 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS, _ONE_BITS, _ROOT_HALF_BITS = 0x4338 << 48, 0x3FF << 52, 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(11))
_BEND, _ROOT_TWO_PI = 5.0, math.sqrt(2 * math.pi)


def _scaled_tail(t: np.ndarray) -> np.ndarray:
    """The normal tail over its density, times x + _BEND: nearly flat as t runs from -1 to 1."""
    x = _BEND * (1 + t) / (1 - t)
    return erfcx(x / math.sqrt(2)) * _ROOT_TWO_PI / 2 * (x + _BEND)


_TAIL_SERIES = tuple(
    np.polynomial.chebyshev.cheb2poly(
        np.polynomial.chebyshev.chebinterpolate(_scaled_tail, 19)
    ).tolist()
)


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


_bits, _number = _reinterpret(types.float64, types.int64), _reinterpret(types.int64, types.float64)


@intrinsic
def _polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule on the even and odd terms apart, which halves the chain of dependent steps."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_value(arguments[1], k) for k in range(len(coefficients))]
        square = builder.fmul(arguments[0], arguments[0])
        while len(terms) > 2:
            terms[-3] = builder.fadd(terms[-3], builder.fmul(square, terms[-1]))
            terms.pop()
        return builder.fadd(terms[0], builder.fmul(arguments[0], terms[1]))

    return types.float64(types.float64, coefficients), generate


@_exact
def exp(x: float) -> float:
    """Zero below -708, and infinite above 709."""
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    rest = x - k * _LN2_HIGH - k * _LN2_LOW
    value = _polynomial(rest, _EXP_SERIES) * _number((_bits(rounded) << 52) + _ONE_BITS)
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@_exact
def _log_of_ratio(s: float) -> float:
    """log((1 + s) / (1 - s)), for |s| below 0.172."""
    return s * _polynomial(s * s, _ATANH_SERIES)


@_exact
def log(x: float) -> float:
    """For a finite x of at least 1e-307."""
    power = (_bits(x) - _ROOT_HALF_BITS) >> 52
    near_one = _number(_bits(x) - (power << 52))
    twos = _number(power + _ROUNDER_BITS) - _ROUNDER
    # The last term carries a NaN through.
    return twos * _LN2 + _log_of_ratio((near_one - 1.0) / (near_one + 1.0)) + (x - x)


@_exact
def softplus(x: float) -> tuple[float, float]:
    """log(1 + exp(x)) and its derivative, with one division."""
    small = exp(-abs(x))
    halved = 1.0 if small > 0.4142 else 0.0
    above, below = small - halved, small + 2.0 + halved
    inverse = 1.0 / (below * (1.0 + small))
    value = halved * _LN2 + _log_of_ratio(above * (1.0 + small) * inverse)
    return (x if x > 0 else 0.0) + value, (1.0 if x > 0 else small) * below * inverse


@_exact
def normal_tails(x: float) -> tuple[float, float, float]:
    """The standard normal's probability below and above x, to 12 digits, and its density."""
    inverse, density = 1.0 / (abs(x) + _BEND), exp(-0.5 * x * x) * (1 / _ROOT_TWO_PI)
    tail = density * inverse * _polynomial((abs(x) - _BEND) * inverse, _TAIL_SERIES)
    return (1.0 - tail if x > 0 else tail), (tail if x > 0 else 1.0 - tail), density
