"""A noisy circuit as a list of gates and channels."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression

from opspread.base.arrays import Floats
from opspread.circuits.layout.native import instructions

_ROUNDING = 1e-12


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

    def has_only_pauli_errors(self) -> bool:
        """The transfer matrix of such a channel is diagonal."""
        matrices = {id(step.matrix): step.matrix for step in self.steps if isinstance(step, Channel)}
        return all(abs(each - np.diag(each.diagonal())).max() < _ROUNDING for each in matrices.values())


def gates_of(circuit: QuantumCircuit) -> list[Gate]:
    gates = []
    for item, (name, qubits) in zip(circuit.data, instructions(circuit), strict=True):
        params = (circuit.find_bit(item.clbits[0]).index,) if name == "measure" else tuple(item.params)
        gates.append(Gate(qubits, name, params))
    return gates


def measured_qubits(gates: Iterable[Gate]) -> list[int]:
    """The qubit of each bit."""
    bits_and_qubits = sorted((gate.params, gate.qubits[0]) for gate in gates if gate.name == "measure")
    return [qubit for _, qubit in bits_and_qubits]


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
    """The places in `Template.parameters` of those on which a step depends."""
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


def split_at_readout(circuit: NoisyCircuit, first_readout_parameter: int) -> tuple[list[Step], list[Step]]:
    """The steps before the readout, and those from its start on. Steps that no measurement can see are left out."""

    def begins_readout(step: Step) -> bool:
        return max(parameters_of(step), default=-1) >= first_readout_parameter

    seen_backwards, _ = cone(reversed(circuit.steps), lambda _: False, circuit.measured)
    late, early = cone(reversed(seen_backwards), begins_readout)
    return early, late
