"""The loops that apply operations to the rows of a state."""

from opspread.base.arrays import Complexes, Floats, Ints
from opspread.reference.typicality.kernel.blocking import count_bits
from opspread.reference.typicality.kernel.compiling import entry_point, step
from opspread.reference.typicality.kernel.layout import LANE_BITS
from opspread.reference.typicality.kernel.lowering import CROSSWISE, EXCHANGE, PAIR, SCHMIDT, SINGLE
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
ThreeRows = tuple[Row, Row, Row]
FourRows = tuple[Row, Row, Row, Row]

_AHEAD = 32  # The processor cannot foresee the rows of a block, so each is asked for so many rows early.
_FETCHED_PER_OPERATION = 8  # rows of the next block, for each operation on a tile


@entry_point
def run_passes(
    state: Floats,
    part: tuple[int, int],
    block: Floats,
    passes: Ints,
    tilings: Ints,
    operations: Ints,
    coefficients: Complexes,
) -> None:
    """Apply the passes to the blocks of the state from `part[0]` up to `part[1]`.

    `block` is room for the rows of one block, which may lie far apart in the state. A pass is a range of `tilings`,
    and a tiling a range of `operations`. Each comes with the bits that it works on.
    """
    for start, end, bits in passes:
        inside = bits >> LANE_BITS
        rows = 1 << count_bits(inside)
        corner = 0
        for number in range(part[1]):
            next_corner = _next_within(corner, (len(state) - 1) & ~inside)
            if number >= part[0]:
                _gather(state, corner, inside, block, rows)
                _apply_by_tiles(block, tilings[start:end], operations, coefficients, state[next_corner:], inside)
                _scatter(state, corner, inside, block, rows)
            corner = next_corner


@step
def _apply_by_tiles(
    block: Floats, tilings: Ints, operations: Ints, coefficients: Complexes, upcoming: Floats, inside: int
) -> None:
    """Meanwhile the rows of the next block, those of `upcoming` that have only the bits `inside`, come from memory."""
    rows = 1 << count_bits(inside)
    ahead, unfetched = 0, rows
    for start, end, bits in tilings:
        tile = bits >> LANE_BITS
        corner = 0
        for _ in range(rows >> count_bits(tile)):
            for operation in operations[start:end]:
                for _ in range(min(_FETCHED_PER_OPERATION, unfetched)):
                    prefetch(upcoming, ahead)
                    ahead = _next_within(ahead, inside)
                    unfetched -= 1
                _apply(block, _skewed(corner), tile, operation, coefficients[operation[3]])
            corner = _next_within(corner, (rows - 1) & ~tile)


@step
def _skewed(row: int) -> int:
    """The place of a row in a block. Without the gaps, rows a power of two apart would compete for a few cache lines.

    Where two numbers share no bit, the place of their sum is the sum of their places.
    """
    return row + (row >> 5)


@step
def _next_within(row: int, bits: int) -> int:
    """The next number that has only these bits, and 0 after the last."""
    return (row - bits) & bits


@step
def _row_ahead(inside: int) -> int:
    row = 0
    for _ in range(_AHEAD):
        row = _next_within(row, inside)
    return row


@step
def _gather(state: Floats, corner: int, inside: int, block: Floats, rows: int) -> None:
    row, ahead = 0, _row_ahead(inside)
    for place in range(rows):
        prefetch(state, corner + ahead)
        store(block, _skewed(place), load(state, corner + row))
        row, ahead = _next_within(row, inside), _next_within(ahead, inside)


@step
def _scatter(state: Floats, corner: int, inside: int, block: Floats, rows: int) -> None:
    row, ahead = 0, _row_ahead(inside)
    for place in range(rows):
        prefetch(state, corner + ahead)
        store(state, corner + row, load(block, _skewed(place)))
        row, ahead = _next_within(row, inside), _next_within(ahead, inside)


@step
def _apply(block: Floats, origin: int, tile: int, operation: Ints, coefficients: Complexes) -> None:
    kind = operation[0]
    first = (1 << operation[1]) >> LANE_BITS  # A bit of the lanes becomes 0.
    second = (1 << operation[2]) >> LANE_BITS
    others = tile & ~(first | second)
    if kind == EXCHANGE:
        _exchange(block, origin, others, _skewed(first), _skewed(second), coefficients)
    elif kind == SCHMIDT:
        _schmidt(block, origin, others, _skewed(first), _skewed(second), coefficients)
    elif kind == PAIR:
        _pair(block, origin, others, _skewed(first), _skewed(second), coefficients)
    elif kind == SINGLE:
        _single(block, origin, others, _skewed(first), coefficients)
    else:
        _swap_lanes(block, origin, others, _skewed(second), operation[1])


