"""Qiskit Aer without noise, and independent shots from any Qiskit backend."""

import re
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit_aer import AerSimulator

from opspread.base.arrays import Codes
from opspread.base.errors import BackendError, warn
from opspread.base.limits import require_memory
from opspread.circuits.backends.simulator import IdealSimulator, fresh_seed
from opspread.circuits.bits import Readings, from_counts, in_layers
from opspread.circuits.choi import Choi, Kind, Op
from opspread.circuits.layers import Layers
from opspread.model.results import Settings

# Aer seeds circuit k of a run with seed + 2113 k and its shot j with that + j, so longer runs repeat noise.
_INDEPENDENT_SHOTS = 2000
SMALLEST_WEIGHT = 1e-16
"""Aer's MPS drops any Schmidt weight below this without a record, whatever its options say."""


def execute(backend: Any, circuits: QuantumCircuit | list[QuantumCircuit], **options: Any) -> Any:
    try:
        result = backend.run(circuits, **options).result()
    except QiskitError as error:
        raise BackendError(f"{backend.name} failed: {error}") from error
    if not result.success:  # Aer reports a failure here, and does not raise.
        cause = next((each.status for each in result.results if not each.success), result.status)
        raise BackendError(f"{backend.name} failed: {cause}")
    if any(getattr(each, "metadata", {}).get("method") == "extended_stabilizer" for each in result.results):
        raise BackendError(f'{backend.name} chose the approximate method "extended_stabilizer". Give it another.')
    return result


def warn_of_tiny_steps(name: str, gates: int, shots: int) -> None:
    """What each of many small steps adds can be dropped every time, and those amplitudes would have added up."""
    if (weight := gates**2 * SMALLEST_WEIGHT) * shots > 1:
        warn(
            f"{name} drops amplitudes below {SMALLEST_WEIGHT**0.5:g} at each of {gates:,} gates, and keeps no record "
            f'of it. Together they could make up a weight of {weight:.1g}. Take a larger dt, or the backend "aer".'
        )


def sample_each(backend: Any, circuits: list[QuantumCircuit], shots: list[int], rng: np.random.Generator) -> Readings:
    """Independent shots of one bound circuit for each layer."""
    seeded = hasattr(backend.options, "seed_simulator")
    repeats = -(-max(shots) // _INDEPENDENT_SHOTS) if seeded else 1
    repeated, runs = [circuit for circuit in circuits for _ in range(repeats)], []
    most = backend.max_circuits or len(repeated)
    for job in (repeated[start : start + most] for start in range(0, len(repeated), most)):
        options = {"shots": -(-max(shots) // repeats)} | ({"seed_simulator": fresh_seed(rng)} if seeded else {})
        result = execute(backend, job, **options)
        runs += [from_counts(result.get_counts(index)) for index in range(len(job))]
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
            chop_threshold=0.0,  # The log leaves out any discarded weight below this.
        )

    def settings(self) -> Settings:
        return {"max_bond": self._max_bond} if self._max_bond else {}

    def memory(self, choi: Choi) -> float:
        return 0.0

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        self.discarded = 0.0
        warn_of_tiny_steps(self.name, sum(len(gate.sites) == 2 for gate in choi.chains[0]), sum(shots))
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
