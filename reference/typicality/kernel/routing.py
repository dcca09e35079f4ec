"""Keeping gates off the bits of the lanes, where they would need a shuffle for every product.

All the gates that can do without those bits run first. Then the lanes change places with four bits of the row, all the
gates that can do without these run, and the lanes change back. On a chain that makes four swaps for hundreds of gates.
"""

import numpy as np

from opspread.base.arrays import Bools, Ints
from opspread.reference.typicality.kernel.compiling import entry_point, step
from opspread.reference.typicality.kernel.layout import LANE_BITS, LANES
from opspread.reference.typicality.kernel.lowering import LANE_SWAP, write

_LOOK_AHEAD = 4096  # operations


@entry_point
def route(operations: Ints, width: int) -> Ints:
    """Operations with the same effect, of which only the swaps touch the lanes."""
    routed = np.zeros(((2 * LANE_BITS + 1) * len(operations), 4), np.int64)
    done = np.zeros(len(operations), np.bool_)
    chosen = np.zeros(_LOOK_AHEAD, np.int64)
    places = np.arange(width)  # where each bit is at present
    used = 0
    for operation in operations:
        used |= bits_of(operation)
    count = start = 0
    while start < len(operations):
        parked = LANES - 1
        is_away = bits_of(operations[start]) & parked != 0
        if is_away:
            parked = _park(places, used, bits_of(operations[start]))
            count = _swap_lanes(places, routed, count)
        for index in chosen[: runnable(operations, done, start, used & ~parked, chosen)]:
            kind, first, second, place = operations[index]
            write(routed[count], kind, places[first], places[second], place)
            done[index] = True
            count += 1
        if is_away:
            count = _swap_lanes(places, routed, count)
            for bit in range(width):
                places[bit] = bit
        start = first_waiting(done, start)
    return routed[:count].copy()


@step
def runnable(operations: Ints, done: Bools, start: int, allowed: int, chosen: Ints) -> int:
    """List in `chosen` the operations that can run next on the `allowed` bits alone, and return their number."""
    count = 0
    for index in range(start, min(len(operations), start + len(chosen))):
        if done[index]:
            continue
        bits = bits_of(operations[index])
        if bits & ~allowed == 0:
            chosen[count] = index
            count += 1
            continue
        allowed &= ~bits  # What follows on these bits must wait too.
        if allowed == 0:
            break
    return count


@step
def first_waiting(done: Bools, start: int) -> int:
    while start < len(done) and done[start]:
        start += 1
    return start


@step
def bits_of(operation: Ints) -> int:
    return (1 << operation[1]) | (1 << operation[2])


@step
def _park(places: Ints, used: int, needed: int) -> int:
    """Exchange the places of the `used` bits of the lanes with the highest bits not `needed`. Return those."""
    parked = 0
    bit = len(places) - 1
    for lane_bit in range(LANE_BITS - 1, -1, -1):
        if not used >> lane_bit & 1:
            continue
        while needed >> bit & 1:
            bit -= 1
        places[lane_bit], places[bit] = bit, lane_bit
        parked |= 1 << bit
        bit -= 1
    return parked


@step
def _swap_lanes(places: Ints, routed: Ints, count: int) -> int:
    for lane_bit in range(LANE_BITS):
        if places[lane_bit] != lane_bit:
            write(routed[count], LANE_SWAP, lane_bit, places[lane_bit], 0)
            count += 1
    return count
