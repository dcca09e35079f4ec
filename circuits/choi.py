"""The circuit whose Bell readout samples the Pauli strings of O(t).

Labels, Bell pairs, V on the system and V* on the ancilla, a random layer, and the inverse of the pairing.
Only the sites that O reaches take part. Their k-th has the qubits k (system) and n + k (ancilla).

Several chains share one circuit, whose parameters then hold the angles in which they differ. Each random layer
belongs to one chain: the layers are dealt out to the chains in turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Instruction, Parameter, ParameterVector
from qiskit.circuit.library import CXGate, HGate, RXGate, RYGate, RZGate, UGate

from opspread.base.arrays import Floats, Ints
from opspread.base.errors import InputError
from opspread.base.limits import MAX_CIRCUIT_GATES, require_memory
from opspread.circuits.evolution import Pattern, pattern_of
from opspread.circuits.labels import Label, label_gates
from opspread.circuits.layers import Layers
from opspread.model.gates import Gate, in_light_cone
from opspread.model.operators import Operator
from opspread.model.paulis import support
from opspread.model.problem import Model, Problem, pose
from opspread.model.schedule import schedule_for

_ROTATIONS = {"rx": RXGate, "ry": RYGate, "rz": RZGate}
_CONJUGATE = np.array([1, -1, -1])  # turns the angles of a U gate into those of its complex conjugate


class Op(NamedTuple):
    gate: Instruction
    qubits: tuple[int, ...]


class Kind(NamedTuple):
    """A version of the circuit: with O or with the identity in its place, and as it is or with folded gates."""

    calibration: bool = False
    folded: bool = False


@dataclass(frozen=True, eq=False)
class Choi:
    """The circuit for one time."""

    sites: int
    active: list[int]
    labels: list[Label]
    chains: list[list[Gate]]  # the gates of V for each chain

    @classmethod
    def for_times(cls, problems: Sequence[Problem], dt: float, order: int) -> list[Self]:
        """The problems differ only in their models. A site takes part if O reaches it in any of them."""
        first = problems[0]
        reached = [set(support(first.operator)) for _ in first.times]
        chains: list[list[list[Gate]]] = [[] for _ in first.times]
        for problem in problems:
            schedule, room = schedule_for(problem.model, dt, order), MAX_CIRCUIT_GATES
            for index, time in enumerate(problem.times):
                cone = set(support(problem.operator))
                gates = list(islice(in_light_cone(schedule.gates(time), cone), room + 1)) if cone else []
                if (room := room - len(gates)) < 0:
                    raise InputError(
                        f"The circuits up to time {time:g} hold more than the limit of {MAX_CIRCUIT_GATES:,} gates. "
                        "Take a larger dt, or fewer or earlier times."
                    )
                reached[index] |= cone
                chains[index].append(gates)
            if problem is first:
                needed = 40 * len(problems) * (MAX_CIRCUIT_GATES - room)
                require_memory(needed, f"Building the circuits of {len(problems):,} chains", "Take fewer chains.")
        actives = [sorted(sites) or [0] for sites in reached]
        return [
            cls(first.sites, active, label_gates(first.amplitudes, active), gates)
            for active, gates in zip(actives, chains, strict=True)
        ]

    def of_chain(self, chain: int) -> Self:
        """The circuit of one chain alone, on the same sites."""
        return self if len(self.chains) == 1 else replace(self, chains=[self.chains[chain]])

    def chain_of(self, layers: Ints) -> Ints:
        return layers % len(self.chains)

    def half_of(self, layers: Ints) -> Ints:
        """Which of the two folded circuits each layer runs. The layers of a chain alternate between them."""
        return layers // len(self.chains) % 2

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
    def _pattern(self) -> Pattern:
        return pattern_of(self.chains)

    @cached_property
    def _varying(self) -> list[int]:
        """The rotations of the pattern that differ between the chains."""
        return np.flatnonzero(np.ptp(self._pattern.angles, axis=1).any(axis=1)).tolist()

    @cached_property
    def parameters(self) -> ParameterVector:
        """The angles of the labels, then six for each rotation that differs by chain, then those of the layer."""
        return ParameterVector("angle", len(self._label_angles) + 6 * len(self._varying) + 6 * self.size)

    @property
    def layer_parameters(self) -> list[Parameter]:
        return self.parameters[-6 * self.size :]

    def bindings(self, layers: Layers, *, calibration: bool) -> Floats:
        """(layer, parameter) values, for O or for the identity in its place."""
        labels = np.tile(self._label_angles, (len(layers), 1)) * (not calibration)
        angles = self._pattern.angles[self._varying].swapaxes(0, 1)  # (chain, rotation, 3)
        by_chain = np.dstack([angles, angles * _CONJUGATE]).reshape(len(self.chains), -1)
        return np.hstack([labels, by_chain[self.chain_of(np.arange(len(layers)))], layers.angles()])

    def labelling(self, *, layered: bool, calibration: bool = False) -> list[Op]:
        angles = iter(self.parameters if layered else [angle * (not calibration) for angle in self._label_angles])
        return [
            Op(CXGate() if name == "cx" else _ROTATIONS[name](next(angles)), qubits) for name, qubits, _ in self.labels
        ]

    def pairing(self, index: int) -> list[Op]:
        return [Op(HGate(), (index,)), Op(CXGate(), (index, self.size + index))]

    @cached_property
    def evolution(self) -> list[Op]:
        """V on the system and V* on the ancilla."""
        gates = [(UGate(*angles), UGate(*(angles * _CONJUGATE))) for angles in self._pattern.angles[:, 0]]
        for count, rotation in enumerate(self._varying):
            start = len(self._label_angles) + 6 * count
            gates[rotation] = UGate(*self.parameters[start : start + 3]), UGate(*self.parameters[start + 3 : start + 6])
        return [
            Op(gate, tuple(self.position[site] + half for site in sites))
            for sites, rotation in self._pattern.slots
            for gate, half in zip(
                (CXGate(), CXGate()) if rotation is None else gates[rotation], (0, self.size), strict=True
            )
        ]

    def layer(self) -> list[Op]:
        angles = self.layer_parameters
        qubits = [index + half for index in range(self.size) for half in (0, self.size)]
        return [Op(UGate(*angles[3 * k : 3 * k + 3]), (qubit,)) for k, qubit in enumerate(qubits)]

    def around(self, labelling: list[Op], middle: list[Op]) -> list[Op]:
        """The whole circuit, but for the measurements."""
        pairing = [op for index in range(self.size) for op in self.pairing(index)]
        return labelling + pairing + middle + pairing[::-1]

    def circuit(self, *, layered: bool, calibration: bool = False, whole_chain: bool = False) -> QuantumCircuit:
        """With `layered`, the circuit takes the `parameters`. Without, it has no layer, and is for one chain."""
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
    [choi] = Choi.for_times([pose(model, [time], operator)], dt, order)
    return choi.circuit(layered=False, whole_chain=True)
