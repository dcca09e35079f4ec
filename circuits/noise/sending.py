"""What IBM's client makes of a placed circuit: boxes for twirling, and a schedule whose gaps take decoupling pulses."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from opspread.circuits.noise.steps import Gate

DRESSING = "dressing"
"""The name of a step that stands for the gates RZ SX RZ SX RZ. Its parameters are the gates that it absorbs."""


def boxed(gates: Iterable[Gate]) -> list[Gate]:
    """The circuit as twirling lays it out.

    Each moment of two-qubit gates becomes a box between barriers, which spans every qubit that a box has used so far.
    On each of them it starts with a dressing, into which the twirl and the one-qubit gates are merged. A last box
    of dressings undoes the twirl.
    """
    depths: dict[int, int] = defaultdict(int)
    moments: dict[int, list[tuple[Gate, list[list[Gate]]]]] = defaultdict(list)
    runs: dict[int, list[Gate]] = defaultdict(list)
    measurements = []
    for gate in gates:
        if gate.name == "measure":
            measurements.append(gate)
        elif len(gate.qubits) == 1:
            runs[gate.qubits[0]].append(gate)
        else:
            depth = max(depths[qubit] for qubit in gate.qubits)
            depths.update(dict.fromkeys(gate.qubits, depth + 1))
            if gate.name != "barrier":
                moments[depth].append((gate, [runs.pop(qubit, []) for qubit in gate.qubits]))
    result: list[Gate] = []
    spanned: dict[int, None] = {}

    def box(absorbed: dict[int, list[Gate]], content: list[Gate]) -> None:
        spanned.update(dict.fromkeys(absorbed))
        barrier = Gate(tuple(spanned), "barrier")
        result.extend([barrier, *(Gate((qubit,), DRESSING, tuple(absorbed.get(qubit, ()))) for qubit in spanned)])
        result.extend([barrier, *content])

    for _, moment in sorted(moments.items()):
        absorbed = {qubit: run for gate, before in moment for qubit, run in zip(gate.qubits, before, strict=True)}
        box(absorbed, [gate for gate, _ in moment])
    box(runs, measurements)
    return result


class Gap(NamedTuple):
    qubit: int
    ticks: int


def scheduled(gates: list[Gate], ticks_of: Callable[[Gate], int]) -> tuple[list[Gate | Gap], int]:
    """The gates, each as late as possible, with the gaps between them; and the ticks that all of it takes.

    As in Qiskit, a barrier ends a gap, and so does a gate that takes no time.
    """
    busy: dict[int, int] = {}  # for each qubit, how long before the end its next gate starts
    result: list[Gate | Gap] = []
    for gate in reversed(gates):
        end = max(busy.get(qubit, 0) for qubit in gate.qubits)
        start = end + ticks_of(gate)
        for qubit in gate.qubits:
            gap = end - busy.get(qubit, 0)
            if gap:
                result.append(Gap(qubit, gap))
            busy[qubit] = start
        if gate.name != "barrier":
            result.append(gate)
    return result[::-1], max(busy.values())
