"""A family's block function as a C function, which the mixture's kernel calls by address."""

from functools import cache
from typing import Any

from numba import carray
from numba.core import types
from numba.extending import overload, register_jitable

from cace_pymc.families import base, special
from cace_pymc.families.base import Block
from cace_pymc.likelihoods import arithmetic
from cace_pymc.likelihoods.abi import DOUBLES, step
from cace_pymc.likelihoods.caching import c_function
from cace_pymc.likelihoods.failure import RAISED

for function in special.FOR_BLOCKS:
    register_jitable(error_model="numpy")(function)
overload(special.exp, inline="always")(lambda x: lambda x: arithmetic.exp(x))
overload(special.softplus, inline="always")(lambda x: lambda x: arithmetic.softplus(x))

_SIGNATURE = types.float64(DOUBLES, DOUBLES, DOUBLES, DOUBLES, types.int64)


@cache
def compiled_block(block: Block) -> Any:
    inner = step(block)

    def on_pointers(y: Any, eta: Any, out: Any, settings: Any, rows: int) -> float:
        """`settings` holds each stratum's log sigma, after their number and the log shape."""
        strata = int(settings[0])
        log_sigma = carray(settings, strata + 2)[2:]
        arrays = carray(y, rows), carray(eta, (strata, rows)), carray(out, (4, strata, rows))
        inner(arrays[0], arrays[1], log_sigma, settings[1], arrays[2])
        return 0.0

    return c_function(_SIGNATURE, RAISED, block, special, base)(on_pointers)
