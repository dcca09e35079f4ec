"""A user's Aer `NoiseModel`: the gates to compile to, and the channels that it puts on them."""

from collections.abc import Collection, Mapping
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import EquivalenceLibrary, ParameterVector
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import CXGate, UGate
from qiskit.quantum_info import PTM
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.passes import BasisTranslator

from opspread.base.arrays import Floats
from opspread.base.forks import safe_after_fork
from opspread.circuits.layout.calibration import standard_gates
from opspread.circuits.layout.native import compiled, instructions
from opspread.circuits.noise.blocks import kron
from opspread.circuits.noise.steps import Channel, NoisyCircuit, Step, gates_of, measured_qubits
from opspread.circuits.template import Template
from opspread.model.paulis import COMMUTATION, LETTERS

_ENTANGLERS = ("cx", "cz", "ecr", "rzz", "rxx", "ryy", "rzx", "cy")
_SYMMETRIC = ("cz", "rzz", "rxx", "ryy")
_FAMILIES = (("u",), ("u1", "u2", "u3"), ("rz", "sx", "x"), ("p", "sx", "x"), ("rz", "rx"), ("rz", "ry"), ("r",))
_SMALLER_FAMILIES = (("u3",), ("rz", "sx"), ("p", "sx"), ("u1", "u2"))  # for a simulator that lacks some gates
_KEPT = ("h", "rx", "ry", "rz")  # The circuit has these of its own.
_NOT_NEEDED = ("id", "x", "reset", "delay", "measure")  # A device has these, and a circuit may do without them.

Place = tuple[str, tuple[int, ...] | None]
"""A gate's name and its qubits, or None for all qubits."""


