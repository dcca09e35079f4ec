"""Sixteen simulations side by side, one in each lane of the processor's vectors.

Left to itself, LLVM neither keeps a block in registers nor uses the whole width of an AVX-512 unit. The vectors here
name no instruction, so LLVM splits them to suit AVX2 or Arm.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from opspread.base.arrays import Numbers

LANES = 16
BYTES_PER_ENTRY = 4 * LANES

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")(function)


def in_lanes(*shape: int) -> Numbers:
    """Zeros with a last axis for the lanes, aligned so that no vector straddles two lines of the cache."""
    size = math.prod(shape) * LANES
    padded = np.zeros(size + LANES, np.float32)
    start = -padded.ctypes.data % BYTES_PER_ENTRY // padded.itemsize
    return padded[start : start + size].reshape(*shape, LANES)


def _multiply(_: Any, vectors: Any, start: Any, offsets: Any, matrices: Any, which: Any, size: Any) -> Any:
    """Multiply the entries `start + offsets` of (entry, lane) `vectors` by `matrices[which]`. No index is checked.

    The matrices have the axes (matrix, out, in), and a fourth if each lane has its own. Their `size` is a constant.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None
    width = size.literal_value

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = partial(_data, context, builder, signature, arguments)

        def entry(pointer: Any, index: int) -> Any:
            return builder.gep(pointer, [_INT(index)])

        def coefficient(index: int) -> Any:
            value = builder.load(entry(matrix, index), align=4)
            if value.type == _VECTOR:
                return value
            first_lane = builder.insert_element(_VECTOR(None), value, _INT(0))
            return builder.shuffle_vector(first_lane, first_lane, ir.VectorType(_INT, LANES)(None))

        table = builder.bitcast(data(3), _VECTOR.as_pointer()) if matrices.ndim == 4 else data(3)
        matrix = builder.gep(table, [builder.mul(arguments[4], arguments[4].type(width**2))])
        first = builder.gep(builder.bitcast(data(0), _VECTOR.as_pointer()), [arguments[1]])
        places = [builder.gep(first, [builder.load(entry(data(2), index))]) for index in range(width)]
        inputs = [builder.load(place, align=4) for place in places]
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        for top in range(0, width, 8):  # Eight sums at a time keep the processor busy, and fit its registers.
            sums = {out: builder.fmul(coefficient(out * width), inputs[0]) for out in range(top, top + 8)}
            for column in range(1, width):
                for out, total in sums.items():
                    sums[out] = builder.call(multiply_add, [coefficient(out * width + column), inputs[column], total])
            for out, total in sums.items():
                builder.store(total, places[out], align=4)

    return types.void(vectors, types.intp, offsets, matrices, types.intp, size), emit


def _rotate(_: Any, vectors: Any, first: Any, second: Any, turns: Any, angle: Any) -> Any:
    """Turn the entry `first` of `vectors` towards the `second`. `turns` has the axes (angle, cosine or sine, lane)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = partial(_data, context, builder, signature, arguments)
        entries, table = (builder.bitcast(data(argument), _VECTOR.as_pointer()) for argument in (0, 3))
        turn = builder.gep(table, [builder.add(arguments[4], arguments[4])])
        cosine, sine = (builder.load(builder.gep(turn, [_INT(part)]), align=4) for part in range(2))
        places = [builder.gep(entries, [index]) for index in arguments[1:3]]
        x, y = (builder.load(place, align=4) for place in places)
        builder.store(builder.fsub(builder.fmul(cosine, x), builder.fmul(sine, y)), places[0], align=4)
        builder.store(builder.fadd(builder.fmul(sine, x), builder.fmul(cosine, y)), places[1], align=4)

    return types.void(vectors, types.intp, types.intp, turns, types.intp), emit


def _data(context: Any, builder: Any, signature: Any, arguments: Any, argument: int) -> Any:
    """The address of an argument that is a contiguous array."""
    return context.make_array(signature.args[argument])(context, builder, arguments[argument]).data


multiply: Any = intrinsic(prefer_literal=True)(_multiply)
rotate: Any = intrinsic(_rotate)
