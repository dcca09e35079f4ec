"""Measured bits as (shot, site) outcomes. Bit order is converted here alone.

Each classical register of a circuit has one bit for each site. A site's outcome is the binary number that its bits
form, with the first register as the most significant. In the Bell protocol that is 2 × system bit + ancilla bit.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from opspread.base.arrays import Bools, Codes, Ints


class Readings(NamedTuple):
    outcomes: Codes  # (shot, site)
    layers: Ints  # the random layer of each shot

    @classmethod
    def join(cls, pieces: Sequence["Readings"]) -> "Readings":
        outcomes = np.concatenate([piece.outcomes for piece in pieces])
        return cls(outcomes, np.concatenate([piece.layers for piece in pieces]))


def from_bits(bits: Bools | Codes, bits_per_site: int) -> Codes:
    """Outcomes from (..., bit) in the order of the circuit's bits, which is register after register.

    >>> from_bits(np.array([1, 0, 1, 1], np.uint8), bits_per_site=2).tolist()
    [3, 1]
    """
    outcomes, *later_registers = np.split(bits.view(np.uint8), bits_per_site, axis=-1)
    for register in later_registers:
        outcomes = outcomes + outcomes + register
    return outcomes


def to_bits(outcomes: Codes, bits_per_site: int) -> Codes:
    """The inverse of `from_bits`."""
    registers = [(outcomes >> shift) & 1 for shift in reversed(range(bits_per_site))]
    return np.concatenate(registers, axis=-1)


def from_counts(counts: Mapping[str, int], bits_per_site: int) -> Codes:
    """Outcomes from keys as Qiskit prints them: the first register rightmost, and in each the first site rightmost."""
    characters = "".join(counts).replace(" ", "").encode()
    digits = np.frombuffer(characters, np.uint8).reshape(len(counts), -1)
    bits = digits[:, ::-1] == ord("1")
    return np.repeat(from_bits(bits, bits_per_site), list(counts.values()), axis=0)


def from_registers(data: Any, registers: Sequence[str]) -> Codes:
    """Outcomes from the data of a Sampler's pub. Its parameter axes stay in front."""
    bits = [data[name].to_bool_array(order="little") for name in registers]
    return from_bits(np.concatenate(bits, axis=-1), len(registers))


def in_layers(pieces: Sequence[Codes], layers: Sequence[int] | None = None) -> Readings:
    """Readings from the outcomes of some `layers`, or by default of each layer in turn."""
    numbers = np.arange(len(pieces)) if layers is None else np.array(layers)
    shots = [len(piece) for piece in pieces]
    return Readings(np.concatenate(pieces), np.repeat(numbers, shots))
