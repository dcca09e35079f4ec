"""Pauli strings as integers, with two bits for each qubit and qubit 0 the most significant. They multiply as XOR."""

from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.circuits.noise.blocks import Block

ROUNDING = 1e-12
_LOW_BITS = 0x1555_5555_5555_5555


class Strings(NamedTuple):
    codes: Ints
    weights: Floats
    origins: Ints  # which of several sums each string belongs to


def anticommute(first: Ints, second: Ints) -> Ints:
    """
    >>> anticommute(np.array([0, 1, 2, 3]), np.array(1)).tolist()
    [0, 0, 1, 1]
    """
    return np.bitwise_count((first >> 1 & second ^ first & second >> 1) & _LOW_BITS).astype(np.int64) & 1


def taken_apart(codes: Ints, some: tuple[int, ...], qubits: int) -> tuple[Ints, Ints, Ints]:
    """The strings on `some` qubits alone and on the rest, and the whole string for each one on `some` qubits."""
    local, spread = np.zeros_like(codes), np.zeros(1, np.int64)
    for shift in (2 * (qubits - 1 - qubit) for qubit in some):
        local = 4 * local + (codes >> shift & 3)
        spread = (spread[:, None] | np.arange(4) << shift).ravel()
    return local, codes & ~spread[-1], spread


def through(strings: Strings, block: Block, qubits: int) -> Strings:
    """Apply one matrix. Equal strings of one sum are added up."""
    local, rest, spread = taken_apart(strings.codes, block.qubits, qubits)
    present = np.abs(block.matrices) > ROUNDING
    if (present.sum(axis=0) == 1).all():
        images = present.argmax(axis=0)[local]
        return Strings(rest | spread[images], strings.weights * block.matrices[images, local], strings.origins)
    sources, images = np.nonzero(present.T[local])
    codes, origins = rest[sources] | spread[images], strings.origins[sources]
    weights, order = strings.weights[sources] * block.matrices[images, local[sources]], np.lexsort((codes, origins))
    codes, origins = codes[order], origins[order]
    starts = np.flatnonzero((np.diff(codes, prepend=-1) != 0) | (np.diff(origins, prepend=-1) != 0))
    weights = np.add.reduceat(weights[order], starts)
    kept = np.abs(weights) > ROUNDING
    return Strings(codes[starts][kept], weights[kept], origins[starts][kept])
