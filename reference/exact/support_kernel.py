"""The compiled twin of `SectorMatrix.pauli_weights`, summed by support, which skips the empty blocks."""

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.base.compiling import compiled


@compiled()
def _submasks(mask: int, out: Ints) -> int:
    """Write the submasks in ascending order, and count them."""
    count, part = 1, 0
    out[0] = 0
    while part != mask:
        part = (part - mask) & mask
        out[count] = part
        count += 1
    return count


@compiled(fastmath=True)
def _transform(values: Floats, width: int) -> None:
    """Walsh-Hadamard transform down the columns of a flat (power of two, width) array."""
    span = width
    while span < len(values):
        for start in range(0, len(values), 2 * span):
            upper, lower = values[start : start + span], values[start + span : start + 2 * span]
            for index in range(span):
                upper[index], lower[index] = upper[index] + lower[index], upper[index] - lower[index]
        span *= 2


@compiled(fastmath=True)
def support_weights(sites: int, data: Floats, table: Ints, rows: Ints, columns: Ints) -> Floats:
    """A flipped site is X or Y either way, so only the unflipped sites need to tell I from Z."""
    size = 1 << sites
    weights, buffer = np.zeros(size), np.empty(size)
    ones = np.zeros(size, np.int64)
    for state in range(1, size):
        ones[state] = ones[state >> 1] + (state & 1)
    patterns, shifts, others = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    for flips in range(size):
        width = 0
        for index in range(_submasks(flips, patterns)):
            patterns[width] = patterns[index]
            shifts[width] = table[sites + ones[flips] - 2 * ones[patterns[index]]]
            width += shifts[width] >= 0
        if width == 0:
            continue
        height = _submasks((size - 1) ^ flips, others)
        for other in range(height):
            line = buffer[other * width :]
            for index in range(width):
                state = others[other] | patterns[index]
                start = rows[shifts[index], state]
                line[index] = data[start + columns[state ^ flips]] if start >= 0 else 0.0
        _transform(buffer[: height * width], width)
        for other in range(height):
            line, total = buffer[other * width :], 0.0
            for index in range(width):
                total += line[index] ** 2
            weights[flips | others[other]] += total / (height * size)
    return weights
