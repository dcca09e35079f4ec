"""The loops that apply operations to the rows of a state."""

from opspread.base.arrays import Complexes, Floats, Ints
from opspread.reference.typicality.kernel.compiling import entry_point, step
from opspread.reference.typicality.kernel.layout import LANE_BITS
from opspread.reference.typicality.kernel.lowering import EXCHANGE, PAIR, SINGLE
from opspread.reference.typicality.kernel.rows import (
    add_product,
    add_real_product,
    interleave,
    load,
    prefetch,
    product,
    repeat,
    store,
)

_AHEAD = 32  # The processor cannot foresee the rows of a block, so each is asked for so many rows early.


@entry_point
def run_passes(state: Floats, block: Floats, passes: Ints, operations: Ints, coefficients: Complexes) -> None:
    """Apply the passes to the state. `block` is room for the rows of one block, which may lie far apart."""
    size = len(block)
    for number in range(len(passes)):
        own = operations[passes[number, 0] : passes[number, 1]]
        inside = passes[number, 2] >> LANE_BITS
        outside = (len(state) - 1) & ~inside
        is_contiguous = inside == size - 1
        corner = 0
        for _ in range(len(state) // size):
            if is_contiguous:
                _apply_all(state[corner : corner + size], own, coefficients)
            else:
                _gather(state, corner, inside, block)
                _apply_all(block, own, coefficients)
                _scatter(state, corner, inside, block)
            corner = _next_within(corner, outside)


@step
def _next_within(row: int, bits: int) -> int:
    """The next number that has only these bits."""
    return (row - bits) & bits


@step
def _row_ahead(inside: int) -> int:
    row = 0
    for _ in range(_AHEAD):
        row = _next_within(row, inside)
    return row


@step
def _gather(state: Floats, corner: int, inside: int, block: Floats) -> None:
    row, ahead = 0, _row_ahead(inside)
    for place in range(len(block)):
        prefetch(state, corner + ahead)
        store(block, place, load(state, corner + row))
        row, ahead = _next_within(row, inside), _next_within(ahead, inside)


@step
def _scatter(state: Floats, corner: int, inside: int, block: Floats) -> None:
    row, ahead = 0, _row_ahead(inside)
    for place in range(len(block)):
        prefetch(state, corner + ahead)
        store(state, corner + row, load(block, place))
        row, ahead = _next_within(row, inside), _next_within(ahead, inside)


@step
def _apply_all(block: Floats, operations: Ints, coefficients: Complexes) -> None:
    for index in range(len(operations)):
        kind = operations[index, 0]
        first = (1 << operations[index, 1]) >> LANE_BITS  # the distance between the rows that the bit tells apart
        second = (1 << operations[index, 2]) >> LANE_BITS
        place = operations[index, 3]
        if kind == EXCHANGE:
            _exchange(block, first, second, coefficients[place])
        elif kind == PAIR:
            _pair(block, first, second, coefficients[place])
        elif kind == SINGLE:
            _single(block, first, coefficients[place])
        else:
            _swap_lanes(block, operations[index, 1], second)


@step
def _exchange(block: Floats, first: int, second: int, coefficients: Complexes) -> None:
    r, s = repeat(coefficients[0]), repeat(coefficients[1])
    t, minus_t = repeat(coefficients[2]), repeat(-coefficients[2])
    others = (len(block) - 1) & ~(first | second)
    row = 0
    for _ in range(len(block) // 4):
        x = product(r, load(block, row + second))
        y = product(s, load(block, row + first))
        store(block, row + second, add_real_product(x, minus_t, y))
        store(block, row + first, add_real_product(y, t, x))
        row = _next_within(row, others)


@step
def _pair(block: Floats, first: int, second: int, matrix: Complexes) -> None:
    offsets = (0, second, first, first + second)
    others = (len(block) - 1) & ~(first | second)
    row = 0
    for _ in range(len(block) // 4):
        x00, x01 = load(block, row), load(block, row + second)
        x10, x11 = load(block, row + first), load(block, row + first + second)
        for out in range(4):
            total = product(repeat(matrix[4 * out]), x00)
            total = add_product(total, repeat(matrix[4 * out + 1]), x01)
            total = add_product(total, repeat(matrix[4 * out + 2]), x10)
            total = add_product(total, repeat(matrix[4 * out + 3]), x11)
            store(block, row + offsets[out], total)
        row = _next_within(row, others)


@step
def _single(block: Floats, bit: int, matrix: Complexes) -> None:
    a, b, c, d = repeat(matrix[0]), repeat(matrix[1]), repeat(matrix[2]), repeat(matrix[3])
    others = (len(block) - 1) & ~bit
    row = 0
    for _ in range(len(block) // 2):
        x, y = load(block, row), load(block, row + bit)
        store(block, row, add_product(product(a, x), b, y))
        store(block, row + bit, add_product(product(c, x), d, y))
        row = _next_within(row, others)


@step
def _swap_lanes(block: Floats, lane_bit: int, bit: int) -> None:
    others = (len(block) - 1) & ~bit
    row = 0
    for _ in range(len(block) // 2):
        low, high = load(block, row), load(block, row + bit)
        if lane_bit == 0:  # A shuffle must be known when it is compiled.
            low, high = interleave(low, high, 0)
        elif lane_bit == 1:
            low, high = interleave(low, high, 1)
        elif lane_bit == 2:
            low, high = interleave(low, high, 2)
        else:
            low, high = interleave(low, high, 3)
        store(block, row, low)
        store(block, row + bit, high)
        row = _next_within(row, others)