class ModelNoise:
    """Aer offers no public view of a model's errors but a serialised one, so this reads its attributes."""

    def __init__(self, model: Any) -> None:
        self._errors: dict[Place, Any] = {(name, None): e for name, e in model._default_quantum_errors.items()}
        for name, errors in model._local_quantum_errors.items():
            self._errors |= {(name, qubits): error for qubits, error in errors.items()}
        self._errors |= {("readout", qubits): error for qubits, error in model._local_readout_errors.items()}
        if model._default_readout_error is not None:
            self._errors["readout", None] = model._default_readout_error
        self._has_passes = bool(model._custom_noise_passes)
        self._matrix = cache(lambda place: _transfer_matrix(self._errors[place]))

    def __bool__(self) -> bool:
        return bool(self._errors)

    def names(self) -> list[str]:
        return sorted({name for name, _ in self._errors})

    def is_coherent(self) -> bool:
        """Whether some error rotates one Pauli into another, which shows as opposite signs across the diagonal."""
        matrices = (
            self._matrix(place)
            for place in self._errors
            if place[0] != "readout" and self._errors[place].num_qubits <= 2
        )
        return any((matrix * matrix.T).min() < -1e-10 for matrix in matrices)

    def basis(self, allowed: Collection[str] | None = None) -> list[str]:
        """The gates that have errors, as far as the model has any that are `allowed` and can express a circuit."""
        offered = set(chain(_ENTANGLERS, _KEPT, *_FAMILIES) if allowed is None else allowed)
        noisy = offered.intersection(self.names())
        entanglers = [name for among in (noisy, offered) for name in _ENTANGLERS if name in among]
        families = [names for names in _FAMILIES + _SMALLER_FAMILIES if offered.issuperset(names)]
        family = max(families, key=lambda names: len(noisy.intersection(names)), default=standard_gates(offered, 1))
        return sorted({*(entanglers[:1] or standard_gates(offered, 2)), *family, *noisy.intersection(_KEPT)})

    def compile(self, circuit: QuantumCircuit, allowed: Collection[str] | None = None) -> QuantumCircuit:
        basis = self.basis(allowed)
        options = {"basis_gates": basis, "optimization_level": 0 if "h" in basis else 1}
        try:
            return compiled(circuit, **options)
        except TranspilerError:
            return compiled(_translate_with_more_rules(circuit, basis), **options)

    def turned(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit with each symmetric gate in the direction that has an error, as Aer would miss the other."""
        result = circuit.copy_empty_like()
        for item, (name, qubits) in zip(circuit.data, instructions(circuit), strict=True):
            place = self._place(name, qubits)
            result._append(item.replace(qubits=item.qubits[::-1]) if place and place[1] not in (None, qubits) else item)
        return result

    def local_error(self, name: str, qubits: tuple[int, ...]) -> float | None:
        """The average error of a gate or a readout, if the model has one for these very qubits."""
        place = self._place("readout" if name == "measure" else name, qubits)
        if place is None or place[1] is None:
            return None
        if name == "measure":
            return 1 - self._errors[place].probabilities.trace() / 2
        size = 2 ** len(qubits)
        return max((size**2 - self._matrix(place).trace()) / (size * (size + 1)), 0.0)

    def on(self, circuit: QuantumCircuit) -> NoisyCircuit:
        gates = gates_of(circuit)
        steps: list[Step] = []
        for gate in gates:
            if gate.name not in ("measure", "barrier"):
                steps.append(gate)
            place = self._place(gate.name, gate.qubits)
            if place:
                steps.append(Channel(place[1] or gate.qubits, self._matrix(place)))
        measured, misreading = measured_qubits(gates), []
        for qubit in measured:
            place = self._place("readout", (qubit,))
            misreading.append(self._errors[place].probabilities[[0, 1], [1, 0]] if place else np.zeros(2))
        return NoisyCircuit(steps, measured, np.array(misreading))

    def complaint(self, circuits: Mapping[Template, QuantumCircuit], *, placed: bool = False) -> str | None:
        """Which errors fire in none of a run's compiled circuits, and which gates lack one by their direction alone.

        The model of a whole device has many errors that a circuit `placed` on it need not meet. There, every
        two-qubit gate is to have an error instead.
        """
        used = {(gate.name, gate.qubits) for circuit in circuits.values() for gate in gates_of(circuit)}
        used |= {("readout", qubits) for name, qubits in used if name == "measure"}
        fired = set(filter(None, (self._place(*each) for each in used)))
        either_way = fired | {(name, qubits[::-1]) for name, qubits in fired if qubits}
        noiseless = {each for each in used if not self._place(*each)}
        idle = self._idle_errors(either_way, placed=placed)
        bare = sorted(_described(each) for each in noiseless - either_way if len(each[1]) == 2)
        missed = sorted(_described(each) for each in noiseless & either_way)
        has_errors_on_couplers = any(len(qubits or ()) == 2 for _, qubits in self._errors)
        sentences = []
        if not fired:
            sentences.append("No error of the noise model ever fires, so the shots are noiseless.")
        if idle:
            widest = max(circuits, key=lambda template: template.size)
            where = "" if placed else f". The widest has {widest.describe_qubits()}"
            names = {name for circuit in circuits.values() for name in circuit.count_ops()}
            sentences.append(
                f"The noise model's errors on {_listed(idle)} never fire. The circuits have the gates "
                f"{', '.join(sorted(names))}{where}."
            )
        if placed and bare and has_errors_on_couplers:
            sentences.append(f"The gates {_listed(bare)} are noiseless: the model has errors only on other couplers.")
        if missed:
            sentences.append(f"The gates {_listed(missed)} are noiseless: the model has only their other direction.")
        return " ".join(sentences) or None

    def _idle_errors(self, met: set[Place], *, placed: bool) -> list[str]:
        """The errors that a circuit was meant to meet and does not."""
        unmet = [place for place in self._errors if place not in met]
        if placed:
            excused = {name for name, _ in met}.union(_NOT_NEEDED)
            return sorted({name for name, _ in unmet if name.split("_")[0] not in excused})
        idle = [_described(place) for place in unmet]
        return [*idle, "delay"] if self._has_passes else idle

    def _place(self, name: str, qubits: tuple[int, ...]) -> Place | None:
        """As in Aer, a local error replaces that for all qubits. A symmetric gate is turned to meet its error."""
        choices = [qubits, qubits[::-1], None] if name in _SYMMETRIC else [qubits, None]
        return next(((name, each) for each in choices if (name, each) in self._errors and name != "barrier"), None)


def _translate_with_more_rules(circuit: QuantumCircuit, basis: list[str]) -> QuantumCircuit:
    """Qiskit knows no way from CX to CY, and none from a general rotation to RZ and RY alone."""
    rules = EquivalenceLibrary(base=SessionEquivalenceLibrary)
    cx = QuantumCircuit(2)
    cx.s(1)
    cx.cy(0, 1)
    cx.sdg(1)
    rules.add_equivalence(CXGate(), cx)

    theta, phi, lam = ParameterVector("angle", 3)
    rotation = QuantumCircuit(1, global_phase=(phi + lam) / 2)
    rotation.rz(lam, 0)
    rotation.ry(theta, 0)
    rotation.rz(phi, 0)
    rules.add_equivalence(UGate(theta, phi, lam), rotation)

    plain = compiled(circuit, basis_gates=sorted({*basis, "cx", "u"}), optimization_level=0)
    with safe_after_fork():
        return BasisTranslator(rules, basis)(plain)


def _described(place: Place) -> str:
    return place[0] if place[1] is None else f"{place[0]} {list(place[1])}"


def _listed(items: list[str]) -> str:
    return ", ".join(items[:6]) + (f" and {len(items) - 6} more" if len(items) > 6 else "")


def _transfer_matrix(error: Any) -> Floats:
    """Qiskit takes long over a mixture of Paulis, so those are read directly."""
    error = error if hasattr(error, "circuits") else error.to_quantum_error()
    total = np.zeros((4**error.num_qubits,) * 2)
    for circuit, chance in zip(error.circuits, error.probabilities, strict=True):
        if any(item.name not in ("id", "x", "y", "z", "pauli") for item in circuit.data):
            total += chance * PTM(circuit.reverse_bits()).data.real
            continue
        signs = np.ones((error.num_qubits, 4))
        for item in circuit.data:
            letters = item.params[0][::-1] if item.name == "pauli" else item.name[0].upper()
            for qubit, letter in zip(item.qubits, letters, strict=True):
                signs[circuit.find_bit(qubit).index] *= COMMUTATION[LETTERS.index(letter)]
        total += chance * (np.diag(signs[0]) if len(signs) == 1 else kron(*map(np.diag, signs)))
    return total
