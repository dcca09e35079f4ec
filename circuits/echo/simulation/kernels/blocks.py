"""What both kernels share: real matrices that act on some bits of an index, and the drawing of shots.

A Pauli vector has two bits of its index for each qubit, and blocks of 16 × 16. A state vector has one bit for each
qubit and one that tells the real part from the imaginary one, and so blocks of 8 × 8.
"""

from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Bools, Codes, Floats, Ints, Numbers
from opspread.circuits.echo.simulation.kernels.lanes import LANES, in_lanes, multiply, rotate, step
from opspread.circuits.echo.simulation.program import NO_ROTATION, Program


class Products(NamedTuple):
    """The matrices of a program's products, for the row of bindings that each lane holds."""

    starts: Ints
    factors: Ints
    fixed: Numbers  # (channel, out, in)
    planes: Ints  # (first or second qubit, plane, 2): the entries that a rotation about Z turns into each other
    turns: Numbers  # (angle, cosine or sine, lane)
    matrices: Numbers  # (product, out, in, lane), and a spare one at the end
    is_stale: Bools  # for each product

    @classmethod
    def of(cls, program: Program, fixed: Floats, planes: Ints) -> "Products":
        count, size = len(program.starts) - 1, fixed.shape[-1]
        turns, matrices = in_lanes(len(program.offsets), 2), in_lanes(count + 1, size, size)
        single = np.ascontiguousarray(fixed, np.float32)
        return cls(program.starts, program.factors, single, planes, turns, matrices, np.ones(count, bool))


def turns_of(angles: Floats) -> Numbers:
    """(..., angle, cosine or sine)."""
    single = angles.astype(np.float32)
    return np.stack([np.cos(single), np.sin(single)], axis=-1)


@step
def bind(products: Products, turns: Numbers, rows: Ints) -> Bools:
    """Give the lanes these `rows` of (row, angle, 2) `turns`. Returns which of the products have changed."""
    held = products.turns
    has_moved = np.zeros(len(held), np.bool_)
    for lane in range(len(rows)):
        for angle in range(len(held)):
            for part in range(2):
                value = turns[rows[lane], angle, part]
                has_moved[angle] |= held[angle, part, lane] != value
                held[angle, part, lane] = value
    has_changed = products.is_stale.copy()
    for product in range(len(has_changed)):
        for factor in range(products.starts[product], products.starts[product + 1]):
            angle = products.factors[factor, 1]
            if angle != NO_ROTATION and has_moved[angle]:
                has_changed[product] = True
        if has_changed[product]:
            _build(products, product)
        products.is_stale[product] = False
    return has_changed


@step
def _build(products: Products, product: int) -> None:
    matrix, fixed, planes, turns = products.matrices[product], products.fixed, products.planes, products.turns
    size = len(matrix)
    down_a_column = np.arange(size) * size
    matrix.fill(0)
    for index in range(size):
        for lane in range(LANES):
            matrix[index, index, lane] = 1
    for factor in range(products.starts[product], products.starts[product + 1]):
        channel, angle, place = products.factors[factor]
        for column in range(size):
            if size == 16:
                multiply(matrix, column, down_a_column, fixed, channel, 16)
            else:
                multiply(matrix, column, down_a_column, fixed, channel, 8)
        if angle != NO_ROTATION:
            for plane in range(planes.shape[1]):
                first, second = size * planes[place, plane, 0], size * planes[place, plane, 1]
                for column in range(size):
                    rotate(matrix, first + column, second + column, turns, angle)


@step
def apply(vectors: Numbers, offsets: Ints, matrices: Numbers, which: int) -> None:
    """Apply a block to (entry, lane) `vectors`. Its last offset has all the bits on which it acts."""
    own_bits = offsets[-1]
    start = 0
    while start < len(vectors):
        if len(offsets) == 16:
            multiply(vectors, start, offsets, matrices, which, 16)
        else:
            multiply(vectors, start, offsets, matrices, which, 8)
        start = ((start | own_bits) + 1) & ~own_bits


@step
def draw(cumulative: Floats, bits: Ints, misreading: Floats, outcomes: Codes, rng: np.random.Generator) -> None:
    """Fill (shot, site) `outcomes` with these `bits` of random indices. There are 2ⁿ chances, of any sum."""
    for shot in range(len(outcomes)):
        level = rng.random() * cumulative[-1]
        index = 0
        stride = len(cumulative) // 2
        while stride:
            index += stride * (cumulative[index + stride - 1] <= level)
            stride //= 2
        for site in range(len(bits)):
            value = index >> bits[site] & 1
            outcomes[shot, site] = value ^ (rng.random() < misreading[site, value])