# Each operation runs over the rows from `origin` that differ in the `others` bits, which it does not touch. Its own
# bits are given as the distances between the places that they tell apart.


@step
def _exchange(block: Floats, origin: int, others: int, first: int, second: int, coefficients: Complexes) -> None:
    r, s = _factor(coefficients, 0), _factor(coefficients, 1)
    t, minus_t = repeat(coefficients[2]), repeat(-coefficients[2])
    row = 0
    while True:
        at = origin + _skewed(row)
        x = _product(r, load(block, at + second))
        y = _product(s, load(block, at + first))
        store(block, at + second, add_real_product(x, minus_t, y))
        store(block, at + first, add_real_product(y, t, x))
        row = _next_within(row, others)
        if row == 0:
            return


@step
def _schmidt(block: Floats, origin: int, others: int, first: int, second: int, matrix: Complexes) -> None:
    """The factors that the registers cannot hold are fetched anew each time."""
    real = (_three(matrix, 0), _three(matrix, 3), _three(matrix, 6))
    last_crosswise = _three(matrix, CROSSWISE + 6)
    c, s, minus_tangent = _three(matrix, 9)
    both = first + second
    row = 0
    while True:
        at = origin + _skewed(row)
        x = (load(block, at + second), load(block, at + first), load(block, at + both))
        y = _dot_of_three(real[2], last_crosswise, x)
        store(block, at + second, _dot_of_three(real[0], _three(matrix, CROSSWISE), x))
        store(block, at + first, _dot_of_three(real[1], _three(matrix, CROSSWISE + 3), x))
        zeros = load(block, at)
        store(block, at, add_real_product(real_product(c, zeros), minus_tangent, y))
        store(block, at + both, add_real_product(y, s, zeros))
        row = _next_within(row, others)
        if row == 0:
            return


@step
def _pair(block: Floats, origin: int, others: int, first: int, second: int, matrix: Complexes) -> None:
    """The registers can hold half of its factors. The crosswise ones are fetched anew each time."""
    real = (_four(matrix, 0), _four(matrix, 4), _four(matrix, 8), _four(matrix, 12))
    both = first + second
    row = 0
    while True:
        at = origin + _skewed(row)
        x = (load(block, at), load(block, at + second), load(block, at + first), load(block, at + both))
        store(block, at, _dot(real[0], _four(matrix, CROSSWISE), x))
        store(block, at + second, _dot(real[1], _four(matrix, CROSSWISE + 4), x))
        store(block, at + first, _dot(real[2], _four(matrix, CROSSWISE + 8), x))
        store(block, at + both, _dot(real[3], _four(matrix, CROSSWISE + 12), x))
        row = _next_within(row, others)
        if row == 0:
            return


@step
def _single(block: Floats, origin: int, others: int, bit: int, matrix: Complexes) -> None:
    a, b, c, d = _factor(matrix, 0), _factor(matrix, 1), _factor(matrix, 2), _factor(matrix, 3)
    row = 0
    while True:
        at = origin + _skewed(row)
        x, y = load(block, at), load(block, at + bit)
        store(block, at, _sum_of_products(a, x, b, y))
        store(block, at + bit, _sum_of_products(c, x, d, y))
        row = _next_within(row, others)
        if row == 0:
            return


@step
def _swap_lanes(block: Floats, origin: int, others: int, bit: int, lane_bit: int) -> None:
    row = 0
    while True:
        at = origin + _skewed(row)
        low, high = load(block, at), load(block, at + bit)
        if lane_bit == 0:  # A shuffle must be known when it is compiled.
            low, high = interleave(low, high, 0)
        elif lane_bit == 1:
            low, high = interleave(low, high, 1)
        elif lane_bit == 2:
            low, high = interleave(low, high, 2)
        else:
            low, high = interleave(low, high, 3)
        store(block, at, low)
        store(block, at + bit, high)
        row = _next_within(row, others)
        if row == 0:
            return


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
def _three(numbers: Complexes, start: int) -> ThreeRows:
    return repeat(numbers[start]), repeat(numbers[start + 1]), repeat(numbers[start + 2])


@step
def _dot_of_three(real: ThreeRows, crosswise: ThreeRows, x: ThreeRows) -> Row:
    total = real_product(real[0], sum_of_parts(x[0]))
    total = add_real_product(total, real[1], sum_of_parts(x[1]))
    total = add_real_product(total, real[2], sum_of_parts(x[2]))
    total = add_crosswise(total, crosswise[0], x[0])
    total = add_crosswise(total, crosswise[1], x[1])
    return add_crosswise(total, crosswise[2], x[2])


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
