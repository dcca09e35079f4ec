"""A row of 16 complex numbers as a type of numba's, held in a vector of real parts and one of imaginary parts.

Left to itself, LLVM uses half the width of an AVX-512 unit. These explicit vectors use all of it. They name no
instruction, so LLVM splits them to suit AVX2 or Arm. A place in an array is counted in rows, and is never checked.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from opspread.reference.typicality.kernel.layout import LANES

Row: TypeAlias = Any
"""For annotations. A row exists only within compiled code."""

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_INT = ir.IntType(32)


class _RowType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Row")


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


_ROW = _RowType()


def _typed(generator: Callable[..., Any]) -> Any:
    """numba's `intrinsic`: a function that returns a signature, and a function that emits its instructions."""
    return intrinsic(generator)


@_typed
def load(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _joined(builder, *(builder.load(address, align=4, typ=_VECTOR) for address in addresses))

    return _ROW(array, types.intp), emit


@_typed
def store(_: Any, array: Any, place: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = _addresses(context, builder, signature, arguments)
        for part, address in zip(_parts(builder, arguments[2]), addresses, strict=True):
            builder.store(part, address, align=4)

    return types.void(array, types.intp, _ROW), emit


@_typed
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Start to bring a row into the second cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, second_cache, as_data = _INT(0), _INT(2), _INT(1)
        for address in _addresses(context, builder, signature, arguments):
            builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), to_read, second_cache, as_data])

    return types.void(array, types.intp), emit


@_typed
def repeat(_: Any, number: Any) -> Any:
    """The row that holds one complex number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [builder.insert_element(_VECTOR(None), part, _INT(0)) for part in _parts(builder, arguments[0])]
        return _joined(builder, *(_shuffled(builder, vector, vector, [0] * LANES) for vector in vectors))

    return _ROW(types.complex64), emit


@_typed
def add_real_product(_: Any, total: Any, factor: Any, row: Any) -> Any:
    """total + Re(factor) × row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (real, imaginary), (a, _), (x, y) = (_parts(builder, each) for each in arguments)
        return _joined(builder, _fused(builder, a, x, real), _fused(builder, a, y, imaginary))

    return _ROW(_ROW, _ROW, _ROW), emit


@_typed
def sum_of_parts(_: Any, row: Any) -> Any:
    """x + y in both parts, for the row x + iy. LLVM computes only once what both parts have in common."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.fadd(*_parts(builder, arguments[0]))
        return _joined(builder, total, total)

    return _ROW(_ROW), emit


@_typed
def real_product(_: Any, factor: Any, row: Any) -> Any:
    """Re(factor) × row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (a, _), (x, y) = (_parts(builder, each) for each in arguments)
        return _joined(builder, builder.fmul(a, x), builder.fmul(a, y))

    return _ROW(_ROW, _ROW), emit


@_typed
def add_crosswise(_: Any, total: Any, factor: Any, row: Any) -> Any:
    """total + a y + i b x, for the factor a + ib and the row x + iy."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (real, imaginary), (a, b), (x, y) = (_parts(builder, each) for each in arguments)
        return _joined(builder, _fused(builder, a, y, real), _fused(builder, b, x, imaginary))

    return _ROW(_ROW, _ROW, _ROW), emit


@_typed
def interleave(_: Any, low: Any, high: Any, lane_bit: Any) -> Any:
    """The two rows after the bit that tells them apart has changed places with a bit of the lanes, a constant."""
    if not isinstance(lane_bit, types.IntegerLiteral):
        return None
    bit = 1 << lane_bit.literal_value
    new_low = [LANES + (lane ^ bit) if lane & bit else lane for lane in range(LANES)]
    new_high = [LANES + lane if lane & bit else lane ^ bit for lane in range(LANES)]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = list(zip(_parts(builder, arguments[0]), _parts(builder, arguments[1]), strict=True))
        rows = [
            _joined(builder, *(_shuffled(builder, *pair, order) for pair in pairs)) for order in (new_low, new_high)
        ]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_ROW, 2)(_ROW, _ROW, lane_bit), emit


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Of the real and the imaginary parts of a row, given an array and a place as the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = builder.gep(builder.bitcast(array.data, _PAIR.as_pointer()), [arguments[1]])
    return [builder.gep(row, [_INT(0), _INT(part)]) for part in range(2)]


def _parts(builder: Any, pair: Any) -> list[Any]:
    return [builder.extract_value(pair, part) for part in range(2)]


def _joined(builder: Any, *parts: Any) -> Any:
    return cgutils.pack_array(builder, parts)


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), order))


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c, in one instruction where the processor has it."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32"), [a, b, c])
