"""Exact outcomes from the transfer matrices of the two halves, which are never held whole.

With Pauli noise, the head leaves a state with few Pauli strings (R, R'), and each product of measured bits goes back
through the tail to few strings (P, P'). All that is needed of the evolution is then

    F(P, P') = sum over (R, R') of  T_system[P, R] T_ancilla[P', R'] <R R'>.

The columns of both T are evolved a few at a time. They serve the signal, the calibration and every layer.
Noise that is no Pauli channel makes the strings branch, which is followed exactly for as long as it pays.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.circuits.bell.noise.parts import Fused
from opspread.circuits.noise.blocks import Block, at, column_ranges, evolved, single
from opspread.circuits.noise.strings import Strings, through
from opspread.model.paulis import Z

# Our policy for when to leave a circuit to another method.
_MOST_STRINGS = 2**23
_MOST_BRANCHING = 8


def _after_head(circuit: Fused, calibration: int) -> Strings | None:
    """The strings with an expectation value, or None if they are too many."""
    needed = {*range(2 * circuit.sites), *(qubit for block in circuit.tail for qubit in block.qubits)}
    blocks = at(circuit.head, calibration, 0)
    blocks += [Block((qubit,), np.eye(4)) for qubit in needed.difference(*(block.qubits for block in blocks))]
    last = {qubit: index for index, block in enumerate(blocks) for qubit in block.qubits}
    strings = Strings(np.zeros(1, np.int64), np.ones(1), np.zeros(1, np.int64))
    started: set[int] = set()
    for index, block in enumerate(blocks):
        shifts = {qubit: 2 * (circuit.qubits - 1 - qubit) for qubit in block.qubits}
        for qubit in shifts.keys() - started:  # A fresh qubit has <I> = <Z> = 1.
            codes = np.concatenate([strings.codes, strings.codes | Z << shifts[qubit]])
            strings = Strings(codes, np.tile(strings.weights, 2), np.zeros_like(codes))
            started.add(qubit)
        if len(strings.codes) > min(_MOST_STRINGS, _MOST_BRANCHING * 2**circuit.qubits):
            return None
        strings = through(strings, block, circuit.qubits)
        for qubit in shifts.keys() - needed:
            if last[qubit] == index:
                kept = strings.codes >> shifts[qubit] & 3 == 0
                strings = Strings(strings.codes[kept], strings.weights[kept], strings.origins[kept])
    return strings


def _before_tail(circuit: Fused, layer: int, most: float = np.inf) -> Strings | None:
    """Each product of measured bits as a sum of strings, or None if they are more than `most`."""
    codes = np.zeros(1, np.int64)
    for qubit in circuit.measured:
        codes = (codes[:, None] | [0, Z << 2 * (circuit.qubits - 1 - qubit)]).ravel()
    strings = Strings(codes, np.ones(len(codes)), np.arange(len(codes)))
    for qubits, matrix in reversed(at(circuit.tail, 0, layer)):
        strings = through(strings, Block(qubits, matrix.T), circuit.qubits)
        if len(strings.codes) > most:
            return None
    return strings


class Factorised:
    def __init__(self, circuit: Fused, heads: list[Strings], branching: float) -> None:
        self._circuit, self._branching = circuit, branching
        self._spare_bits = 2 * (circuit.qubits - 2 * circuit.sites)
        codes = np.concatenate([head.codes for head in heads])
        self._columns, column = np.unique(codes >> self._spare_bits, return_inverse=True)
        self._spares, spare = np.unique(codes % (1 << self._spare_bits), return_inverse=True)
        kind = np.repeat(np.arange(len(heads)), [len(head.codes) for head in heads])
        self._weights = np.zeros((len(self._columns), len(heads), len(self._spares)), np.float32)
        self._weights[column, kind, spare] = np.concatenate([head.weights for head in heads])

    @classmethod
    def of(cls, circuit: Fused, calibrations: list[int]) -> Self | None:
        """None if the circuit does not factorise, or if its strings branch too much."""
        by_chain = any(block.matrices.shape[1] > 1 for block in circuit.head)
        if by_chain or any(len(block.matrices) > 1 for block in circuit.tail):
            return None
        tail = _before_tail(circuit, 0, _MOST_BRANCHING * 4**circuit.sites)
        if tail is None:
            return None
        heads = list(filter(None, (_after_head(circuit, calibration) for calibration in calibrations)))
        if len(heads) < len(calibrations):
            return None
        return cls(circuit, heads, branching=len(tail.codes) / 4**circuit.sites)

    def work(self) -> float:
        """For one chain, in entries that pass through a block. `benchmarks/estimates.py samplers` checks it."""
        blocks = sum(map(len, self._circuit.halves)) + 4 * self._branching**2
        return blocks * len(self._columns) * 4.0**self._circuit.sites

    def expectations(self, chain: int, layers: Ints) -> Iterator[Floats]:
        """For each layer, the (kind, product of bits) expectation values."""
        size = 4**self._circuit.sites
        tails = list(filter(None, (_before_tail(self._circuit, layer) for layer in layers)))
        pairs = np.unique(np.concatenate([tail.codes >> self._spare_bits for tail in tails]))
        halves = [single(blocks, chain) for blocks in self._circuit.halves]
        rows = np.divmod(pairs, size)
        totals = np.zeros((len(pairs), self._weights[0].size))
        for some in column_ranges(size, len(self._columns)):
            factors = []
            for blocks, starts, ends in zip(halves, np.divmod(self._columns[some], size), rows, strict=True):
                columns = np.zeros((size, len(starts)), np.float32)
                columns[starts, np.arange(len(starts))] = 1
                factors.append(evolved(columns, blocks).take(ends, axis=0))
            totals += (factors[0] * factors[1]) @ self._weights[some].reshape(-1, totals.shape[1])
        by_kind = totals.reshape(len(pairs), -1, len(self._spares)).swapaxes(0, 1)
        for codes, weights, origins in tails:
            pair = np.searchsorted(pairs, codes >> self._spare_bits)
            spares = codes % (1 << self._spare_bits)
            spare = np.searchsorted(self._spares, spares) % len(self._spares)
            weights = np.where(self._spares[spare] == spares, weights, 0.0)
            yield np.array([np.bincount(origins, weights * values[pair, spare], size) for values in by_kind])
