"""exp and log as plain arithmetic, good to a few units in the last place.

A loop that calls the C library's versions cannot be vectorised; one that inlines these can, on any
processor. They take numbers or Lanes, have no branches, and must not be reordered.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from scipy.special import erfcx

from cace_pymc.likelihoods.lanes import if_positive, spread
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


def _scaled_tail(t: np.ndarray) -> Any:
    """The normal tail over its density, times x + _BEND: nearly flat as t runs from -1 to 1."""
    x = _BEND * (1 + t) / (1 - t)
    return erfcx(x / math.sqrt(2)) * _ROOT_TWO_PI / 2 * (x + _BEND)


_TAIL_SERIES = tuple(
    np.polynomial.chebyshev.cheb2poly(
        np.polynomial.chebyshev.chebinterpolate(_scaled_tail, 19)
    ).tolist()
)


def _on_bits(operations: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of a number or of Lanes, from one of (builder, its bits, a maker of integers)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        like, whole = arguments[0].type, ir.IntType(64)
        bits = ir.VectorType(whole, like.count) if isinstance(like, ir.VectorType) else whole
        value = builder.bitcast(arguments[0], bits)
        return builder.bitcast(
            operations(builder, value, lambda k: spread(builder, whole(k), like)), like
        )

    return intrinsic(lambda typing_context, x: (x(x), generate))


def _exponent(b: Any, bits: Any, integer: Any) -> Any:
    return b.ashr(b.sub(bits, integer(_ROOT_HALF_BITS)), integer(52))


_magnitude = _on_bits(lambda b, bits, integer: b.and_(bits, integer(2**63 - 1)))
_two_to_the = _on_bits(lambda b, bits, integer: b.add(b.shl(bits, integer(52)), integer(_ONE_BITS)))
"""Of a number to which _ROUNDER was added."""
_near_one = _on_bits(lambda b, x, integer: b.sub(x, b.shl(_exponent(b, x, integer), integer(52))))
_twos = _on_bits(lambda b, x, integer: b.add(_exponent(b, x, integer), integer(_ROUNDER_BITS)))
"""With _ROUNDER added: x = _near_one(x) * 2 ** (_twos(x) - _ROUNDER)."""


@intrinsic
def _polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule on the even and odd terms apart, which halves the chain of dependent steps."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x = arguments[0]
        terms = [builder.extract_value(arguments[1], k) for k in range(len(coefficients))]
        terms, square = [spread(builder, term, x.type) for term in terms], builder.fmul(x, x)
        while len(terms) > 2:
            terms[-3] = builder.fadd(terms[-3], builder.fmul(square, terms[-1]))
            terms.pop()
        return builder.fadd(terms[0], builder.fmul(x, terms[1]))

    return x(x, coefficients), generate


@_exact
def exp(x: Any) -> Any:
    """Zero below -708, and infinite above 709."""
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    value = _polynomial(x - k * _LN2_HIGH - k * _LN2_LOW, _EXP_SERIES) * _two_to_the(rounded)
    return if_positive(x - 709.0, math.inf, if_positive(-708.0 - x, 0.0, value))


@_exact
def _log_of_ratio(s: Any) -> Any:
    """log((1 + s) / (1 - s)), for |s| below 0.172."""
    return s * _polynomial(s * s, _ATANH_SERIES)


@_exact
def log(x: Any) -> Any:
    """For a finite x of at least 1e-307."""
    ratio = (_near_one(x) - 1.0) / (_near_one(x) + 1.0)
    # The last term carries a NaN through.
    return (_twos(x) - _ROUNDER) * _LN2 + _log_of_ratio(ratio) + (x - x)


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
def normal_tails(x: Any) -> tuple[Any, Any, Any]:
    """The standard normal's probability below and above x, to 12 digits, and its density."""
    inverse, density = 1.0 / (_magnitude(x) + _BEND), exp(-0.5 * x * x) * (1 / _ROOT_TWO_PI)
    tail = density * inverse * _polynomial((_magnitude(x) - _BEND) * inverse, _TAIL_SERIES)
    return if_positive(x, 1.0 - tail, tail), if_positive(x, tail, 1.0 - tail), density
