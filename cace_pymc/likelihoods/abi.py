"""How NumPy arrays reach a compiled kernel.

A kernel is a C function, compiled once and cached on disk. Its data arrive as a table of
addresses and shapes, so one compile serves every data set, and chains need no Python.
Kernels call each other only through addresses, so that `caching.py` knows every file whose code
one takes in.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, get_args

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from cace_pymc.likelihoods.caching import c_function
from cace_pymc.likelihoods.failure import RAISED
from cace_pymc.likelihoods.linking import linked

Floats1 = Annotated[np.ndarray, types.float64[::1]]
Floats2 = Annotated[np.ndarray, types.float64[:, ::1]]
Floats3 = Annotated[np.ndarray, types.float64[:, :, ::1]]
Ints1 = Annotated[np.ndarray, types.int64[::1]]
Ints2 = Annotated[np.ndarray, types.int64[:, ::1]]
Int = Annotated[int, types.int64]

DOUBLES = types.CPointer(types.float64)
TABLE = types.CPointer(types.int64)
_SLOTS = 4  # an address and up to three lengths

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_FAST = {"contract", "reassoc"}
step = linked(fastmath=_FAST, forceinline=True, _nrt=False)
"""For one pass of a kernel. It cannot allocate, and so counts no references."""
routine = linked(fastmath=_FAST, forceinline=False, _nrt=False)
"""For a pass that is used in many places, and has few arguments. It is compiled only once."""

KERNEL = types.float64(DOUBLES, DOUBLES, TABLE, types.int64, DOUBLES)
"""(theta, gradient, table, wants_detail, detail) -> log-likelihood; adds to gradient."""


def likelihood_kernel(*sources: Any) -> Any:
    """`sources` are any modules of its own that the kernel takes code from."""
    return c_function(KERNEL, RAISED, *sources)


def _field_types(schema: Any) -> dict[str, Any]:
    return {name: get_args(kind)[1] for name, kind in schema.__annotations__.items()}


def extended(schema: Any, **more: Any) -> Any:
    """A kernel's `Data` with further fields, so that another kernel can use its passes."""
    make: Any = NamedTuple
    return make("Data", list((schema.__annotations__ | more).items()))


class Packed:
    """The table for one data set; it keeps the arrays alive that it points to."""

    def __init__(self, schema: Any, values: Mapping[str, Any]) -> None:
        kinds = _field_types(schema)
        self.table = np.zeros((len(kinds), _SLOTS), dtype=np.int64)
        self._arrays = []
        for row, (name, kind) in zip(self.table, kinds.items(), strict=True):
            if kind == types.int64:
                row[0] = values[name]
                continue
            array = np.ascontiguousarray(values[name], dtype=str(kind.dtype))
            if array.ndim != kind.ndim:
                raise TypeError(f"{name} must have {kind.ndim} dimensions")
            row[: 1 + array.ndim] = array.ctypes.data, *array.shape
            self._arrays.append(array)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    array, strides = (
        context.make_array(kind)(context, builder),
        [context.get_constant(types.intp, 8)],
    )
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()


def unpacker(schema: Any) -> Any:
    """A numba function that views a packed table as the NamedTuple `schema`."""
    kinds = list(_field_types(schema).values())
    result = types.BaseTuple.from_types(kinds, schema)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def slot(index: int) -> Any:
            return builder.load(cgutils.gep(builder, arguments[0], index))

        def array(first: int, kind: Any) -> Any:
            shape = [slot(first + 1 + axis) for axis in range(kind.ndim)]
            data = builder.inttoptr(slot(first), context.get_data_type(kind.dtype).as_pointer())
            return _array(context, builder, kind, data, shape)

        fields = [
            slot(_SLOTS * row) if kind == types.int64 else array(_SLOTS * row, kind)
            for row, kind in enumerate(kinds)
        ]
        return context.make_tuple(builder, result, fields)

    return intrinsic(lambda typing_context, table: (result(TABLE), generate))


@intrinsic
def view(typing_context: Any, space: Any, start: Any, shape: Any) -> Any:
    """Part of a flat array, in another shape. The view does not keep that array alive."""
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(space)(context, builder, arguments[0])
        data = builder.gep(whole.data, [arguments[1]])
        return _array(context, builder, kind, data, cgutils.unpack_tuple(builder, arguments[2]))

    return kind(space, types.int64, types.UniTuple(types.int64, len(shape))), generate


@intrinsic
def call_block(
    typing_context: Any, address: Any, y: Any, eta: Any, out: Any, settings: Any, rows: Any
) -> Any:
    """Call the family's block function at `address` on four contiguous arrays."""
    kinds = (y, eta, out, settings)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(kinds, arguments[1:5], strict=True)
        pointers = [
            context.make_array(kind)(context, builder, value).data for kind, value in arrays
        ]
        kind = ir.FunctionType(ir.DoubleType(), [*(p.type for p in pointers), ir.IntType(64)])
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(function, [*pointers, arguments[5]])

    return types.float64(types.int64, *kinds, types.int64), generate


@intrinsic
def call_likelihood(typing_context: Any, address: Any, theta: Any, grad: Any, table: Any) -> Any:
    """Call the likelihood kernel at `address`, asking for no detail."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, doubles = ir.IntType(64), ir.DoubleType().as_pointer()
        kind = ir.FunctionType(
            ir.DoubleType(), [doubles, doubles, whole.as_pointer(), whole, doubles]
        )
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        theta, grad = (builder.inttoptr(value, doubles) for value in arguments[1:3])
        table = builder.inttoptr(arguments[3], whole.as_pointer())
        return builder.call(function, [theta, grad, table, whole(0), grad])

    return types.float64(types.int64, types.uintp, types.uintp, types.int64), generate
