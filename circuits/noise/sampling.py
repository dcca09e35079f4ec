"""Shots of a circuit with channels between its gates."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.arrays import Codes, Floats, Ints
from opspread.base.limits import require_memory
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.bits import Readings, from_bits, in_layers, to_bits
from opspread.circuits.folding import HALVES, folded
from opspread.circuits.layout.placement import qubits_in_use
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.noise.trajectories import sample_trajectories
from opspread.circuits.template import Kind, NoisyBatch, ShotRequest, Template

_CHAINS_AT_ONCE = 64  # a policy, which bounds the memory for their matrices
_MOST_QUBITS = 31  # A Pauli string must fit into one integer.
_BYTES_PER_AMPLITUDE = 40  # two state vectors of complex numbers, and a quarter more as a margin


class CircuitNoiseSimulator(Simulator):
    """A simulator that compiles a template, and puts channels between its gates."""

    noisy = True

    def __init__(self) -> None:
        self._compiled: dict[Template, QuantumCircuit] = {}

    @abstractmethod
    def compile(self, template: Template) -> QuantumCircuit: ...

    @abstractmethod
    def with_noise(self, circuit: QuantumCircuit) -> NoisyCircuit: ...

    def circuit(self, template: Template) -> QuantumCircuit:
        if template not in self._compiled:
            self._compiled[template] = self.compile(template)
        return self._compiled[template]

    def memory(self, template: Template) -> float:
        _require_state(template.qubits)  # This is a first check, as compiling can be slow.
        least = _require_state(len(qubits_in_use(self.circuit(template))))
        return max(least, template.noisy_sampler_memory())

    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        values = np.array([template.bindings(request.layers, calibration=each) for each in (False, True)])
        pieces: dict[tuple[Kind, int], Codes] = {}
        for is_folded, circuit, layers in self._versions(template, request):
            noisy = self.with_noise(circuit)
            sampler = template.noisy_sampler(noisy) or partial(sample_trajectories, noisy, template.bits_per_site)
            calibrations = sorted({int(kind.calibration) for kind in request.kinds if kind.folded == is_folded})
            groups = template.chain_of(layers) // _CHAINS_AT_ONCE
            for group in np.unique(groups):
                some = layers[groups == group]
                batch = NoisyBatch(values[:, some], template.chain_of(some), np.take(request.shots, some), calibrations)
                for calibration, row, outcomes in sampler(batch, request.rng):
                    kind = Kind(bool(calibration), is_folded)
                    pieces[kind, some[row]] = _misread(outcomes, template.bits_per_site, noisy.misreading, request.rng)
        return [in_layers([pieces[kind, layer] for layer in range(len(request.layers))]) for kind in request.kinds]

    def _versions(self, template: Template, request: ShotRequest) -> Iterator[tuple[bool, QuantumCircuit, Ints]]:
        """The plain and the folded circuits that are needed, each with whether it is folded and with its layers."""
        plain = self.circuit(template)
        every_layer = np.arange(len(request.layers))
        if not all(kind.folded for kind in request.kinds):
            yield False, plain, every_layer
        if any(kind.folded for kind in request.kinds):
            for half in HALVES:
                layers = every_layer[template.half_of(every_layer) == half]
                if len(layers):
                    yield True, folded(plain, template, half), layers


def _require_state(qubits: int) -> float:
    """The bytes for a state vector, which is the least that any method needs. Too many qubits are refused."""
    needed = _BYTES_PER_AMPLITUDE * 2.0**qubits if qubits <= _MOST_QUBITS else np.inf
    require_memory(needed, f"A noisy simulation of {qubits} qubits", "Take fewer sites or fewer steps.")
    return needed


def _misread(outcomes: Codes, bits_per_site: int, misreading: Floats, rng: np.random.Generator) -> Codes:
    bits = to_bits(outcomes, bits_per_site)
    chances = misreading[np.arange(len(misreading)), bits]
    return from_bits(bits ^ (rng.random(bits.shape) < chances), bits_per_site)
