"""Qiskit Aer without noise, and any other Qiskit backend that is not IBM's."""

import re
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit_aer import AerSimulator

from opspread.base.arrays import Codes
from opspread.base.errors import BackendError, InputError
from opspread.base.limits import require_memory
from opspread.circuits.backends.simulator import IdealSimulator, Simulator, fresh_seed
from opspread.circuits.bits import Readings, from_counts, in_layers
from opspread.circuits.choi import Choi, Kind, Op
from opspread.circuits.folding import HALVES, folded
from opspread.circuits.layers import Layers
from opspread.circuits.layout.placement import place
from opspread.model.results import Settings

# Aer seeds circuit k of a run with seed + 2113 k and its shot j with that + j, so longer runs repeat noise.
_INDEPENDENT_SHOTS = 2000


def execute(backend: Any, circuits: QuantumCircuit | list[QuantumCircuit], **options: Any) -> Any:
    try:
        result = backend.run(circuits, **options).result()
    except QiskitError as error:
        raise BackendError(f"{backend.name} failed: {error}") from error
    if not result.success:  # Aer reports a failure here, and does not raise.
        raise BackendError(f"{backend.name} failed: {result.status}")
    return result


def sample_each(backend: Any, circuits: list[QuantumCircuit], shots: list[int], rng: np.random.Generator) -> Readings:
    """Independent shots of one bound circuit for each layer."""
    seeded = hasattr(backend.options, "seed_simulator")
    repeats = -(-max(shots) // _INDEPENDENT_SHOTS) if seeded else 1
    options = {"shots": -(-max(shots) // repeats)} | ({"seed_simulator": fresh_seed(rng)} if seeded else {})
    result = execute(backend, [circuit for circuit in circuits for _ in range(repeats)], **options)
    runs = [from_counts(result.get_counts(index)) for index in range(len(circuits) * repeats)]
    pooled = (np.concatenate(runs[start : start + repeats]) for start in range(0, len(runs), repeats))
    return in_layers([rng.permutation(outcomes)[:count] for outcomes, count in zip(pooled, shots, strict=True)])


class Statevector(IdealSimulator):
    name = "aer"

    def memory(self, choi: Choi) -> float:
        needed = 20 * 4.0 ** min(choi.size, 100)
        what = f"The state of {choi.size} sites ({2 * choi.size} qubits)"
        require_memory(needed, what, 'Use the backend "aer_mps", or fewer steps.')
        return needed

    def outcomes(self, choi: Choi, shots: int, rng: np.random.Generator, *, calibration: bool) -> Codes:
        return rng.permutation(self._outcomes(choi, calibration, shots=shots, seed_simulator=fresh_seed(rng)))

    def _outcomes(self, choi: Choi, calibration: bool, **options: int) -> Codes:
        circuit = choi.circuit(layered=False, calibration=calibration)
        return from_counts(execute(AerSimulator(method="statevector"), circuit, **options).get_counts())


class MatrixProduct(Statevector):
    """Each ancilla sits beside its system qubit, and a gate acts with its conjugate as one matrix.

    Aer moves qubits to apply a gate and leaves them there, which would otherwise pull the pairs apart.
    """

    name = "aer_mps"

    def __init__(self, max_bond: int | None) -> None:
        self._max_bond = max_bond
        self._backend = AerSimulator(
            method="matrix_product_state",
            matrix_product_state_max_bond_dimension=max_bond,
            mps_sample_measure_algorithm="mps_apply_measure",  # mps_probabilities gives wrong bits after truncation
            mps_log_data=True,
        )

    def settings(self) -> Settings:
        return {"max_bond": self._max_bond} if self._max_bond else {}

    def memory(self, choi: Choi) -> float:
        return 0.0

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        self.discarded = 0.0
        return super().sample(choi, layers, shots, rng, kinds)

    def _outcomes(self, choi: Choi, calibration: bool, **options: int) -> Codes:
        size, [gates], doubled = choi.size, choi.chains, {}
        for gate in set(gates):
            doubled[gate] = UnitaryGate(np.kron(gate.matrix.conj(), gate.matrix), check_input=False)
        evolution = [
            Op(doubled[gate], tuple(choi.position[site] + half for half in (0, size) for site in gate.sites[::-1]))
            for gate in gates
        ]
        places = [*range(0, 2 * size, 2), *range(1, 2 * size, 2)]
        ops = choi.around(choi.labelling(layered=False, calibration=calibration), evolution)
        placed = [Op(gate, tuple(places[qubit] for qubit in qubits)) for gate, qubits in ops]
        self._backend.set_max_qubits(2 * size)
        empty = QuantumCircuit(1)
        empty.measure_all()
        earlier = _discarded(execute(self._backend, empty, shots=1))  # Aer's log keeps the entries of earlier runs.
        result = execute(self._backend, choi.finished(QuantumCircuit(2 * size), placed, places), **options)
        if not calibration:
            self.discarded = max(self.discarded or 0.0, sum(_discarded(result)[len(earlier) :]))
        return from_counts(result.get_counts())


def _discarded(result: Any) -> list[float]:
    log = result.results[0].metadata.get("MPS_log_data", "")
    return [float(value) for value in re.findall(r"discarded_value=([-+.\de]+)", log)]


class QiskitBackend(Simulator):
    """A user's own backend object, which runs every random layer as a circuit of its own."""

    def __init__(self, backend: Any) -> None:
        self._backend, self.name = backend, backend.name
        model = getattr(backend.options, "noise_model", None)
        self.noisy = not isinstance(backend, AerSimulator) or not (model is None or model.is_ideal())
        if getattr(backend.options, "matrix_product_state_max_bond_dimension", None):
            raise InputError('This simulator would truncate silently. Use backend="aer_mps" with max_bond.')

    def memory(self, choi: Choi) -> float:
        if 2 * choi.size > (self._backend.num_qubits or 2 * choi.size):
            raise InputError(
                f"The circuit needs {2 * choi.size} qubits, and {self.name} has {self._backend.num_qubits}. "
                "Take fewer sites or fewer steps."
            )
        return 0.0

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        if self._backend.target.build_coupling_map() is None:
            circuit = transpile(choi.circuit(layered=True), self._backend, optimization_level=1)
        else:
            circuit = place(choi, self._backend.target)
        return [sample_each(self._backend, bound(circuit, choi, layers, kind), shots, rng) for kind in kinds]


def bound(circuit: QuantumCircuit, choi: Choi, layers: Layers, kind: Kind) -> list[QuantumCircuit]:
    """A layered circuit of `choi` as one circuit of this kind for each layer."""
    versions = [folded(circuit, choi, half) if kind.folded else circuit for half in HALVES]
    values = choi.bindings(layers, calibration=kind.calibration)
    halves = choi.half_of(np.arange(len(layers)))
    return [versions[half].assign_parameters(row) for half, row in zip(halves, values, strict=True)]
