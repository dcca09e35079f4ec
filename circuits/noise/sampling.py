"""Shots of a circuit with channels between its gates."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.arrays import Codes, Ints, Numbers
from opspread.base.limits import require_memory
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.bits import Readings
from opspread.circuits.folding import HALVES, folded
from opspread.circuits.layout.placement import qubits_in_use
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.noise.trajectories import trajectory_sampler
from opspread.circuits.template import Kind, NoisyBatch, ShotRequest, Template

_CHAINS_AT_ONCE = 64  # a policy, which bounds the memory for their matrices
_MOST_QUBITS = 31  # A Pauli string must fit into one integer.
_BYTES_PER_AMPLITUDE = 40  # two state vectors of complex numbers, and a quarter more as a margin

_TAKE_LESS = "Take fewer sites or fewer steps."
_TWIRL = (
    "This Clifford circuit would run at any width if all its errors were Pauli errors. Leave twirling on for a device, "
    "give a noise model the Pauli twirl of each error, or take fewer sites or fewer steps."
)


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
        remedy = _TAKE_LESS
        if template.needs_no_state():
            if self.with_noise(self.circuit(template)).has_only_pauli_errors():
                return 0.0
            remedy = _TWIRL
        _require_state(template.qubits, remedy)  # This is a first check, as compiling can be slow.
        qubits = len(qubits_in_use(self.circuit(template)))
        return max(_require_state(qubits, remedy), template.noisy_sampler_memory(qubits))

    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        def version(half: int | None) -> NoisyCircuit:
            plain = self.circuit(template)
            return self.with_noise(plain if half is None else folded(plain, template, half))

        return self.sample_versions(template, request, version)

    def sample_versions(
        self, template: Template, request: ShotRequest, version: Callable[[int | None], NoisyCircuit]
    ) -> list[Readings]:
        """As `sample`, where `version` gives each folded half, and for None the plain circuit."""
        values = np.array([template.bindings(request.layers, calibration=each) for each in (False, True)])
        shots = np.array(request.shots)
        layer_of_shot = np.repeat(np.arange(len(shots)), shots)
        outcomes = {kind: np.empty((len(layer_of_shot), template.size), np.uint8) for kind in request.kinds}
        for half, layers in self._versions(template, request):
            noisy, is_folded = version(half), half is not None
            sampler = template.noisy_sampler(noisy) or trajectory_sampler(noisy, template.bits_per_site)
            calibrations = sorted({int(kind.calibration) for kind in request.kinds if kind.folded == is_folded})
            groups = template.chain_of(layers) // _CHAINS_AT_ONCE
            for group in np.unique(groups):
                some = layers[groups == group]
                batch = NoisyBatch(values[:, some], template.chain_of(some), shots[some], calibrations)
                places = _places_of_shots(shots, some)
                for calibration, drawn in zip(calibrations, sampler(batch, request.rng), strict=True):
                    _as_records(outcomes[Kind(bool(calibration), is_folded)])[places] = _as_records(drawn)
        return [Readings(outcomes[kind], layer_of_shot) for kind in request.kinds]

    def _versions(self, template: Template, request: ShotRequest) -> Iterator[tuple[int | None, Ints]]:
        """The plain and the folded circuits that are needed, each with its layers."""
        every_layer = np.arange(len(request.layers))
        if not all(kind.folded for kind in request.kinds):
            yield None, every_layer
        if any(kind.folded for kind in request.kinds):
            for half in HALVES:
                layers = every_layer[template.half_of(every_layer) == half]
                if len(layers):
                    yield half, layers


def _places_of_shots(shots: Ints, layers: Ints) -> Ints:
    """Where the shots of some layers stand among those of all.

    >>> _places_of_shots(np.array([2, 1, 3]), np.array([0, 2])).tolist()
    [0, 1, 3, 4, 5]
    """
    own = shots[layers]
    return np.arange(own.sum()) + np.repeat(np.cumsum(shots)[layers] - np.cumsum(own), own)


def _as_records(outcomes: Codes) -> Numbers:
    """Each shot as one item, which NumPy moves several times faster than a short row."""
    return np.ascontiguousarray(outcomes).view(f"V{outcomes.shape[1]}")[:, 0]


def _require_state(qubits: int, remedy: str) -> float:
    """The bytes for a state vector, which is the least that any method needs. Too many qubits are refused."""
    needed = _BYTES_PER_AMPLITUDE * 2.0**qubits if qubits <= _MOST_QUBITS else np.inf
    require_memory(needed, f"A noisy simulation of {qubits} qubits", remedy)
    return needed
