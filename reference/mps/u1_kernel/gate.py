"""Applying a gate to the blocks of two sites.

Between one charge of the left bond and one of the right bond, only some of the 16 pairs of site states fit. Each has a
window in one of the blocks, and all those windows have the same shape. The gate mixes them, and no others.
"""

import numpy as np

from opspread.base.arrays import Complexes, Floats, Ints
from opspread.reference.mps.u1_kernel.compiling import entry_point, inlined_step, step
from opspread.reference.mps.u1_kernel.factors import charged_factors, neutral_factors
from opspread.reference.mps.u1_kernel.layout import (
    CHARGES,
    FROM_REAL,
    PLUS,
    Sizes,
    column_band,
    row_band,
    sector_size,
)
from opspread.reference.mps.u1_kernel.loops import Pair, add_real_part, add_window, multiply

Blocks = tuple[Floats, list[Complexes]]
"""The neutral matrix, and those of the charges 1, 2, ..."""


@entry_point
def blocks_after_gate(left: Complexes, right: Complexes, sizes: Sizes, gate: Complexes) -> tuple[Blocks, Blocks]:
    """The blocks after a gate, and the left factor of each before it."""
    before, _, after = sizes
    neutral_first, neutral_second = neutral_factors(left, right, sizes)
    charged_firsts = []
    charged = []
    for q in range(1, max(len(before), len(after)) + 1):
        first, second = charged_factors(left, right, sizes, q)
        charged_firsts.append(first)
        charged.append(multiply(first, second))
    blocks = (multiply(neutral_first, neutral_second), charged)
    return _apply_gate(blocks, sizes, gate), (neutral_first, charged_firsts)


@inlined_step
def _apply_gate(blocks: Blocks, sizes: Sizes, gate: Complexes) -> Blocks:
    before, _, after = sizes
    neutral, charged = blocks
    new_charged = [np.zeros(block.shape, gate.dtype) for block in charged]
    new_blocks = (np.zeros(neutral.shape, neutral.dtype), new_charged)
    for left_charge in range(len(before)):
        lowest = max(left_charge - 2, -left_charge)  # Lower charges are the conjugates of those that follow.
        for right_charge in range(lowest, left_charge + 3):
            height = sector_size(before, left_charge)
            width = sector_size(after, right_charge)
            if height == 0 or width == 0:
                continue
            pairs = _pairs_of_charge(left_charge - right_charge)
            windows = np.zeros((len(pairs) * height, width), gate.dtype)  # (pair · left bond, right bond)
            for index in range(len(pairs)):
                _read_window(windows, index * height, (height, width), blocks, sizes, left_charge, pairs[index])
            by_pair = windows.reshape((len(pairs), height * width))
            windows = multiply(_gate_between(gate, pairs), by_pair).reshape(windows.shape)
            for index in range(len(pairs)):
                _write_window(windows, index * height, (height, width), new_blocks, sizes, left_charge, pairs[index])
    return new_blocks


@step
def _pairs_of_charge(charge: int) -> list[int]:
    """The pairs of site states with this total charge, each as 4 × left state + right state."""
    return [pair for pair in range(16) if CHARGES[pair // 4] + CHARGES[pair % 4] == charge]


@inlined_step
def _gate_between(gate: Complexes, pairs: list[int]) -> Complexes:
    """The rows and columns of the gate that belong to these pairs."""
    part = np.zeros((len(pairs), len(pairs)), gate.dtype)
    for row in range(len(pairs)):
        for column in range(len(pairs)):
            part[row, column] = gate[pairs[row], pairs[column]]
    return part


@step
def _corner(before: Ints, after: Ints, q: int, left_band: int, right_band: int) -> Pair:
    """Where the window of two bands starts in block q."""
    return row_band(before, q, left_band), column_band(after, q, right_band)


@inlined_step
def _read_window(
    windows: Complexes, row: int, shape: Pair, blocks: Blocks, sizes: Sizes, left_charge: int, pair: int
) -> None:
    """Copy the window of one pair of site states out of the blocks, into `windows` from `row` on."""
    before, _, after = sizes
    neutral, charged = blocks
    left_state, right_state = divmod(pair, 4)
    q = left_charge - CHARGES[left_state]
    if q > 0:
        corner = _corner(before, after, q, left_state, right_state)
        add_window(windows, (row, 0), 1 + 0j, charged[q - 1], corner, shape)
    elif q < 0:  # This is σ⁺σ⁻ between two neutral bonds, which is the conjugate of σ⁻σ⁺.
        corner = _corner(before, after, -q, right_state, left_state)
        add_window(windows, (row, 0), 1 + 0j, charged[-q - 1], corner, shape)
        _conjugate_rows(windows, row, row + shape[0])
    else:
        for bands in range(16):
            left_band, right_band = divmod(bands, 4)
            share = FROM_REAL[left_state, left_band] * FROM_REAL[right_state, right_band]
            if share != 0:
                corner = _corner(before, after, 0, left_band, right_band)
                add_window(windows, (row, 0), share, neutral, corner, shape)


@inlined_step
def _write_window(
    windows: Complexes, row: int, shape: Pair, blocks: Blocks, sizes: Sizes, left_charge: int, pair: int
) -> None:
    """The inverse of `_read_window`, into blocks that start as zeros."""
    before, _, after = sizes
    neutral, charged = blocks
    left_state, right_state = divmod(pair, 4)
    q = left_charge - CHARGES[left_state]
    if q > 0:
        corner = _corner(before, after, q, left_state, right_state)
        add_window(charged[q - 1], corner, 1 + 0j, windows, (row, 0), shape)
    elif q == 0:
        has_conjugate = max(left_state, right_state) >= PLUS
        copies = 2 if has_conjugate else 1
        for bands in range(16):
            left_band, right_band = divmod(bands, 4)
            share = np.conj(FROM_REAL[left_state, left_band] * FROM_REAL[right_state, right_band])
            if share != 0:
                corner = _corner(before, after, 0, left_band, right_band)
                add_real_part(neutral, corner, share * copies, windows, (row, 0), shape)


@step
def _conjugate_rows(matrix: Complexes, start: int, end: int) -> None:
    for row in range(start, end):
        for column in range(matrix.shape[1]):
            matrix[row, column] = np.conj(matrix[row, column])
