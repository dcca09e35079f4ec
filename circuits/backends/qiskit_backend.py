"""A user's own Qiskit backend object, which runs every random layer as a circuit of its own."""

from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties, Target, TranspilerError
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel

from opspread.base.errors import InputError, warn
from opspread.circuits.backends.aer import SMALLEST_WEIGHT, sample_each, warn_of_tiny_steps
from opspread.circuits.backends.simulator import COSTLY_LAYERS, Simulator
from opspread.circuits.bits import Readings
from opspread.circuits.folding import HALVES, bind_layers, folded
from opspread.circuits.layout.calibration import has_couplers
from opspread.circuits.layout.native import compiled
from opspread.circuits.layout.placement import place, two_qubit_gates, validate
from opspread.circuits.noise.aer_model import ModelNoise
from opspread.circuits.noise.device import DeviceNoise
from opspread.circuits.noise.visible_errors import VisibleErrors, visible_errors
from opspread.circuits.template import Layers, ShotRequest, Template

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
        self.name = backend.name
        self._backend = backend
        self._target = backend.target
        self._is_aer = isinstance(backend, AerBackend)
        model = getattr(backend.options, "noise_model", None) or NoiseModel()
        self._noise = ModelNoise(model if self._is_aer else NoiseModel())
        has_other_noise = not self._is_aer and not _is_ideal(backend)
        self.noisy = has_other_noise or not model.is_ideal()
        self._placed_on = self._target_with_couplers()
        self._compiled: dict[Template, QuantumCircuit] = {}

    def has_coherent_errors(self) -> bool:
        return self._noise.is_coherent()

    def most_layers(self, qubits: int) -> float:
        return COSTLY_LAYERS

    def memory(self, template: Template) -> float:
        available = self._backend.num_qubits or template.qubits
        if self._placed_on is None and template.qubits > available:
            raise InputError(
                f"The circuit needs {template.qubits} qubits, and {self.name} has {available}. "
                "Take fewer sites or fewer steps."
            )
        self.circuit(template)
        return 0.0

    def circuit(self, template: Template) -> QuantumCircuit:
        if template not in self._compiled:
            self._compiled[template] = self._noise.turned(self._compile(template))
        return self._compiled[template]

    def complaint(self, templates: Sequence[Template]) -> str | None:
        if not (self._is_aer and self.noisy):
            return None
        circuits = {template: self.circuit(template) for template in templates}
        return self._noise.complaint(circuits, placed=self._placed_on is not None)

    def reported_errors(self, template: Template, layers: Layers) -> list[VisibleErrors] | None:
        if not self.noisy or not self._target.num_qubits:
            return None
        circuit = self.circuit(template)
        has_only_standard_gates = all(
            item.is_standard_gate() or item.name in ("measure", "barrier") for item in circuit.data
        )
        if not has_only_standard_gates:
            return None
        noisy = DeviceNoise(self._target, twirl=False, decouple=False).on_gates_alone(circuit)
        return None if noisy is None else [visible_errors(noisy, template, layers)]

    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        circuit = self.circuit(template)
        if getattr(self._backend.options, "method", None) == _MPS:
            warn_of_tiny_steps(self.name, two_qubit_gates(circuit), sum(request.shots))
        if not self._is_aer:
            is_folded = any(kind.folded for kind in request.kinds)
            for version in [folded(circuit, template, half) for half in HALVES] if is_folded else [circuit]:
                validate(version, self._target)
        readings = []
        for kind in request.kinds:
            circuits = bind_layers(circuit, template, request.layers, kind)
            readings.append(sample_each(self._backend, circuits, request.shots, template.bits_per_site, request.rng))
        return readings

    def _compile(self, template: Template) -> QuantumCircuit:
        if self._placed_on is not None:
            return place(template, self._placed_on, self.name)
        try:
            if self._is_aer:
                return self._noise.compile(template.circuit(), self._target.operation_names)
            return compiled(template.circuit(), backend=self._backend, optimization_level=1)
        except TranspilerError:
            raise InputError(
                f"The gates of {self.name} cannot express the circuit. It needs a two-qubit gate and any rotation "
                "of one qubit, as cz, rz and sx give."
            ) from None

    def _target_with_couplers(self) -> Target | None:
        """The target on which to place the circuit, or None if any two qubits can meet."""
        if has_couplers(self._target):
            return self._target
        couplers = self._backend.configuration().coupling_map if self._is_aer else None
        return self._coupled(CouplingMap(list(couplers))) if couplers else None

    def _coupled(self, couplers: CouplingMap) -> Target:
        """Aer's own target ties no gate to the couplers. This one does, and has the model's errors on them."""
        basis = [*self._noise.basis(self._target.operation_names), "measure"]
        target = Target.from_configuration(basis, couplers.size(), couplers)
        for name in basis:
            places = list(target[name])
            if name != "measure" and len(places[0]) != 2:
                continue
            for qubits in places:
                error = self._noise.local_error(name, qubits)
                if error is not None:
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

    method = option("method")
    if method in _UNFIT_METHODS:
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
