"""The circuit of one time on all the copies of a packing."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.transpiler import InstructionProperties, Target

from opspread.base.arrays import Ints
from opspread.base.errors import InputError
from opspread.circuits.copies.packing import Packing
from opspread.circuits.folding import folded
from opspread.circuits.layout.calibration import Calibration, Qubits
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.layout.native import in_native_gates
from opspread.circuits.layout.placement import place, place_on
from opspread.circuits.noise.steps import Gate, gates_of
from opspread.circuits.template import Template

_TYPICAL_ERROR = 1e-3  # Only the ratios of the errors on a bare shape matter.


def layers_on_copies(executions: Iterable[int], layer_count: int, chains: int, copies: int) -> Ints:
    """(copy, execution): the layer that each copy runs. In one execution they run different chains, of the same round.

    >>> layers_on_copies(range(6), layer_count=6, chains=3, copies=2).tolist()
    [[0, 1, 2, 3, 4, 5], [7, 8, 6, 10, 11, 9]]
    """
    rounds, chain = np.divmod(list(executions), chains)
    copy = np.arange(copies)[:, None]
    shift = copy * chains // copies
    return copy * layer_count + rounds * chains + (chain + shift) % chains


@dataclass(frozen=True, eq=False)
class Packed:
    """Copies whose couplers have the same gates share one circuit object, so that it is compiled and folded once."""

    template: Template
    circuits: list[QuantumCircuit]  # of each copy, on its own qubits and with the template's parameters
    qubits: list[list[int]]  # as in `Packing`

    @classmethod
    def of(cls, template: Template, packing: Packing | None, target: Any, name: str = "the device") -> Self:
        """The circuits follow from the packing and from the device's kinds of gates, whatever its calibration.

        Without a packing there is one copy, which has the whole device to choose its qubits from.
        """
        if packing is None:
            return cls(template, [place(template, target, name)], [list(range(target.num_qubits))])
        calibration = Calibration(target)
        size = len(packing.qubits[0])
        native = [_gates_on(qubits, packing.shape, calibration) for qubits in packing.qubits]
        first = place_on(template, _bare_lattice(size, native[0], calibration), name)

        @cache
        def in_gates(gates: tuple[tuple[Qubits, str], ...]) -> QuantumCircuit:
            if gates == native[0]:
                return first
            lattice = _bare_lattice(size, gates, calibration)
            in_place = list(range(size))
            return in_native_gates(first, lattice, initial_layout=in_place, routing_method="none", optimization_level=1)

        return cls(template, list(map(in_gates, native)), packing.qubits)

    def folded(self, half: int) -> Self:
        versions = {key: folded(circuit, self.template, half) for key, circuit in self.distinct().items()}
        return replace(self, circuits=[versions[id(circuit)] for circuit in self.circuits])

    def gates(self) -> list[list[Gate]]:
        """The gates of each copy, on the device's qubits."""
        listed = {key: gates_of(circuit) for key, circuit in self.distinct().items()}
        by_copy = []
        for circuit, qubits in zip(self.circuits, self.qubits, strict=True):
            gates = listed[id(circuit)]
            moved = {own: tuple(qubits[each] for each in own) for own in {gate.qubits for gate in gates}}
            by_copy.append([Gate(moved[own], name, params) for own, name, params in gates])
        return by_copy

    def joined(self, width: int) -> QuantumCircuit:
        """One circuit for a device of so many qubits. Its parameters and each register go copy after copy."""
        template, copies = self.template, len(self.circuits)
        if copies == 1 and self.qubits[0] == list(range(width)):
            return self.circuits[0]
        parameters = ParameterVector("angle", copies * len(template.parameters))
        by_copy = np.reshape(parameters.params, (copies, -1))
        registers = [ClassicalRegister(copies * template.size, name) for name in template.registers]
        whole = QuantumCircuit(QuantumCircuit(width).qregs[0], *registers)
        for copy, (circuit, qubits) in enumerate(zip(self.circuits, self.qubits, strict=True)):
            bits = [register[copy * template.size + site] for register in registers for site in range(template.size)]
            own = circuit.assign_parameters(by_copy[copy].tolist())
            whole.compose(own, qubits, bits, inplace=True, copy=False)
        return whole

    def distinct(self) -> dict[int, QuantumCircuit]:
        """The different circuits among the copies, by their `id`."""
        return {id(circuit): circuit for circuit in self.circuits}


def _gates_on(qubits: list[int], shape: list[list[int]], calibration: Calibration) -> tuple[tuple[Qubits, str], ...]:
    """The gate of each coupler of one copy, in each direction that it has, by the copy's own numbers."""
    most_common_first = sorted(calibration.entanglers, key=lambda name: -len(calibration.places(name)))
    gates: list[tuple[Qubits, str]] = []
    for pair in shape:
        directions = {(a, b): (qubits[a], qubits[b]) for a, b in (pair, pair[::-1])}
        offered = [
            (own, name)
            for name in most_common_first
            for own, on_device in directions.items()
            if on_device in calibration.places(name)
        ]
        if not offered:
            raise InputError(
                f"The device has lost its gate between the qubits {qubits[pair[0]]} and {qubits[pair[1]]}, which a "
                "copy of this run uses. Try again after its next calibration, or start a new run."
            )
        _, chosen = max(offered, key=lambda each: calibration.works(each[1], directions[each[0]], uncalibrated=True))
        gates += [(own, name) for own, name in offered if name == chosen]
    return tuple(gates)


def _bare_lattice(size: int, gates: tuple[tuple[Qubits, str], ...], device: Calibration) -> Lattice:
    """One copy as a device of its own. Its errors grow with its qubits' numbers, so the busiest stay the busiest."""

    def properties(qubits: Qubits) -> InstructionProperties:
        return InstructionProperties(error=_TYPICAL_ERROR * (1 + sum(qubits) / size))

    places = {name: [(qubit,) for qubit in range(size)] for name in device.singles}
    couplers = {name: [pair for pair, each in gates if each == name] for _, name in gates}
    target = Target(num_qubits=size)
    for name, where in (places | couplers).items():
        target.add_instruction(device.target.operation_from_name(name), {each: properties(each) for each in where})
    return Lattice.of(Calibration(target), uncalibrated=True)
