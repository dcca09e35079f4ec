"""Folding, which doubles the gate noise of a circuit and leaves its unitary as it is.

A two-qubit gate G is folded by running G G† G. The gates are sorted into moments by their depth. One folded circuit
triples the even moments and another the odd ones, so the two together have twice the noise on every gate. Whole
moments are folded so that the idling of the other qubits grows in step. Gates after the random layer stay as they
are, because their noise cancels against the calibration anyway.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction

from opspread.circuits.choi import Choi

HALVES = (0, 1)


def is_folded(pairs: Iterable[Sequence[Hashable]], half: int) -> list[bool]:
    """For each two-qubit gate in turn, whether it is in this half of the moments.

    >>> is_folded([(0, 1), (2, 3), (1, 2), (0, 1)], half=0)
    [True, True, False, True]
    """
    depths: dict[Hashable, int] = defaultdict(int)
    chosen = []
    for pair in pairs:
        moment = max(depths[qubit] for qubit in pair)
        depths.update(dict.fromkeys(pair, moment + 1))
        chosen.append(moment % 2 == half)
    return chosen


def folded(circuit: QuantumCircuit, choi: Choi, half: int) -> QuantumCircuit:
    """A layered circuit of `choi`, placed or not, with one half folded. Barriers keep compilers from undoing that."""
    layer, early = set(choi.layer_parameters), []
    past_layer: set[Hashable] = set()
    for index, item in enumerate(circuit.data):
        in_layer = any(not layer.isdisjoint(getattr(angle, "parameters", ())) for angle in item.params)
        if in_layer or not past_layer.isdisjoint(item.qubits):
            past_layer.update(item.qubits)
        elif len(item.qubits) == 2:
            early.append(index)
    choices = is_folded((circuit.data[index].qubits for index in early), half)
    chosen = {index for index, choice in zip(early, choices, strict=True) if choice}
    result = circuit.copy_empty_like()
    for index, item in enumerate(circuit.data):
        result._append(item)
        if index in chosen:
            barrier = CircuitInstruction(Barrier(2), item.qubits)
            for each in (barrier, item.replace(operation=item.operation.inverse()), barrier, item):
                result._append(each)
    return result
