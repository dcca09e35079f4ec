"""The circuit whose Bell readout samples the Pauli strings of O(t).

It has five parts: labels, Bell pairs, V on the system and V* on the ancilla, a random layer, and the inverse of the
pairing. Of n active sites, the k-th has the qubits k (system) and n + k (ancilla).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Instruction, ParameterVector
from qiskit.circuit.library import CXGate, HGate, RXGate, RYGate, RZGate, UGate

from opspread.base.arrays import Floats
from opspread.circuits.bell.labels import Label, label_gates
from opspread.circuits.bell.layers import layer_angles
from opspread.circuits.evolution import Pattern, pattern_of
from opspread.circuits.light_cones import light_cones
from opspread.circuits.template import Layers, Op, Template
from opspread.model.operators import Operator
from opspread.model.problem import Model, Problem, pose

_ROTATIONS = {"rx": RXGate, "ry": RYGate, "rz": RZGate}
_CONJUGATE = np.array([1, -1, -1])  # turns the angles of a U gate into those of its complex conjugate


@dataclass(frozen=True, eq=False)
class Choi(Template):
    """The gates of the Bell circuit for one time."""

    labels: list[Label]

    registers = ("system", "ancilla")

    @classmethod
    def for_times(cls, problems: Sequence[Problem], dt: float, order: int) -> list[Self]:
        """The circuit of each time. The problems differ only in their models."""
        first = problems[0]
        return [
            cls(first.sites, cone.active, cone.chains, label_gates(first.amplitudes, cone.active))
            for cone in light_cones(problems, dt, order)
        ]

    def describe_qubits(self) -> str:
        return f"the system on the qubits 0 to {self.size - 1} and the ancillas on {self.size} to {self.qubits - 1}"

    @cached_property
    def label_angles(self) -> list[float]:
        return [label.angle for label in self.labels if label.angle is not None]

    @cached_property
    def _pattern(self) -> Pattern:
        return pattern_of(self.chains)

    @cached_property
    def _varying(self) -> list[int]:
        """The rotations of the pattern that differ between the chains."""
        differences = np.ptp(self._pattern.angles, axis=1)
        return np.flatnonzero(differences.any(axis=1)).tolist()

    @property
    def first_readout_parameter(self) -> int:
        return len(self.label_angles) + 6 * len(self._varying)

    @cached_property
    def parameters(self) -> ParameterVector:
        """The angles of the labels, then six for each rotation that differs by chain, then six a site for the layer."""
        return ParameterVector("angle", self.first_readout_parameter + 6 * self.size)

    def bindings(self, layers: Layers, *, calibration: bool) -> Floats:
        labels = np.tile(self._label_values(calibration=calibration), (len(layers), 1))
        angles = self._pattern.angles[self._varying].swapaxes(0, 1)  # (chain, rotation, 3)
        by_chain = np.dstack([angles, angles * _CONJUGATE]).reshape(len(self.chains), -1)
        chains = self.chain_of(np.arange(len(layers)))
        return np.hstack([labels, by_chain[chains], layer_angles(layers)])

    def _label_values(self, *, calibration: bool) -> list[float]:
        """With all their angles scaled to zero, the labels prepare the identity."""
        scale = 0.0 if calibration else 1.0
        return [scale * angle for angle in self.label_angles]

    def labelling(self, *, layered: bool, calibration: bool = False) -> list[Op]:
        """The gates that prepare O, with parameters if `layered` and otherwise with numbers."""
        angles = iter(self.parameters if layered else self._label_values(calibration=calibration))
        ops = []
        for name, qubits, _ in self.labels:
            gate = CXGate() if name == "cx" else _ROTATIONS[name](next(angles))
            ops.append(Op(gate, qubits))
        return ops

    def pairing(self, index: int) -> list[Op]:
        return [Op(HGate(), (index,)), Op(CXGate(), (index, self.size + index))]

    @cached_property
    def evolution(self) -> list[Op]:
        """V on the system and V* on the ancilla."""
        rotations = self._mirrored_rotations()
        ops = []
        for sites, rotation in self._pattern.slots:
            gate, conjugate = (CXGate(), CXGate()) if rotation is None else rotations[rotation]
            system = tuple(self.position[site] for site in sites)
            ancilla = tuple(self.size + qubit for qubit in system)
            ops += [Op(gate, system), Op(conjugate, ancilla)]
        return ops

    def _mirrored_rotations(self) -> list[tuple[Instruction, Instruction]]:
        """Each rotation of the pattern and its conjugate. One that differs between the chains has parameters."""
        rotations = [(UGate(*angles), UGate(*(angles * _CONJUGATE))) for angles in self._pattern.angles[:, 0]]
        for count, rotation in enumerate(self._varying):
            start = len(self.label_angles) + 6 * count
            angles = self.parameters[start : start + 6]
            rotations[rotation] = (UGate(*angles[:3]), UGate(*angles[3:]))
        return rotations

    def layer(self) -> list[Op]:
        angles = self.parameters[self.first_readout_parameter :]
        qubits = [index + offset for index in range(self.size) for offset in (0, self.size)]
        return [Op(UGate(*angles[3 * k : 3 * k + 3]), (qubit,)) for k, qubit in enumerate(qubits)]

    def around(self, labelling: list[Op], middle: list[Op]) -> list[Op]:
        """The whole circuit, but for the measurements."""
        pairing = [op for index in range(self.size) for op in self.pairing(index)]
        return labelling + pairing + middle + pairing[::-1]

    def circuit(self, *, whole_chain: bool = False, layered: bool = True, calibration: bool = False) -> QuantumCircuit:
        """Unless it is `layered`, the circuit has no parameters and no layer, and is for one chain and one kind."""
        labelling = self.labelling(layered=layered, calibration=calibration)
        middle = self.evolution + self.layer() if layered else self.evolution
        empty = QuantumCircuit(QuantumRegister(self.size, "sys"), QuantumRegister(self.size, "anc"))
        ends = list(range(self.qubits))
        return self.with_measurements(empty, self.around(labelling, middle), ends, whole_chain=whole_chain)


def choi_circuit(
    model: Model, time: float, operator: "Operator | None" = None, *, dt: float = 0.25, order: int = 2
) -> QuantumCircuit:
    """Build the Bell circuit of one time, without a random layer. Each of its shots is one Pauli string of O(time).

    The classical registers `system` and `ancilla` have a bit for each site. On each site, (system, ancilla) = 00, 01,
    11 and 10 read I, X, Y and Z. Sites that O never reaches have no qubits, and their bits stay 0. `analyze` takes
    the counts of this circuit as they are.

    Args:
        model: An `XXZ`, an `LBit`, a Hamiltonian as a `SparsePauliOp`, or one period as a `QuantumCircuit`.
        time: The time, or the number of periods of a circuit.
        operator: O, as text such as `"X2 Y3"` or as a `SparsePauliOp`. The default is Z1, or X1 for an `LBit`.
        dt: The largest Trotter step.
        order: The order of the Trotter splitting: 1, 2 or 4.

    Returns:
        A circuit with two qubits for each site that O reaches: the system's first, and then the ancillas.

    Raises:
        InputError: If an argument is not valid, or if the circuit would have too many gates.

    Examples:
        One step takes Z1 to only three of these ten sites.

        >>> import opspread
        >>> circuit = opspread.choi_circuit(opspread.XXZ.random(10, 2, seed=1), time=0.25)
        >>> circuit.num_qubits, circuit.num_clbits, circuit.count_ops()["cx"]
        (8, 20, 32)
    """
    [choi] = Choi.for_times([pose(model, [time], operator)], dt, order)
    return choi.circuit(layered=False, whole_chain=True)
