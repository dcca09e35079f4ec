"""The echo's circuit, which applies O(t) = V O V† to a product state and sees which sites have flipped.

It has five parts: the state, V†, O, V, and the inverse of the first part. Each active site has one qubit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, ParameterVector
from qiskit.circuit.library import CXGate, RXGate, RYGate, RZGate, UGate

from opspread.base.arrays import Floats
from opspread.base.errors import InputError
from opspread.circuits.echo.balanced import balanced_states
from opspread.circuits.echo.layers import bases_of, preparation_angles, readout_angles
from opspread.circuits.evolution import Pattern, pattern_of
from opspread.circuits.light_cones import light_cones
from opspread.circuits.template import Layers, Op, Template
from opspread.model.chains import as_seed
from opspread.model.operators import Operator
from opspread.model.paulis import LETTERS, PauliString, X, Y, Z
from opspread.model.problem import Model, Problem, pose

_ROTATIONS = {X: RXGate, Y: RYGate, Z: RZGate}
_SAME_ANGLE = 1e-14  # Chains whose angles differ by no more than rounding share a number, and need no parameter.


@dataclass(frozen=True, eq=False)
class EchoCircuit(Template):
    """The gates of the echo for one time.

    Its parameters are the angle of O, the angles in which the chains differ, and two angles a site each for the state
    and for the readout. O is a rotation by π about each of its letters, and the calibration sets that angle to zero.
    """

    operator: PauliString

    registers = ("flipped",)
    visibility = 2 / 3

    @classmethod
    def for_times(cls, problems: Sequence[Problem], dt: float, order: int) -> list[Self]:
        """The circuit of each time. The problems differ only in their models."""
        first = problems[0]
        operator = _one_string(first)
        cones = light_cones(problems, dt, order, pruned=True)
        return [cls(first.sites, cone.active, cone.chains, operator) for cone in cones]

    @cached_property
    def pattern(self) -> Pattern:
        return pattern_of(self.chains, sparing=len(self.chains) > 1)

    @cached_property
    def _varies(self) -> Any:
        """For each (rotation, angle) of the pattern, whether it differs between the chains."""
        return np.ptp(self.pattern.angles, axis=1) > _SAME_ANGLE

    @property
    def _first_state_parameter(self) -> int:
        return 1 + int(self._varies.sum())

    @property
    def first_readout_parameter(self) -> int:
        return self._first_state_parameter + 2 * self.size

    @cached_property
    def parameters(self) -> ParameterVector:
        return ParameterVector("angle", self.first_readout_parameter + 2 * self.size)

    def bindings(self, layers: Layers, *, calibration: bool) -> Floats:
        of_operator = np.full((len(layers), 1), 0.0 if calibration else np.pi)
        by_chain = self.pattern.angles.swapaxes(0, 1)[:, self._varies]
        chains = self.chain_of(np.arange(len(layers)))
        return np.hstack([of_operator, by_chain[chains], preparation_angles(layers), readout_angles(layers)])

    def evolution(self, *, inverse: bool) -> list[Op]:
        """The gates of V, or those of V†."""
        angles = self.pattern.angles[:, 0].astype(object)  # (rotation, 3)
        angles[self._varies] = self.parameters[1 : self._first_state_parameter]
        rotations = [UGate(*each).inverse() if inverse else UGate(*each) for each in angles]
        ops = []
        for sites, rotation in self.pattern.slots:
            gate = CXGate() if rotation is None else rotations[rotation]
            ops.append(Op(gate, tuple(self.position[site] for site in sites)))
        return ops[::-1] if inverse else ops

    def ops(self, *, fenced: bool = False) -> list[Op]:
        """The whole circuit, but for the measurements. If `fenced`, barriers keep V† from cancelling against V."""
        of_states = np.reshape(self.parameters[self._first_state_parameter :], (2, self.size, 2))
        preparation = [Op(UGate(*angles, 0), (qubit,)) for qubit, angles in enumerate(of_states[0])]
        readout = [Op(UGate(*angles, 0).inverse(), (qubit,)) for qubit, angles in enumerate(of_states[1])]
        middle = [Op(_ROTATIONS[pauli](self.parameters[0]), (self.position[site],)) for site, pauli in self.operator]
        if fenced:
            middle += [Op(Barrier(1), (qubit,)) for qubit in range(self.size)]
        return preparation + self.evolution(inverse=True) + middle + self.evolution(inverse=False) + readout

    def circuit(self, *, whole_chain: bool = False) -> QuantumCircuit:
        """A circuit for the `whole_chain` leaves our hands, and is bound before it is compiled. So it is fenced."""
        empty = QuantumCircuit(QuantumRegister(self.size, "q"))
        ends = list(range(self.size))
        return self.with_measurements(empty, self.ops(fenced=whole_chain), ends, whole_chain=whole_chain)


def _one_string(problem: Problem) -> PauliString:
    strings = list(problem.operator)
    if len(strings) > 1:
        raise InputError(
            f"The echo applies O as a gate, so O must be one Pauli string, and this one is a sum of {len(strings)}. "
            'Use protocol="bell", which takes any operator.'
        )
    if not strings[0]:
        raise InputError("The identity never spreads, so the echo has nothing to measure. Take an operator such as Z1.")
    return strings[0]


def echo_circuit(
    model: Model,
    time: float,
    operator: "Operator | None" = None,
    *,
    dt: float = 0.25,
    order: int = 2,
    seed: int | None = None,
) -> QuantumCircuit:
    """Build the echo of one time on one random product state.

    Each site is prepared in an eigenstate of X, Y or Z, and measured in the same basis after O(time) has acted. The
    classical register `flipped` has a bit for each site, which reads 1 if that site has flipped. Sites that O never
    reaches have no qubit, and their bits stay 0. One state does not give the distributions: `run` and `export` average
    over many.

    Args:
        model: An `XXZ`, an `LBit`, a Hamiltonian as a `SparsePauliOp`, or one period as a `QuantumCircuit`.
        time: The time, or the number of periods of a circuit.
        operator: O, which must be one Pauli string such as `"X2 Y3"`. The default is Z1, or X1 for an `LBit`.
        dt: The largest Trotter step.
        order: The order of the Trotter splitting: 1, 2 or 4.
        seed: The seed of the state. By default one is drawn.

    Returns:
        A circuit with one qubit for each site that O reaches. Its `metadata` hold those `sites`, counted from 1, the
        `states` that they start in, such as `"-Y"`, and the `seed`.

    Raises:
        InputError: If an argument is not valid, if O is a sum, or if the circuit would have too many gates.

    Examples:
        >>> import opspread
        >>> circuit = opspread.echo_circuit(opspread.XXZ([0.9, -0.4, 0.2]), time=1.0, seed=1)
        >>> circuit.num_qubits, circuit.metadata["sites"]
        (3, [1, 2, 3])
    """
    seed = as_seed(seed)
    [echo] = EchoCircuit.for_times([pose(model, [time], operator)], dt, order)
    states = balanced_states(1, echo.size, np.random.default_rng(seed))
    layer = Layers(states, flips=np.zeros_like(states))
    [values] = echo.bindings(layer, calibration=False)
    circuit = echo.circuit(whole_chain=True).assign_parameters(values)
    names = ["+-"[state % 2] + LETTERS[basis] for state, basis in zip(states[0], bases_of(layer)[0], strict=True)]
    circuit.metadata = {"sites": [site + 1 for site in echo.active], "states": names, "seed": seed}
    return circuit
