"""The samplers that the kernels make, and the choice between them."""

import math
from functools import partial

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.memory import free_for_this_process
from opspread.circuits.bits import Readings
from opspread.circuits.echo.circuit import EchoCircuit
from opspread.circuits.echo.simulation.frames import Frames
from opspread.circuits.echo.simulation.kernels.lanes import LANES
from opspread.circuits.echo.simulation.kernels.pauli_vectors import PauliVectors, memory_for_pauli_vectors
from opspread.circuits.echo.simulation.kernels.state_vectors import StateVectors, memory_for_state_vectors
from opspread.circuits.echo.simulation.program import Program, UnknownGateError, program_of
from opspread.circuits.noise.steps import NoisyCircuit, Step, gates_of, measured_qubits
from opspread.circuits.template import IdealSampler, NoisyBatch, NoisySampler, ShotRequest

_MOST_PAULI_QUBITS = 10  # A policy, which keeps the Pauli vectors within 140 MB.

# What a block costs a trajectory apart from its amplitudes, counted in amplitudes.
# `benchmarks/echo_speed.py methods` checks the choice that follows from it.
_TRAJECTORY_OVERHEAD = 150


def ideal_sampler_of(echo: EchoCircuit) -> IdealSampler | None:
    """None if there is no room for sixteen state vectors."""

    def sample(request: ShotRequest) -> list[Readings]:
        gates = gates_of(echo.circuit())
        steps: list[Step] = [gate for gate in gates if gate.name not in ("measure", "barrier")]
        ideal = NoisyCircuit(steps, measured_qubits(gates), misreading=np.zeros((echo.size, 2)))
        vectors = StateVectors(program_of(ideal, len(echo.parameters)))
        values, shots = echo.bindings(request.layers, calibration=False), np.array(request.shots)
        layers = np.repeat(np.arange(len(shots)), shots)
        unflipped = request.layers.flips[layers]  # what the calibration reads
        return [
            Readings(unflipped if kind.calibration else vectors.sample(values[None], shots, request.rng)[0], layers)
            for kind in request.kinds
        ]

    return IdealSampler(sample, memory_for_state_vectors(echo.size)) if has_room(echo.size) else None


def noisy_sampler_of(echo: EchoCircuit, noisy: NoisyCircuit) -> NoisySampler | None:
    """None if the kernels cannot take a gate of the circuit, or if there is no room for their sixteen vectors."""
    try:
        program = program_of(noisy, len(echo.parameters))
    except UnknownGateError:
        return None
    if program.qubits > _MOST_PAULI_QUBITS and echo.is_clifford and noisy.has_only_pauli_errors():
        return partial(_sample_frames, echo, Frames(noisy, program))
    if not has_room(program.qubits):
        return None
    kernels: dict[type, PauliVectors | StateVectors] = {}

    def sample(batch: NoisyBatch, rng: np.random.Generator) -> list[Codes]:
        method = cheaper_method(program, len(batch.shots), int(batch.shots.sum()))
        if method not in kernels:
            kernels[method] = method(program)
        return list(kernels[method].sample(batch.values[batch.calibrations], batch.shots, rng))

    return sample


def _sample_frames(echo: EchoCircuit, frames: Frames, batch: NoisyBatch, rng: np.random.Generator) -> list[Codes]:
    of_states = batch.values[1, :, echo.first_readout_parameter - 2 * echo.size :]
    prepared, read = of_states.reshape(-1, 2, echo.size, 2).swapaxes(0, 1)
    flips = (prepared != read).any(axis=-1).view(np.uint8)
    return list(frames.sample(batch.values, batch.calibrations, batch.shots, flips, rng))


def has_room(qubits: int) -> bool:
    needed = memory_for_state_vectors(min(qubits, 200))
    return needed <= memory_for_pauli_vectors(_MOST_PAULI_QUBITS) or needed < free_for_this_process() / 2


def memory_for_noise(qubits: int) -> float:
    """The bytes that `noisy_sampler_of` takes at most."""
    if qubits <= _MOST_PAULI_QUBITS:
        return memory_for_pauli_vectors(qubits)
    return memory_for_state_vectors(qubits) if has_room(qubits) else 0.0


def cheaper_method(program: Program, rows: int, shots: int) -> type[PauliVectors | StateVectors]:
    """A block costs 16 multiplications for each Pauli amplitude, and as many for each complex amplitude."""
    if program.qubits > _MOST_PAULI_QUBITS:
        return StateVectors
    exact = LANES * math.ceil(rows / LANES) * 4**program.qubits
    by_trajectories = shots * (2**program.qubits + _TRAJECTORY_OVERHEAD)
    return PauliVectors if exact < by_trajectories else StateVectors
