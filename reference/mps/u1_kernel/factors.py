"""Two neighbouring tensors as the two matrices whose product is the block of one charge, and back."""

import numpy as np

from opspread.base.arrays import Complexes, Floats
from opspread.reference.mps.u1_kernel.compiling import entry_point, inlined_step
from opspread.reference.mps.u1_kernel.layout import (
    CHARGES,
    FROM_REAL,
    MINUS,
    PLUS,
    Sizes,
    column_band,
    row_band,
    sector_size,
    sector_start,
)
from opspread.reference.mps.u1_kernel.loops import add_real_part, add_window


@inlined_step
def charged_factors(left: Complexes, right: Complexes, sizes: Sizes, q: int) -> tuple[Complexes, Complexes]:
    """The factors of the block of charge q >= 1."""
    before, middle, after = sizes
    bond = sector_size(middle, q)
    first = np.zeros((row_band(before, q, 4), bond), left.dtype)  # (left site · left bond, middle bond)
    second = np.zeros((bond, column_band(after, q, 4)), left.dtype)  # (middle bond, right site · right bond)
    for state in range(4):
        left_charge = q + CHARGES[state]
        height = sector_size(before, left_charge)
        row = row_band(before, q, state)
        add_window(first, (row, 0), 1 + 0j, left[state], (sector_start(before, left_charge), 0), (height, bond))

        width = sector_size(after, q - CHARGES[state])
        column = column_band(after, q, state)
        add_window(second, (0, column), 1 + 0j, right[state], (sector_start(middle, q), 0), (bond, width))
    return first, second


@inlined_step
def neutral_factors(left: Complexes, right: Complexes, sizes: Sizes) -> tuple[Floats, Floats]:
    """The real factors of the block of charge 0."""
    before, middle, after = sizes
    bond = middle[0]
    first = np.zeros((row_band(before, 0, 4), bond), left.real.dtype)
    second = np.zeros((bond, column_band(after, 0, 4)), left.real.dtype)
    for band in range(4):
        # Of σ⁺ and σ⁻, a tensor holds the one whose outer bond has the charge +1. It stands for both.
        outer_charge = abs(CHARGES[band])
        left_state = PLUS if outer_charge else band
        right_state = MINUS if outer_charge else band
        copies = 1 + outer_charge

        share = copies * np.conj(FROM_REAL[left_state, band])
        height = sector_size(before, outer_charge)
        row = row_band(before, 0, band)
        add_real_part(first, (row, 0), share, left[left_state], (sector_start(before, outer_charge), 0), (height, bond))

        share = copies * np.conj(FROM_REAL[right_state, band])
        width = sector_size(after, outer_charge)
        column = column_band(after, 0, band)
        add_real_part(second, (0, column), share, right[right_state], (0, 0), (bond, width))
    return first, second


@entry_point
def store_charged(left: Complexes, right: Complexes, sizes: Sizes, q: int, first: Complexes, second: Complexes) -> None:
    """The inverse of `charged_factors`, into tensors that start as zeros."""
    before, middle, after = sizes
    bond = sector_size(middle, q)
    for state in range(4):
        left_charge = q + CHARGES[state]
        height = sector_size(before, left_charge)
        row = row_band(before, q, state)
        add_window(left[state], (sector_start(before, left_charge), 0), 1 + 0j, first, (row, 0), (height, bond))

        width = sector_size(after, q - CHARGES[state])
        column = column_band(after, q, state)
        add_window(right[state], (sector_start(middle, q), 0), 1 + 0j, second, (0, column), (bond, width))


@entry_point
def store_neutral(left: Complexes, right: Complexes, sizes: Sizes, first: Floats, second: Floats) -> None:
    """The inverse of `neutral_factors`, into tensors that start as zeros."""
    before, middle, after = sizes
    bond = middle[0]
    for state in range(4):
        outer_charge = abs(CHARGES[state])
        height = sector_size(before, outer_charge)
        width = sector_size(after, outer_charge)
        for band in range(4):
            share = FROM_REAL[state, band]
            if share == 0:
                continue
            if state != MINUS:  # Otherwise the left bond has the charge -1, which is not kept.
                row = row_band(before, 0, band)
                add_window(left[state], (sector_start(before, outer_charge), 0), share, first, (row, 0), (height, bond))
            if state != PLUS:  # The same goes for the right bond.
                column = column_band(after, 0, band)
                add_window(right[state], (0, 0), share, second, (0, column), (bond, width))
