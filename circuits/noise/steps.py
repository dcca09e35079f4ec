"""A noisy circuit as a list of gates and channels, and its three parts."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression

from opspread.base.arrays import Floats
from opspread.circuits.choi import Choi
from opspread.circuits.layout.placement import instructions


class Gate(NamedTuple):
    """One of Qiskit's standard gates, a barrier, or a measurement whose only parameter is its bit."""

    qubits: tuple[int, ...]
    name: str
    params: tuple[Any, ...] = ()


class Channel(NamedTuple):
    """Noise, as its Pauli transfer matrix. The first qubit is the most significant."""

    qubits: tuple[int, ...]
    matrix: Floats


Step = Gate | Channel


class NoisyCircuit(NamedTuple):
    steps: list[Step]
    measured: list[int]  # the qubit of each bit
    misreading: Floats  # (bit, true value): the chance that the other value is reported


class Parts(NamedTuple):
    """A circuit on renumbered qubits: the system's as the random layer finds them, the ancilla's, then spare ones.

    The tail is the random layer and all that follows it. Of the rest, the head holds the labels and ends with the last
    gate that joins the halves. So the halves evolve apart in between. A transpiler that mixes them makes the head long.
    """

    sites: int
    qubits: int
    head: list[Step]
    halves: tuple[list[Step], list[Step]]  # each on its own qubits, counted from 0
    tail: list[Step]
    measured: list[int]


def gates_of(circuit: QuantumCircuit) -> list[Gate]:
    return [
        Gate(qubits, name, (circuit.find_bit(item.clbits[0]).index,) if name == "measure" else tuple(item.params))
        for item, (name, qubits) in zip(circuit.data, instructions(circuit), strict=True)
    ]


def measured_qubits(gates: Iterable[Gate]) -> list[int]:
    return [qubit for _, qubit in sorted((gate.params, gate.qubits[0]) for gate in gates if gate.name == "measure")]


def parameters_of(step: Step) -> list[int]:
    """The places in `Choi.parameters` of those on which a step depends."""
    if isinstance(step, Channel):
        return []
    return [each.index for angle in step.params if isinstance(angle, ParameterExpression) for each in angle.parameters]


def cone(
    steps: Iterable[Step], starts: Callable[[Step], bool], qubits: Iterable[int] = ()
) -> tuple[list[Step], list[Step]]:
    """The steps that follow from the `qubits` or from a step that `starts`, and the others."""
    reached, inside, outside = set(qubits), [], []
    for step in steps:
        if not reached.isdisjoint(step.qubits) or starts(step):
            reached.update(step.qubits)
            inside.append(step)
        else:
            outside.append(step)
    return inside, outside


def at_layer(circuit: NoisyCircuit, sites: int) -> tuple[list[Step], list[Step]]:
    """The steps before the random layer, and those from it on. Steps that no measurement can see are left out."""
    seen = cone(reversed(circuit.steps), lambda _: False, circuit.measured)[0][::-1]
    first = _first_layer_parameter(seen, sites)
    late, early = cone(seen, lambda step: max(parameters_of(step), default=-1) >= first)
    return early, late


def _first_layer_parameter(steps: list[Step], sites: int) -> int:
    angles = (angle for step in steps if isinstance(step, Gate) for angle in step.params)
    some = next(angle for angle in angles if isinstance(angle, ParameterExpression))
    return len(next(iter(some.parameters)).vector) - 6 * sites


def parts_of(circuit: NoisyCircuit, choi: Choi) -> Parts:
    sites, labels = choi.size, sum(label.angle is not None for label in choi.labels)
    early, tail = at_layer(circuit, sites)
    first = len(choi.parameters) - 6 * sites
    places = {(index - first) // 3: step.qubits[0] for step in tail for index in parameters_of(step)}
    ladder = [places[2 * site + half] for half in (0, 1) for site in range(sites)]
    used = dict.fromkeys([*ladder, *(qubit for step in early + tail for qubit in step.qubits)])
    number = {qubit: index for index, qubit in enumerate(used)}

    def belongs_to_head(step: Step) -> bool:
        sides = {number[qubit] // sites for qubit in step.qubits}
        return sides not in ({0}, {1}) or min(parameters_of(step), default=labels) < labels

    def renumbered(steps: Iterable[Step], start: int = 0) -> list[Step]:
        return [step._replace(qubits=tuple(number[qubit] - start for qubit in step.qubits)) for step in steps]

    head, body = (steps[::-1] for steps in cone(reversed(early), belongs_to_head))
    system, ancilla = ([step for step in body if number[step.qubits[0]] // sites == half] for half in (0, 1))
    present: list[Step] = [Channel((qubit,), np.eye(4)) for qubit in range(2 * sites)]
    return Parts(
        sites=sites,
        qubits=len(used),
        head=present + renumbered(head),
        halves=(renumbered(system), renumbered(ancilla, sites)),
        tail=renumbered(tail),
        measured=[number[qubit] for qubit in circuit.measured],
    )
