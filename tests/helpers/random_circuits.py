"""Seeded circuits of every kind of operation, and the comparison of a period with a matrix."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, PowerModifier
from qiskit.circuit.library import PauliEvolutionGate, PermutationGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import SparsePauliOp, random_clifford, random_pauli_list, random_unitary

from opspread.model.floquet import from_circuit

from helpers import dense

STANDARD = [gate for gate in get_standard_gate_name_mapping().values() if isinstance(gate, Gate) and gate.num_qubits]
MISLEADING_NAMES = ["rzz", "cx", "ccx", "swap", "u", "unitary", "barrier", "delay", "reset", "PauliEvolution", "mcx"]


def distance(circuit, expected):
    """The largest entry by which the circuit's period misses the matrix, up to a phase."""
    period = from_circuit(circuit)
    found = dense.product_of(period.gates, period.sites).conj().T
    overlap = np.vdot(found, expected)
    return np.abs(found * np.exp(1j * np.angle(overlap)) - expected).max()


def alone(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def defined(name, definition):
    gate = Gate(name, definition.num_qubits, [])
    gate.definition = definition
    return gate


def random_circuit(rng, width, kinds, *, depth=2, length=4):
    """`kinds` is any of "nested", "renamed", "annotated", "matrix", "evolution", "clifford" and "permutation"."""
    circuit = QuantumCircuit(width, global_phase=rng.normal())
    for _ in range(length):
        operation = _random_operation(rng, int(rng.integers(1, width + 1)), kinds, depth)
        circuit.append(operation, rng.permutation(width)[: operation.num_qubits].tolist())
    return circuit


def _random_operation(rng, width, kinds, depth):
    kind, seed = rng.choice(["standard", *kinds]) if depth else "standard", int(rng.integers(2**31))
    if kind in ("nested", "renamed"):
        name = str(rng.choice(MISLEADING_NAMES)) if kind == "renamed" else f"own{seed}"
        return defined(name, random_circuit(rng, width, kinds, depth=depth - 1, length=3))
    if kind == "annotated":
        controls = int(rng.integers(width))
        modifiers = [InverseModifier(), PowerModifier([-2, 3, 0.3][rng.integers(3)])][: rng.integers(3)]
        modifiers += [ControlModifier(controls, int(rng.integers(2**controls)))] if controls else []
        return AnnotatedOperation(_random_operation(rng, width - controls, kinds, depth - 1), modifiers)
    if kind == "matrix":
        return UnitaryGate(random_unitary(2**width, seed=seed))
    if kind == "evolution":
        terms = SparsePauliOp(random_pauli_list(width, 3, seed=seed, phase=False), rng.normal(size=3))
        return PauliEvolutionGate(terms, rng.normal())
    if kind == "clifford":
        return random_clifford(width, seed=seed)
    if kind == "permutation":
        return PermutationGate(rng.permutation(width))
    fitting = [gate for gate in STANDARD if gate.num_qubits == min(width, 3)]
    gate = fitting[rng.integers(len(fitting))]
    return gate.base_class(*rng.normal(size=len(gate.params)))
