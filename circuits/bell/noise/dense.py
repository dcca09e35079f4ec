"""Exact outcomes under any noise, from the expectation values of all Pauli strings.

A qubit takes room only from its first gate to its last. Between the head and the tail the values form a matrix, which
each half multiplies from its own side.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats, Ints, Numbers
from opspread.circuits.bell.noise.parts import Fused
from opspread.circuits.noise.blocks import Block, at, column_ranges, evolved, single
from opspread.model.paulis import I, Z

_FRESH = np.array([1, 0, 0, 1], np.float32)
# The cost of a block outside the halves, against one inside. `benchmarks/estimates.py samplers` checks it.
_TRANSPOSING = 4


class _State(NamedTuple):
    values: Numbers
    qubits: list[int]  # the qubit of each axis

    def starting_with(self, first: list[int]) -> "_State":
        qubits = first + [qubit for qubit in self.qubits if qubit not in first]
        return _State(np.asarray(self.values.transpose([self.qubits.index(q) for q in qubits]), order="C"), qubits)

    def after(self, block: Block, endings: dict[int, list[int]]) -> "_State":
        """Of the qubits in `endings`, only the Paulis listed there are kept."""
        count = len(block.qubits)
        tensor = block.matrices.astype(np.float32).reshape((4,) * 2 * count)
        for axis, qubit in reversed(list(enumerate(block.qubits))):
            if qubit not in self.qubits:
                tensor = np.tensordot(tensor, _FRESH, (count + axis, 0))
            if qubit in endings:
                tensor = tensor.take(endings[qubit], axis)
        present = [qubit for qubit in block.qubits if qubit in self.qubits]
        values, qubits = self.starting_with(present)
        product = values.reshape(4 ** len(present), -1).T @ tensor.reshape(-1, 4 ** len(present)).T
        shape = values.shape[len(present) :] + tensor.shape[:count]
        return _State(product.reshape(shape), qubits[len(present) :] + list(block.qubits))


class Dense:
    def __init__(self, circuit: Fused, calibrations: list[int]) -> None:
        self._circuit, self._calibrations = circuit, calibrations
        blocks, halves = circuit.head + circuit.tail, range(2 * circuit.sites)
        last = {qubit: index for index, block in enumerate(blocks) for qubit in block.qubits}
        self._endings: list[dict[int, list[int]]] = [{} for _ in blocks]
        for qubit, index in last.items():
            if index >= len(circuit.head) or qubit not in halves:
                self._endings[index][qubit] = [I, Z] if qubit in circuit.measured else [I]
        lengths: dict[int, int] = {}
        self._sizes = [1.0]  # of the state before each block, and at the end
        for block, endings in zip(blocks, self._endings, strict=True):
            lengths |= {qubit: len(endings.get(qubit, _FRESH)) for qubit in block.qubits}
            self._sizes.append(float(math.prod(lengths.values())))

    def memory(self) -> float:
        return 4 * (4 + len(self._calibrations)) * max(self._sizes)

    def work(self, layers: float) -> float:
        """For one chain with so many layers, in entries that pass through a block."""
        cut = len(self._circuit.head)
        ends = sum(self._sizes[: cut + 1]) + layers * sum(self._sizes[cut:]) / 2
        return len(self._calibrations) * (_TRANSPOSING * ends + self._sizes[cut] * sum(map(len, self._circuit.halves)))

    def expectations(self, chain: int, layers: Ints) -> Iterator[Floats]:
        """For each layer, the (kind, product of bits) expectation values."""
        states = {calibration: self._before_tail(calibration, chain) for calibration in self._calibrations}
        for layer in layers:
            yield np.array([self._measured(state, calibration, layer) for calibration, state in states.items()])

    def _before_tail(self, calibration: int, chain: int) -> _State:
        circuit, state = self._circuit, _State(np.ones((), np.float32), [])
        for block, endings in zip(at(circuit.head, calibration, chain), self._endings, strict=False):
            state = state.after(block, endings)
        for half, blocks in enumerate(circuit.halves):
            state = state.starting_with([half * circuit.sites + site for site in range(circuit.sites)])
            matrix, gates = state.values.reshape(4**circuit.sites, -1), single(blocks, chain)
            for some in column_ranges(*matrix.shape):
                matrix[:, some] = evolved(matrix[:, some].copy(), gates)
        in_turn = dict.fromkeys(qubit for block in circuit.tail for qubit in block.qubits)
        return state.starting_with([qubit for qubit in in_turn if qubit in state.qubits])

    def _measured(self, state: _State, calibration: int, layer: int) -> Floats:
        circuit = self._circuit
        for block, endings in zip(
            at(circuit.tail, calibration, layer), self._endings[len(circuit.head) :], strict=True
        ):
            state = state.after(block, endings)
        return state.starting_with(circuit.measured).values.reshape(4**circuit.sites, -1)[:, 0].astype(float)
