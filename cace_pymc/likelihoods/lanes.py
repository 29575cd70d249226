"""Eight doubles as one number, so that plain arithmetic serves eight people at once.

numba vectorises long loops well, but short nested ones badly. LLVM splits these vectors into
whatever the processor has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


Lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def spread(builder: Any, value: Any, like: Any) -> Any:
    """In LLVM: `value`, in every lane if the type `like` has lanes."""
    if not isinstance(like, ir.VectorType) or isinstance(value.type, ir.VectorType):
        return value
    places = ir.VectorType(ir.IntType(32), LANES)(None)
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, places)


def _define(symbol: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(spread(builder, a, _VECTOR) for a in arguments))

    def typer(a: Any, b: Any) -> Any:
        kinds = (Lanes if kind == Lanes else types.float64 for kind in (a, b))
        return Lanes(*kinds) if Lanes in (a, b) else None

    type_callable(symbol)(lambda context: typer)
    for pair in ((Lanes, Lanes), (Lanes, types.float64), (types.float64, Lanes)):
        lower_builtin(symbol, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def everywhere(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return spread(builder, arguments[0], _VECTOR)

    return Lanes(types.float64), generate


@intrinsic
def lane(typing_context: Any, values: Any, i: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(Lanes, types.int64), generate


@intrinsic
def if_positive(typing_context: Any, test: Any, yes: Any, no: Any) -> Any:
    """For plain numbers too."""
    given = [Lanes if kind == Lanes else types.float64 for kind in (test, yes, no)]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        like = arguments[0].type
        choices = [spread(builder, value, like) for value in arguments[1:]]
        return builder.select(builder.fcmp_ordered(">", arguments[0], like(None)), *choices)

    return given[0](*given), generate


@intrinsic
def lanes_of(typing_context: Any, values: Any) -> Any:
    """A contiguous array whose last axis has length LANES, as an array of Lanes without it."""
    kind = types.Array(Lanes, values.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(values)(context, builder, arguments[0])
        shape, strides = (
            cgutils.unpack_tuple(builder, a)[:-1] for a in (whole.shape, whole.strides)
        )
        array, data = (
            context.make_array(kind)(context, builder),
            builder.bitcast(whole.data, _VECTOR.as_pointer()),
        )
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=8 * LANES, meminfo=None
        )
        return array._getvalue()

    return kind(values), generate
