"""Multiplying a matrix that has the rows of a block by the Gram matrix of the left bond."""

import numpy as np

from opspread.base.arrays import Complexes, Floats, Ints
from opspread.reference.mps.u1_kernel.compiling import entry_point
from opspread.reference.mps.u1_kernel.layout import CHARGES, row_band, sector_size, sector_start
from opspread.reference.mps.u1_kernel.loops import add_real_part, add_window


@entry_point
def weigh_charged(matrix: Complexes, gram: Complexes, before: Ints, q: int) -> Complexes:
    """The product for a block of charge q >= 1."""
    product = np.empty(matrix.shape, matrix.dtype)
    for state in range(4):
        left_charge = q + CHARGES[state]
        size = sector_size(before, left_charge)
        if size == 0 or matrix.size == 0:
            continue
        weights = np.zeros((size, size), gram.dtype)
        add_window(weights, (0, 0), 1 + 0j, gram, (sector_start(before, left_charge), 0), (size, size))
        row = row_band(before, q, state)
        np.dot(weights, matrix[row : row + size], product[row : row + size])
    return product


@entry_point
def weigh_neutral(matrix: Floats, gram: Complexes, before: Ints) -> Floats:
    """The product for the block of charge 0."""
    neutral_size = before[0]
    neutral = np.zeros((neutral_size, neutral_size), matrix.dtype)
    add_real_part(neutral, (0, 0), 1 + 0j, gram, (0, 0), (neutral_size, neutral_size))

    # On the bands of the real and the imaginary part, the Gram matrix G of charge 1 is [[Re G, -Im G], [Im G, Re G]].
    size = sector_size(before, 1)
    charged = np.zeros((2 * size, 2 * size), matrix.dtype)
    for row, column, factor in ((0, 0, 1 + 0j), (0, 1, 1j), (1, 0, -1j), (1, 1, 1 + 0j)):
        add_real_part(charged, (row * size, column * size), factor, gram, (neutral_size, 0), (size, size))

    product = np.empty(matrix.shape, matrix.dtype)
    for start, weights in ((0, neutral), (neutral_size, neutral), (2 * neutral_size, charged)):  # I, Z, and σ±
        end = start + len(weights)
        if weights.size and matrix.size:
            np.dot(weights, matrix[start:end], product[start:end])
    return product
