"""The loops that fill a state, give it random phases and measure it. An index is row × 16 + lane."""

import numpy as np

from opspread.base.arrays import Floats
from opspread.reference.typicality.kernel.blocking import count_bits
from opspread.reference.typicality.kernel.compiling import entry_point, step
from opspread.reference.typicality.kernel.layout import LANE_BITS, LANES


@entry_point
def fill_even(state: Floats, bits: int) -> None:
    """Put 1 where an even number of these bits is set, and 0 elsewhere."""
    for row in range(len(state)):
        for lane in range(LANES):
            state[row, 0, lane] = 1 - count_bits((row * LANES + lane) & bits) % 2
            state[row, 1, lane] = 0


@entry_point
def turn_phases(state: Floats, bits: int, key: int) -> None:
    """Multiply each amplitude by 1, i, −1 or −i, as a pseudo-random function of the key and these bits of its index."""
    lane_words = np.zeros(LANES, np.uint32)
    for lane in range(LANES):
        lane_words[lane] = 2 * (lane & bits)
    for row in range(len(state)):
        word = np.uint32(_mix(np.uint64(key) + np.uint64(row & (bits >> LANE_BITS))))  # two random bits for each lane
        for lane in range(LANES):
            turns = np.uint32(word >> lane_words[lane])
            real, imaginary = state[row, 0, lane], state[row, 1, lane]
            if turns & 1:
                real, imaginary = -imaginary, real
            if turns & 2:
                real, imaginary = -real, -imaginary
            state[row, 0, lane], state[row, 1, lane] = real, imaginary


@entry_point
def weights_by_count(state: Floats, bits: int, copies: int, most: int) -> Floats:
    """The (copy, count) weight of the amplitudes that have so many of these bits set, up to `most`."""
    span = max(1, copies // LANES)  # The copies fill the lanes, and then so many rows.
    totals = np.zeros((most + 1, span, LANES))
    for row in range(len(state)):
        count = count_bits(row & (bits >> LANE_BITS))
        for lane in range(LANES):
            totals[count, row & (span - 1), lane] += state[row, 0, lane] ** 2 + state[row, 1, lane] ** 2
    weights = np.zeros((copies, most + 1))
    for index in range(span * LANES):
        in_lanes = count_bits(index & bits & (LANES - 1))
        for count in range(most + 1 - in_lanes):
            weights[index & (copies - 1), count + in_lanes] += totals[count, index // LANES, index % LANES]
    return weights


@step
def _mix(number: np.uint64) -> np.uint64:
    """The output function of the generator SplitMix64 (Steele, Lea and Flood, 2014)."""
    number *= np.uint64(0x9E3779B97F4A7C15)
    number = (number ^ (number >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    number = (number ^ (number >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return number ^ (number >> np.uint64(31))
