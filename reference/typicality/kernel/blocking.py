"""Grouping operations into passes. A pass touches so few bits that it can finish one block of rows within the cache.

On a chain the best pass is a diamond in space and time. It is found by trying every run of neighbouring bits.
This is done twice: blocks of the state fit in the second cache, and tiles of a block in the first.
"""

import numpy as np

from opspread.base.arrays import Bools, Ints
from opspread.reference.typicality.kernel.compiling import entry_point, step
from opspread.reference.typicality.kernel.layout import LANE_BITS, LANES
from opspread.reference.typicality.kernel.lowering import write
from opspread.reference.typicality.kernel.routing import bits_of, first_waiting, runnable

_LOOK_AHEAD = 512  # operations


@entry_point
def group(operations: Ints, ends: Ints, width: int, block_bits: int) -> tuple[Ints, Ints]:
    """The operations in a new order, and a row (start, end, bits of the block) for each pass.

    No operation moves across one of the `ends`, the last of which is their number.
    """
    ordered = np.zeros_like(operations)
    passes = np.zeros((len(operations), 3), np.int64)
    done = np.zeros(len(operations), np.bool_)
    chosen = np.zeros(_LOOK_AHEAD, np.int64)
    count = start = number = 0
    for end in ends:
        while start < end:
            block = _best_block(operations[:end], done, start, width, block_bits, chosen)
            passes[number, 0] = count
            for index in chosen[: runnable(operations[:end], done, start, block, chosen)]:
                kind, first, second, place = operations[index]
                write(ordered[count], kind, first, second, place)
                done[index] = True
                count += 1
            passes[number, 1] = count
            passes[number, 2] = block
            number += 1
            start = first_waiting(done, start)
    return ordered, passes[:number].copy()


@entry_point
def renumber(operations: Ints, passes: Ints) -> None:
    """Count the bits of each operation within the block of its pass."""
    for start, end, block in passes:
        for operation in operations[start:end]:
            operation[1] = count_bits(block & ((1 << operation[1]) - 1))
            operation[2] = count_bits(block & ((1 << operation[2]) - 1))


@step
def _best_block(operations: Ints, done: Bools, start: int, width: int, block_bits: int, chosen: Ints) -> int:
    """The bits on which the most operations can run."""
    if width <= block_bits:
        return (1 << width) - 1
    best = _first_come(operations, done, start, block_bits)
    most = runnable(operations, done, start, best, chosen)
    row_bits = width - LANE_BITS
    for lowest in range(row_bits):
        block = LANES - 1
        for offset in range(block_bits - LANE_BITS):
            block |= LANES << (lowest + offset) % row_bits
        count = runnable(operations, done, start, block, chosen)
        if count > most:
            best, most = block, count
    return best


@step
def _first_come(operations: Ints, done: Bools, start: int, block_bits: int) -> int:
    """The bits of the next operations, as far as there is room. This serves gates between distant sites."""
    block = LANES - 1
    held_up = 0
    for index in range(start, min(len(operations), start + _LOOK_AHEAD)):
        if done[index]:
            continue
        bits = bits_of(operations[index])
        if bits & held_up == 0 and count_bits(block | bits) <= block_bits:
            block |= bits
        else:
            held_up |= bits
    while count_bits(block) < block_bits:
        block |= block + 1  # the lowest bit that it lacks
    return block


@step
def count_bits(bits: int) -> int:
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count
