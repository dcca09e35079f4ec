"""A noisy circuit as a list of gates and channels, and its three parts."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression

from opspread.base.arrays import Floats
from opspread.circuits.choi import Choi
from opspread.circuits.layout.native import instructions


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


class Run(NamedTuple):
    """Steps in a row on one pair of qubits, or on a qubit that no pair holds."""

    qubits: tuple[int, ...]  # in ascending order
    steps: list[Step]

    def key(self) -> Hashable:
        return tuple(step if isinstance(step, Gate) else (step.qubits, step.matrix.tobytes()) for step in self.steps)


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


def runs_of(steps: Iterable[Step]) -> list[Run]:
    runs: list[Run] = []
    last: dict[int, Run] = {}  # the latest run on each qubit
    waiting: dict[int, list[Step]] = defaultdict(list)
    for step in steps:
        if len(step.qubits) == 1:
            waiting[step.qubits[0]].append(step)
            continue
        low, high = sorted(step.qubits)
        if low not in last or last[low] is not last.get(high):
            runs.append(Run((low, high), []))
            last[low] = last[high] = runs[-1]
        last[low].steps.extend([*waiting.pop(low, ()), *waiting.pop(high, ()), step])
    for qubit, rest in waiting.items():
        if qubit in last:
            last[qubit].steps.extend(rest)
        else:
            runs.append(Run((qubit,), rest))
    return runs


def merged(steps: Iterable[Step]) -> list[Step]:
    """The same steps, with channels that follow each other on one qubit as one."""
    result: list[Step] = []
    waiting: dict[int, Floats] = {}
    for step in steps:
        if isinstance(step, Channel) and len(step.qubits) == 1:
            [qubit] = step.qubits
            waiting[qubit] = step.matrix @ waiting[qubit] if qubit in waiting else step.matrix
        else:
            result += [*(Channel((qubit,), waiting.pop(qubit)) for qubit in step.qubits if qubit in waiting), step]
    return result + [Channel((qubit,), matrix) for qubit, matrix in waiting.items()]


def parameters_of(step: Step) -> list[int]:
    """The places in `Choi.parameters` of those on which a step depends."""
    if isinstance(step, Channel) or not step.params:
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
    early, tail = map(merged, at_layer(circuit, sites))
    first = len(choi.parameters) - 6 * sites
    places = {(index - first) // 3: step.qubits[0] for step in tail for index in parameters_of(step)}
    ladder = [places[2 * site + half] for half in (0, 1) for site in range(sites)]
    used = dict.fromkeys([*ladder, *(qubit for step in early + tail for qubit in step.qubits)])
    number = {qubit: index for index, qubit in enumerate(used)}

    def belongs_to_head(step: Step) -> bool:
        sides = {number[qubit] // sites for qubit in step.qubits}
        return sides not in ({0}, {1}) or min(parameters_of(step), default=labels) < labels

    @cache
    def moved(qubits: tuple[int, ...], start: int) -> tuple[int, ...]:
        return tuple(number[qubit] - start for qubit in qubits)

    def renumbered(steps: Iterable[Step], start: int = 0) -> list[Step]:
        return [step._replace(qubits=moved(step.qubits, start)) for step in steps]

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
