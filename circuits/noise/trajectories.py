"""Shots under any noise from one state vector each, on Aer. This is the slowest way, and needs the least memory."""

from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit_aer import AerSimulator

from opspread.base.arrays import Codes, Complexes, Floats
from opspread.circuits.backends.aer import sample_each
from opspread.circuits.noise.blocks import Bindings, Block, at, pauli_basis
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.template import NoisyBatch


def kraus_operators(transfer: Floats) -> list[Complexes]:
    """The likeliest comes first, as Aer tries them in turn."""
    basis = pauli_basis(1 if len(transfer) == 4 else 2)
    size = basis.shape[-1]
    choi = np.einsum("pr,pab,rdc->acbd", transfer, basis, basis, optimize=True).reshape(size**2, -1) / size
    weights, vectors = np.linalg.eigh(choi)
    return [np.sqrt(weights[k]) * vectors[:, k].reshape(size, size) for k in np.flatnonzero(weights > 1e-13)[::-1]]


def sample_blocks(
    blocks: list[Block], qubits: int, measured: list[int], bits_per_site: int, shots: int, rng: np.random.Generator
) -> Codes:
    """(shot, site) outcomes of blocks that have one transfer matrix each."""
    circuit = QuantumCircuit(qubits, len(measured))
    for where, matrix in blocks:
        circuit.append(Instruction("kraus", len(where), 0, kraus_operators(matrix)), where[::-1])
    circuit.measure(measured, circuit.clbits)
    return sample_each(AerSimulator(method="statevector"), [circuit], [shots], bits_per_site, rng).outcomes


def sample_trajectories(
    noisy: NoisyCircuit, bits_per_site: int, batch: NoisyBatch, rng: np.random.Generator
) -> Iterator[tuple[int, int, Codes]]:
    """With its first two arguments given, this is a `NoisySampler` for a circuit of any shape."""
    used = sorted({*noisy.measured, *(qubit for step in noisy.steps for qubit in step.qubits)})
    number = {qubit: index for index, qubit in enumerate(used)}
    steps = [step._replace(qubits=tuple(number[qubit] for qubit in step.qubits)) for step in noisy.steps]
    measured = [number[qubit] for qubit in noisy.measured]
    blocks = Bindings(batch.values).blocks(steps)
    for calibration in batch.calibrations:
        for row, shots in enumerate(batch.shots.tolist()):
            bound = at(blocks, calibration, row)
            yield calibration, row, sample_blocks(bound, len(used), measured, bits_per_site, shots, rng)
