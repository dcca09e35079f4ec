"""A user's own Qiskit backend object, which runs every random layer as a circuit of its own."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties, Target, TranspilerError
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel

from opspread.base.errors import InputError, warn
from opspread.circuits.backends.aer import SMALLEST_WEIGHT, sample_each, warn_of_tiny_steps
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.bits import Readings
from opspread.circuits.choi import Choi, Kind
from opspread.circuits.folding import HALVES, folded
from opspread.circuits.layers import Layers
from opspread.circuits.layout.calibration import has_couplers
from opspread.circuits.layout.native import compiled
from opspread.circuits.layout.placement import place, two_qubit_gates, validate
from opspread.circuits.noise.aer_model import ModelNoise

_MPS = "matrix_product_state"
_UNFIT_METHODS = {
    "extended_stabilizer": "gives only approximate shots",
    "stabilizer": "cannot take the angles of the random layers",
    "unitary": "takes no shots",
    "superop": "takes no shots",
}


class QiskitBackend(Simulator):
    def __init__(self, backend: Any) -> None:
        _check_exact(backend)
        self._backend, self.name, self._target = backend, backend.name, backend.target
        self._is_aer = isinstance(backend, AerBackend)
        model = getattr(backend.options, "noise_model", None) or NoiseModel()
        self._noise = ModelNoise(model if self._is_aer else NoiseModel())
        self.noisy = not (model.is_ideal() and (self._is_aer or _is_ideal(backend)))
        self._placed_on = self._target if has_couplers(self._target) else None
        if self._is_aer and self._placed_on is None and (couplers := backend.configuration().coupling_map):
            self._placed_on = self._coupled(CouplingMap(list(couplers)))
        self._compiled: dict[Choi, QuantumCircuit] = {}

    def has_coherent_errors(self) -> bool:
        return self._noise.is_coherent()

    def memory(self, choi: Choi) -> float:
        if self._placed_on is None and 2 * choi.size > (self._backend.num_qubits or 2 * choi.size):
            raise InputError(
                f"The circuit needs {2 * choi.size} qubits, and {self.name} has {self._backend.num_qubits}. "
                "Take fewer sites or fewer steps."
            )
        self.circuit(choi)
        return 0.0

    def circuit(self, choi: Choi) -> QuantumCircuit:
        if choi not in self._compiled:
            circuit = self._compiled[choi] = self._noise.turned(self._compile(choi))
            if (
                self._is_aer
                and self.noisy
                and (text := self._noise.complaint(circuit, placed=self._placed_on is not None))
            ):
                warn(text)
        return self._compiled[choi]

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        circuit = self.circuit(choi)
        if getattr(self._backend.options, "method", None) == _MPS:
            warn_of_tiny_steps(self.name, two_qubit_gates(circuit), sum(shots))
        if not self._is_aer:
            for half in HALVES if any(kind.folded for kind in kinds) else [None]:
                validate(circuit if half is None else folded(circuit, choi, half), self._target)
        return [sample_each(self._backend, bound(circuit, choi, layers, kind), shots, rng) for kind in kinds]

    def _compile(self, choi: Choi) -> QuantumCircuit:
        if self._placed_on is not None:
            return place(choi, self._placed_on, self.name)
        try:
            if self._is_aer:
                return self._noise.compile(choi.circuit(layered=True), self._target.operation_names)
            return compiled(choi.circuit(layered=True), backend=self._backend, optimization_level=1)
        except TranspilerError:
            raise InputError(
                f"The gates of {self.name} cannot express the circuit. It needs a two-qubit gate and any rotation "
                "of one qubit, as cz, rz and sx give."
            ) from None

    def _coupled(self, couplers: CouplingMap) -> Target:
        """Aer's own target ties no gate to the couplers. This one does, and has the model's errors on them."""
        basis = [*self._noise.basis(self._target.operation_names), "measure"]
        target = Target.from_configuration(basis, couplers.size(), couplers)
        for name in basis:
            for qubits in list(target[name]) if name == "measure" or len(next(iter(target[name]))) == 2 else ():
                if (error := self._noise.local_error(name, qubits)) is not None:
                    target.update_instruction_properties(name, qubits, InstructionProperties(error=error))
        return target


def _is_ideal(backend: Any) -> bool:
    """Of a backend that is not one of Qiskit's simulators nothing is known, so it counts as noisy."""
    if type(backend) is GenericBackendV2:
        target = backend.target
        errors = (getattr(each, "error", None) for name in target.operation_names for each in target[name].values())
        lifetimes = (getattr(each, name, None) for each in target.qubit_properties or () for name in ("t1", "t2"))
        return not (any(errors) or any(lifetimes))
    return type(backend) is BasicSimulator


def _check_exact(backend: Any) -> None:
    """Refuse the options with which Aer approximates. Its chop and zero thresholds do not touch the shots."""

    def option(name: str) -> Any:
        return getattr(backend.options, name, None)

    if (method := option("method")) in _UNFIT_METHODS:
        raise InputError(
            f'The method "{method}" of {backend.name} {_UNFIT_METHODS[method]}. '
            'Use "statevector", or backend="stim" for Clifford gates.'
        )
    for name, harmless in ((f"{_MPS}_max_bond_dimension", 0), (f"{_MPS}_truncation_threshold", SMALLEST_WEIGHT)):
        if method in (None, "automatic", _MPS) and (option(name) or 0) > harmless:
            raise InputError(
                f"With {name}={option(name):g}, {backend.name} would truncate silently. "
                'Leave that option out, or use backend="aer_mps" with max_bond, which reports the loss.'
            )
    if option("precision") == "single":
        warn(f'{backend.name} has precision="single", so every gate rounds the amplitudes to about seven digits.')


def bound(circuit: QuantumCircuit, choi: Choi, layers: Layers, kind: Kind) -> list[QuantumCircuit]:
    """A layered circuit of `choi` as one circuit of this kind for each layer."""
    versions = [folded(circuit, choi, half) if kind.folded else circuit for half in HALVES]
    values = choi.bindings(layers, calibration=kind.calibration)
    halves = choi.half_of(np.arange(len(layers)))
    return [versions[half].assign_parameters(row) for half, row in zip(halves, values, strict=True)]
