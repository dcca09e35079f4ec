"""The circuit that would be submitted, on Aer under a fake device's noise.

Aer's own noise model for a device takes seconds to build and to apply, so this one covers only the
qubits in use: depolarising and relaxation errors on each gate, and asymmetric readout. Idling is free.
"""

from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors

from opspread.base.arrays import Codes, Floats
from opspread.base.errors import InputError, choose, import_extra
from opspread.base.limits import require_memory
from opspread.circuits.backends.aer import execute, sample_each
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.bits import Readings, from_bits, in_layers
from opspread.circuits.choi import Choi, Kind
from opspread.circuits.layers import Layers
from opspread.circuits.layout.placement import instructions, place, qubits_in_use

_DENSE_QUBITS = 12  # up to here one density matrix is cheaper than a trajectory for each shot


@cache
def fake_device(name: str) -> Any:
    provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm")
    classes = [kind for kind in vars(provider).values() if getattr(kind, "conf_filename", None)]
    known = {kind.backend_name: kind for kind in classes}
    return known[choose("backend", name, sorted(known))]()


class Rehearsal(Simulator):
    noisy = True

    def __init__(self, device: Any) -> None:
        self._device, self.name = device, device.name
        self._placed: dict[Choi, QuantumCircuit] = {}

    def memory(self, choi: Choi) -> float:
        def checked(qubits: int) -> float:
            needed = 80 * 4.0**qubits if qubits <= _DENSE_QUBITS else 40 * 2.0 ** min(qubits, 200)
            require_memory(needed, f"A noisy simulation of {qubits} qubits", "Rehearse fewer sites, or use --dry-run.")
            return needed

        checked(2 * choi.size)
        return checked(len(qubits_in_use(self._circuit(choi))))

    def _circuit(self, choi: Choi) -> QuantumCircuit:
        if choi not in self._placed:
            self._placed[choi] = place(choi, self._device.target)
        return self._placed[choi]

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        if len(choi.chains) > 1 or any(kind.folded for kind in kinds):
            raise InputError("A rehearsal takes one chain, and no folded gates.")
        return [self._sample(choi, layers, shots, rng, calibration=kind.calibration) for kind in kinds]

    def _sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, *, calibration: bool
    ) -> Readings:
        placed = self._circuit(choi)
        used = qubits_in_use(placed)
        small, measured = QuantumCircuit(len(used)), [0] * placed.num_clbits
        for item, (name, qubits) in zip(placed.data, instructions(placed), strict=True):
            if name == "measure":
                measured[placed.find_bit(item.clbits[0]).index] = used.index(qubits[0])
            else:
                small.append(item.operation, [used.index(qubit) for qubit in qubits])
        noise, bindings = self._gate_noise(placed, used), choi.bindings(layers, calibration=calibration)
        if len(used) <= _DENSE_QUBITS:
            chances = _distributions(small, bindings, 6 * choi.size, measured, noise)
            draws = (rng.choice(len(each), count, p=each) for each, count in zip(chances, shots, strict=True))
            bits = ((draw[:, None] >> np.arange(len(measured)) & 1).astype(np.uint8) for draw in draws)
            readings = in_layers([from_bits(each) for each in bits])
        else:
            small = choi.finished(small, [], measured)
            backend = AerSimulator(method="statevector", noise_model=noise)
            readings = sample_each(backend, [small.assign_parameters(values) for values in bindings], shots, rng)
        return readings._replace(outcomes=self._misread(readings.outcomes, [used[k] for k in measured], rng))

    def _gate_noise(self, placed: QuantumCircuit, used: list[int]) -> NoiseModel:
        full = self._device.target
        small = Target(num_qubits=len(used), qubit_properties=[full.qubit_properties[qubit] for qubit in used])
        gates = sorted(set(instructions(placed)))
        for name in sorted({name for name, _ in gates} - {"measure"}):
            places = {tuple(map(used.index, qubits)): full[name][qubits] for each, qubits in gates if each == name}
            small.add_instruction(full.operation_from_name(name), places)
        model = NoiseModel()
        for name, qubits, error in basic_device_gate_errors(target=small):
            model.add_quantum_error(error, name, qubits)
        return model

    def _misread(self, outcomes: Codes, qubits: list[int], rng: np.random.Generator) -> Codes:
        properties, size = self._device.properties(), outcomes.shape[1]
        for index, qubit in enumerate(qubits):
            known = properties.qubit_property(qubit)
            chances = np.array(
                [known.get(key, known["readout_error"])[0] for key in ("prob_meas1_prep0", "prob_meas0_prep1")]
            )
            column, shift = outcomes[:, index % size], int(index < size)
            column ^= (rng.random(len(column)) < chances[column >> shift & 1]).astype(np.uint8) << shift
        return outcomes


def _distributions(
    circuit: QuantumCircuit, bindings: Floats, layer_angles: int, measured: list[int], noise: NoiseModel
) -> list[Floats]:
    """The exact distribution of the bits for each layer. What comes before the layer is simulated once."""
    common = dict(zip(circuit.parameters[:-layer_angles], bindings[0], strict=False))
    body, tail = circuit.copy_empty_like(), circuit.copy_empty_like()
    reached: set[Any] = set()
    for item in circuit.assign_parameters(common).data:
        if late := item.is_parameterized() or not reached.isdisjoint(item.qubits):
            reached.update(item.qubits)
        (tail if late else body).append(item)
    backend = AerSimulator(method="density_matrix", noise_model=noise, fusion_threshold=4, enable_truncation=False)
    body.save_density_matrix()
    state = execute(backend, body, shots=1).data()["density_matrix"]
    start = circuit.copy_empty_like()
    start.set_density_matrix(state)
    distributions = []
    for values in bindings:
        ending = start.compose(tail.assign_parameters(values[-layer_angles:]), copy=False)
        ending.save_probabilities(measured)
        chances = np.maximum(execute(backend, ending, shots=1).data()["probabilities"], 0)
        distributions.append(chances / chances.sum())
    return distributions
