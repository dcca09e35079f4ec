"""The circuit whose Bell readout samples the Pauli strings of O(t).

Labels, Bell pairs, V on the system and V* on the ancilla, a random layer, and the inverse of the pairing.
Only the sites that O reaches take part. Their k-th has the qubits k (system) and n + k (ancilla).
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Instruction, ParameterVector
from qiskit.circuit.library import CXGate, HGate, RXGate, RYGate, RZGate, UGate

from opspread.base.arrays import Complexes, Floats
from opspread.base.errors import InputError
from opspread.base.limits import MAX_CIRCUIT_GATES
from opspread.circuits.labels import Label, label_gates
from opspread.circuits.layers import Layers
from opspread.circuits.synthesis import Step, euler_angles, is_trivial, synthesise
from opspread.model.gates import Gate, in_light_cone
from opspread.model.operators import Operator
from opspread.model.paulis import support
from opspread.model.problem import Model, Problem, pose
from opspread.model.schedule import Schedule, schedule_for

_ROTATIONS = {"rx": RXGate, "ry": RYGate, "rz": RZGate}


class Op(NamedTuple):
    gate: Instruction
    qubits: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Choi:
    sites: int
    active: list[int]
    labels: list[Label]
    gates: list[Gate]

    @classmethod
    def for_times(cls, problem: Problem, schedule: Schedule) -> list[Self]:
        chois, room = [], MAX_CIRCUIT_GATES
        for time in problem.times:
            reached = set(support(problem.operator))
            gates = list(islice(in_light_cone(schedule.gates(time), reached), room + 1)) if reached else []
            if (room := room - len(gates)) < 0:
                raise InputError(
                    f"The circuits up to time {time:g} hold more than the limit of {MAX_CIRCUIT_GATES:,} gates. "
                    "Take a larger dt, or fewer or earlier times."
                )
            active = sorted(reached) or [0]
            chois.append(cls(problem.sites, active, label_gates(problem.amplitudes, active), gates))
        return chois

    @property
    def size(self) -> int:
        return len(self.active)

    @cached_property
    def position(self) -> dict[int, int]:
        """The system qubit of each active site."""
        return {site: index for index, site in enumerate(self.active)}

    @cached_property
    def _label_angles(self) -> list[float]:
        return [label.angle for label in self.labels if label.angle is not None]

    @cached_property
    def parameters(self) -> ParameterVector:
        return ParameterVector("angle", len(self._label_angles) + 6 * self.size)

    def bindings(self, layers: Layers, *, calibration: bool) -> Floats:
        """(layer, parameter) values, for O or for the identity in its place."""
        return np.hstack([np.tile(self._label_angles, (len(layers), 1)) * (not calibration), layers.angles()])

    def labelling(self, *, layered: bool, calibration: bool = False) -> list[Op]:
        angles = iter(self.parameters if layered else [angle * (not calibration) for angle in self._label_angles])
        return [
            Op(CXGate() if name == "cx" else _ROTATIONS[name](next(angles)), qubits) for name, qubits, _ in self.labels
        ]

    def pairing(self, index: int) -> list[Op]:
        return [Op(HGate(), (index,)), Op(CXGate(), (index, self.size + index))]

    @cached_property
    def evolution(self) -> list[Op]:
        """V and V*, with the one-qubit gates between two CX merged into one."""
        ops: list[Op] = []
        waiting: dict[int, Complexes] = {}
        steps_of: dict[Gate, list[Step]] = {}

        def flush(sites: tuple[int, ...]) -> None:
            for site in sites:
                if site in waiting and not is_trivial(matrix := waiting.pop(site)):
                    (theta, phi, lam), qubit = euler_angles(matrix), self.position[site]
                    ops.append(Op(UGate(theta, phi, lam), (qubit,)))
                    ops.append(Op(UGate(theta, -phi, -lam), (self.size + qubit,)))

        for gate in self.gates:
            if gate not in steps_of:
                steps_of[gate] = synthesise(gate)
            for sites, matrix in steps_of[gate]:
                if matrix is not None:
                    waiting[sites[0]] = matrix @ waiting[sites[0]] if sites[0] in waiting else matrix
                    continue
                flush(sites)
                ops += [Op(CXGate(), tuple(self.position[s] + half for s in sites)) for half in (0, self.size)]
        flush(tuple(waiting))
        return ops

    def layer(self) -> list[Op]:
        angles = list(self.parameters)[len(self._label_angles) :]
        qubits = [index + half for index in range(self.size) for half in (0, self.size)]
        return [Op(UGate(*angles[3 * k : 3 * k + 3]), (qubit,)) for k, qubit in enumerate(qubits)]

    def around(self, labelling: list[Op], middle: list[Op]) -> list[Op]:
        """The whole circuit, but for the measurements."""
        pairing = [op for index in range(self.size) for op in self.pairing(index)]
        return labelling + pairing + middle + pairing[::-1]

    def circuit(self, *, layered: bool, calibration: bool = False, whole_chain: bool = False) -> QuantumCircuit:
        """With `layered`, O and the random layer are the `parameters`; without, there is no layer."""
        labelling = self.labelling(layered=layered, calibration=calibration)
        circuit = QuantumCircuit(QuantumRegister(self.size, "sys"), QuantumRegister(self.size, "anc"))
        ops = self.around(labelling, self.evolution + (self.layer() if layered else []))
        return self.finished(circuit, ops, list(range(2 * self.size)), whole_chain=whole_chain)

    def finished(
        self, circuit: QuantumCircuit, ops: list[Op], ends: list[int], *, whole_chain: bool = False
    ) -> QuantumCircuit:
        """Fill an empty circuit, and measure each of our qubits where it `ends`.

        The two classical registers have a bit for each active site, or for each site of the `whole_chain`.
        """
        qubits = circuit.qubits
        for gate, where in ops:
            circuit.append(gate, [qubits[index] for index in where], copy=False)
        for half, name in ((0, "system"), (self.size, "ancilla")):
            circuit.add_register(register := ClassicalRegister(self.sites if whole_chain else self.size, name))
            for index, site in enumerate(self.active):
                circuit.measure(ends[half + index], register[site if whole_chain else index])
        return circuit


def choi_circuit(
    model: Model, time: float, operator: "Operator | None" = None, *, dt: float = 0.25, order: int = 2
) -> QuantumCircuit:
    """The circuit for one time, without a random layer. Each shot is one Pauli string of O(time).

    Sites that O never reaches have no qubits, and their bits in the registers `system` and `ancilla`
    stay 0. On each site, (system, ancilla) = 00, 01, 11, 10 read I, X, Y, Z.
    """
    problem = pose(model, [time], operator)
    [choi] = Choi.for_times(problem, schedule_for(problem.model, dt, order))
    return choi.circuit(layered=False, whole_chain=True)
