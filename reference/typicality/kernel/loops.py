"""The loops that apply operations to the rows of a state."""

from opspread.base.arrays import Complexes, Floats, Ints
from opspread.reference.typicality.kernel.compiling import entry_point, step
from opspread.reference.typicality.kernel.layout import LANE_BITS
from opspread.reference.typicality.kernel.lowering import CROSSWISE, EXCHANGE, PAIR, SINGLE
from opspread.reference.typicality.kernel.rows import (
    Row,
    add_crosswise,
    add_real_product,
    interleave,
    load,
    prefetch,
    real_product,
    repeat,
    store,
    sum_of_parts,
)

Factor = tuple[Row, Row]
FourRows = tuple[Row, Row, Row, Row]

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
    r, s = _factor(coefficients, 0), _factor(coefficients, 1)
    t, minus_t = repeat(coefficients[2]), repeat(-coefficients[2])
    others = (len(block) - 1) & ~(first | second)
    row = 0
    for _ in range(len(block) // 4):
        x = _product(r, load(block, row + second))
        y = _product(s, load(block, row + first))
        store(block, row + second, add_real_product(x, minus_t, y))
        store(block, row + first, add_real_product(y, t, x))
        row = _next_within(row, others)


@step
def _pair(block: Floats, first: int, second: int, matrix: Complexes) -> None:
    """The registers can hold half of its factors. The crosswise ones are fetched anew each time."""
    real = (_four(matrix, 0), _four(matrix, 4), _four(matrix, 8), _four(matrix, 12))
    others = (len(block) - 1) & ~(first | second)
    row = 0
    for _ in range(len(block) // 4):
        x = (load(block, row), load(block, row + second), load(block, row + first), load(block, row + first + second))
        store(block, row, _dot(real[0], _four(matrix, CROSSWISE), x))
        store(block, row + second, _dot(real[1], _four(matrix, CROSSWISE + 4), x))
        store(block, row + first, _dot(real[2], _four(matrix, CROSSWISE + 8), x))
        store(block, row + first + second, _dot(real[3], _four(matrix, CROSSWISE + 12), x))
        row = _next_within(row, others)


@step
def _single(block: Floats, bit: int, matrix: Complexes) -> None:
    a, b, c, d = _factor(matrix, 0), _factor(matrix, 1), _factor(matrix, 2), _factor(matrix, 3)
    others = (len(block) - 1) & ~bit
    row = 0
    for _ in range(len(block) // 2):
        x, y = load(block, row), load(block, row + bit)
        store(block, row, _sum_of_products(a, x, b, y))
        store(block, row + bit, _sum_of_products(c, x, d, y))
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


# Complex products in three multiplications, as `lowering.py` explains


@step
def _factor(coefficients: Complexes, index: int) -> Factor:
    return repeat(coefficients[index]), repeat(coefficients[CROSSWISE + index])


@step
def _product(factor: Factor, row: Row) -> Row:
    real, crosswise = factor
    return add_crosswise(real_product(real, sum_of_parts(row)), crosswise, row)


@step
def _sum_of_products(a: Factor, x: Row, b: Factor, y: Row) -> Row:
    shared = add_real_product(real_product(a[0], sum_of_parts(x)), b[0], sum_of_parts(y))
    return add_crosswise(add_crosswise(shared, a[1], x), b[1], y)


@step
def _four(numbers: Complexes, start: int) -> FourRows:
    return repeat(numbers[start]), repeat(numbers[start + 1]), repeat(numbers[start + 2]), repeat(numbers[start + 3])


@step
def _dot(real: FourRows, crosswise: FourRows, x: FourRows) -> Row:
    total = real_product(real[0], sum_of_parts(x[0]))
    total = add_real_product(total, real[1], sum_of_parts(x[1]))
    total = add_real_product(total, real[2], sum_of_parts(x[2]))
    total = add_real_product(total, real[3], sum_of_parts(x[3]))
    total = add_crosswise(total, crosswise[0], x[0])
    total = add_crosswise(total, crosswise[1], x[1])
    total = add_crosswise(total, crosswise[2], x[2])
    return add_crosswise(total, crosswise[3], x[3])
