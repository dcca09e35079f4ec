"""Shots under any noise from one state vector each, on Aer. This is the slowest way, and needs the least memory."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit_aer import AerSimulator

from opspread.base.arrays import Codes, Complexes, Floats, Ints
from opspread.circuits.backends.aer import sample_each
from opspread.circuits.noise.blocks import Block, Fused, at, pauli_basis


def kraus_operators(transfer: Floats) -> list[Complexes]:
    """The likeliest comes first, as Aer tries them in turn."""
    basis = pauli_basis(1 if len(transfer) == 4 else 2)
    size = basis.shape[-1]
    choi = np.einsum("pr,pab,rdc->acbd", transfer, basis, basis, optimize=True).reshape(size**2, -1) / size
    weights, vectors = np.linalg.eigh(choi)
    return [np.sqrt(weights[k]) * vectors[:, k].reshape(size, size) for k in np.flatnonzero(weights > 1e-13)[::-1]]


class Trajectories:
    def __init__(self, circuit: Fused) -> None:
        self._circuit = circuit

    def memory(self) -> float:
        return 40 * 2.0**self._circuit.qubits

    def work(self, shots: float) -> float:
        circuit = self._circuit
        blocks = len(circuit.head) + sum(map(len, circuit.halves)) + len(circuit.tail)
        return shots * blocks * (10 * 2.0**circuit.qubits + 10_000)

    def outcomes(self, calibration: int, chains: Ints, shots: Ints, rng: np.random.Generator) -> list[Codes]:
        """From the chain and the shots of each layer, the outcomes of each."""
        return [self._of_layer(calibration, chains[k], k, int(count), rng) for k, count in enumerate(shots)]

    def _of_layer(self, calibration: int, chain: int, layer: int, shots: int, rng: np.random.Generator) -> Codes:
        circuit = self._circuit
        system, ancilla = (at(blocks, 0, chain) for blocks in circuit.halves)
        ancilla = [Block(tuple(qubit + circuit.sites for qubit in qubits), matrix) for qubits, matrix in ancilla]
        built = QuantumCircuit(circuit.qubits, len(circuit.measured))
        for qubits, matrix in (
            at(circuit.head, calibration, chain) + system + ancilla + at(circuit.tail, calibration, layer)
        ):
            built.append(Instruction("kraus", len(qubits), 0, kraus_operators(matrix)), qubits[::-1])
        built.measure(circuit.measured, built.clbits)
        return sample_each(AerSimulator(method="statevector"), [built], [shots], rng).outcomes
