"""A noisy Bell circuit as a head, two halves that evolve apart, and a tail."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from opspread.circuits.bell.choi import Choi
from opspread.circuits.noise.blocks import Block
from opspread.circuits.noise.steps import Channel, NoisyCircuit, Step, cone, merged, parameters_of, split_at_readout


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


class Fused(NamedTuple):
    """The `Parts` of a circuit as blocks. The tail has a row for each layer, and the rest one for each chain."""

    sites: int
    qubits: int
    head: list[Block]
    halves: list[list[Block]]
    tail: list[Block]
    measured: list[int]


def parts_of(circuit: NoisyCircuit, choi: Choi) -> Parts:
    sites = choi.size
    labels = len(choi.label_angles)
    early, tail = map(merged, split_at_readout(circuit, choi.first_readout_parameter))
    used = dict.fromkeys(_qubits_at_layer(tail, choi))
    used |= dict.fromkeys(qubit for step in early + tail for qubit in step.qubits)
    number = {qubit: index for index, qubit in enumerate(used)}

    def side_of(qubit: int) -> int:
        """0 for the system, 1 for the ancilla, and more for a spare qubit."""
        return number[qubit] // sites

    def belongs_to_head(step: Step) -> bool:
        within_a_half = set(map(side_of, step.qubits)) in ({0}, {1})
        return not within_a_half or min(parameters_of(step), default=labels) < labels

    @cache
    def moved(qubits: tuple[int, ...], start: int) -> tuple[int, ...]:
        return tuple(number[qubit] - start for qubit in qubits)

    def renumbered(steps: Iterable[Step], start: int = 0) -> list[Step]:
        return [step._replace(qubits=moved(step.qubits, start)) for step in steps]

    head, body = (steps[::-1] for steps in cone(reversed(early), belongs_to_head))
    system = [step for step in body if side_of(step.qubits[0]) == 0]
    ancilla = [step for step in body if side_of(step.qubits[0]) == 1]
    every_qubit: list[Step] = [Channel((qubit,), np.eye(4)) for qubit in range(2 * sites)]
    return Parts(
        sites=sites,
        qubits=len(used),
        head=every_qubit + renumbered(head),
        halves=(renumbered(system), renumbered(ancilla, sites)),
        tail=renumbered(tail),
        measured=[number[qubit] for qubit in circuit.measured],
    )


def _qubits_at_layer(tail: list[Step], choi: Choi) -> list[int]:
    """Where the random layer finds each site's system qubit, and then each site's ancilla."""
    first = choi.first_readout_parameter
    qubit_of_gate = {(index - first) // 3: step.qubits[0] for step in tail for index in parameters_of(step)}
    return [qubit_of_gate[2 * site + half] for half in (0, 1) for site in range(choi.size)]
