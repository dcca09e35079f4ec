"""Qiskit Aer without noise, and independent shots from any Qiskit backend."""

import math
import re
from abc import abstractmethod
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit_aer import AerSimulator

from opspread.base.arrays import Codes
from opspread.base.errors import BackendError, warn
from opspread.base.forks import safe_after_fork
from opspread.base.limits import require_memory
from opspread.circuits.backends.simulator import COSTLY_LAYERS, Simulator, fresh_seed
from opspread.circuits.bits import Readings, from_counts, in_layers
from opspread.circuits.template import ShotRequest, Template, Variant
from opspread.model.results import Settings

_BYTES_PER_AMPLITUDE = 20  # 16 for a complex number, and a quarter more as a margin
_MOST_AMPLITUDES = 2**29  # A policy for the states of all layers together, which keeps a run to about a minute.

# Aer seeds circuit k of a run with seed + 2113 k and its shot j with that + j, so longer runs repeat noise.
_INDEPENDENT_SHOTS = 2000
SMALLEST_WEIGHT = 1e-16
"""Aer's MPS drops any Schmidt weight below this without a record, whatever its options say."""


def execute(backend: Any, circuits: QuantumCircuit | list[QuantumCircuit], **options: Any) -> Any:
    try:
        with safe_after_fork():  # A backend may transpile.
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
    weight = gates**2 * SMALLEST_WEIGHT
    if weight * shots > 1:
        warn(
            f"{name} drops amplitudes below {SMALLEST_WEIGHT**0.5:g} at each of {gates:,} gates, and keeps no record "
            f'of it. Together they could make up a weight of {weight:.1g}. Take a larger dt, or the backend "aer".'
        )


def sample_each(
    backend: Any, circuits: list[QuantumCircuit], shots: list[int], bits_per_site: int, rng: np.random.Generator
) -> Readings:
    """Independent shots of one bound circuit for each layer."""
    is_seeded = hasattr(backend.options, "seed_simulator")
    repeats = math.ceil(max(shots) / _INDEPENDENT_SHOTS) if is_seeded else 1
    repeated = [circuit for circuit in circuits for _ in range(repeats)]
    circuits_per_job = backend.max_circuits or len(repeated)
    runs = []
    for start in range(0, len(repeated), circuits_per_job):
        job = repeated[start : start + circuits_per_job]
        options = {"shots": math.ceil(max(shots) / repeats)}
        if is_seeded:
            options["seed_simulator"] = fresh_seed(rng)
        result = execute(backend, job, **options)
        runs += [from_counts(result.get_counts(index), bits_per_site) for index in range(len(job))]
    pooled = (np.concatenate(runs[start : start + repeats]) for start in range(0, len(runs), repeats))
    return in_layers([rng.permutation(outcomes)[:count] for outcomes, count in zip(pooled, shots, strict=True)])


class _IdealAer(Simulator):
    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        def measure(variant: Variant, shots: int) -> Codes:
            result = self._run(template, variant, shots=shots, seed_simulator=fresh_seed(request.rng))
            return request.rng.permutation(from_counts(result.get_counts(), template.bits_per_site))

        return template.sample_ideal(request, measure)

    @abstractmethod
    def _run(self, template: Template, variant: Variant, **options: int) -> Any:
        """Aer's result for one circuit."""


class Statevector(_IdealAer):
    name = "aer"

    def most_layers(self, qubits: int) -> float:
        return max(COSTLY_LAYERS, _MOST_AMPLITUDES >> qubits)

    def memory(self, template: Template) -> float:
        needed = _BYTES_PER_AMPLITUDE * 2.0 ** min(template.qubits, 200)
        what = f"The state of {template.size} sites ({template.qubits} qubits)"
        require_memory(needed, what, 'Use the backend "aer_mps", or fewer steps.')
        own = template.ideal_sampler()
        return own.memory if own else needed

    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        own = template.ideal_sampler()
        return own.sample(request) if own else super().sample(template, request)

    def _run(self, template: Template, variant: Variant, **options: int) -> Any:
        return execute(AerSimulator(method="statevector"), template.for_statevector(variant), **options)


class MatrixProduct(_IdealAer):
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

    def most_layers(self, qubits: int) -> float:
        return COSTLY_LAYERS

    def settings(self) -> Settings:
        return {"max_bond": self._max_bond} if self._max_bond else {}

    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        self.discarded = 0.0
        pairs = sum(len(gate.sites) == 2 for gate in template.chains[0])
        warn_of_tiny_steps(self.name, pairs, sum(request.shots))
        return super().sample(template, request)

    def _run(self, template: Template, variant: Variant, **options: int) -> Any:
        self._backend.set_max_qubits(template.qubits)
        empty = QuantumCircuit(1)
        empty.measure_all()
        earlier = _log(execute(self._backend, empty, shots=1))  # Aer's log keeps the entries of earlier runs.
        result = execute(self._backend, template.for_matrix_product(variant), **options)
        if not variant.calibration:
            weight = sum(_discarded(_log(result).removeprefix(earlier)))
            self.discarded = max(self.discarded or 0.0, weight)
        return result


def _log(result: Any) -> str:
    return result.results[0].metadata.get("MPS_log_data", "").removesuffix("}")


def _discarded(log: str) -> list[float]:
    return [float(value) for value in re.findall(r"discarded_value=([-+.\de]+)", log)]
