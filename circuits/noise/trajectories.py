"""Shots under any noise from one state vector each, on Aer. This is the slowest way, and needs the least memory."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit_aer import AerSimulator

from opspread.base.arrays import Codes
from opspread.circuits.backends.aer import sample_each
from opspread.circuits.noise.blocks import Bindings, Block, at, kraus_operators
from opspread.circuits.noise.rows import row_by_row
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.template import NoisyBatch, NoisySampler


def sample_blocks(
    blocks: list[Block], qubits: int, measured: list[int], bits_per_site: int, shots: int, rng: np.random.Generator
) -> Codes:
    """(shot, site) outcomes of blocks that have one transfer matrix each."""
    circuit = QuantumCircuit(qubits, len(measured))
    for where, matrix in blocks:
        circuit.append(Instruction("kraus", len(where), 0, kraus_operators(matrix)), where[::-1])
    circuit.measure(measured, circuit.clbits)
    return sample_each(AerSimulator(method="statevector"), [circuit], [shots], bits_per_site, rng).outcomes


def trajectory_sampler(noisy: NoisyCircuit, bits_per_site: int) -> NoisySampler:
    """A sampler for a circuit of any shape."""
    return row_by_row(partial(_sample_rows, noisy, bits_per_site), bits_per_site, noisy.misreading)


def _sample_rows(
    noisy: NoisyCircuit, bits_per_site: int, batch: NoisyBatch, rng: np.random.Generator
) -> Iterator[tuple[int, int, Codes]]:
    used = sorted({*noisy.measured, *(qubit for step in noisy.steps for qubit in step.qubits)})
    number = {qubit: index for index, qubit in enumerate(used)}
    steps = [step._replace(qubits=tuple(number[qubit] for qubit in step.qubits)) for step in noisy.steps]
    measured = [number[qubit] for qubit in noisy.measured]
    blocks = Bindings(batch.values).blocks(steps)
    for calibration in batch.calibrations:
        for row, shots in enumerate(batch.shots.tolist()):
            bound = at(blocks, calibration, row)
            yield calibration, row, sample_blocks(bound, len(used), measured, bits_per_site, shots, rng)
