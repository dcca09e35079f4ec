"""Measured bits as (shot, site) outcomes, 2 × system bit + ancilla bit. Bit order is converted here alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from opspread.base.arrays import Bools, Codes, Ints
from opspread.circuits.layers import READS_AS, Layers
from opspread.model.paulis import relabelled


class Readings(NamedTuple):
    outcomes: Codes  # (shot, site)
    layers: Ints  # the random layer of each shot


def from_bits(bits: Bools | Codes) -> Codes:
    """From (..., bit) in the order of the circuit's bits: the system's sites, then the ancilla's."""
    system, ancilla = np.split(bits.view(np.uint8), 2, axis=-1)
    return system + system + ancilla


def from_counts(counts: Mapping[str, int]) -> Codes:
    """From keys as Qiskit prints them: "<ancilla bits> <system bits>", with the first site rightmost."""
    digits = np.frombuffer("".join(counts).replace(" ", "").encode(), np.uint8).reshape(len(counts), -1)
    return np.repeat(from_bits(digits[:, ::-1] == ord("1")), list(counts.values()), axis=0)


def from_registers(data: Any) -> Codes:
    """From the data of a Sampler's pub, keeping its parameter axes in front."""
    registers = [data[name].to_bool_array(order="little") for name in ("system", "ancilla")]
    return from_bits(np.concatenate(registers, axis=-1))


def in_layers(pieces: list[Codes]) -> Readings:
    """From the outcomes of each layer in turn."""
    return Readings(np.concatenate(pieces), np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces]))


def through_layers(outcomes: Codes, layers: Layers, shots: list[int]) -> Readings:
    """Noiseless shots as they would read through random layers. Without noise, a layer only relabels outcomes."""
    reads = np.argsort(layers.meaning(), axis=2).astype(np.uint8)[:, :, READS_AS]
    pieces = np.split(outcomes, np.cumsum(shots)[:-1])
    return in_layers([relabelled(piece, table) for piece, table in zip(pieces, reads, strict=True)])
