"""Folding, which doubles the gate noise of a circuit and leaves its unitary as it is.

A two-qubit gate G is folded by running G G† G. The gates are sorted into moments by their depth. One folded circuit
triples the even moments and another the odd ones, so the two together have twice the noise on every gate. Whole
moments are folded so that the idling of the other qubits grows in step. The gates of the readout stay as they
are, because their noise cancels against the calibration anyway.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction

from opspread.circuits.template import Kind, Layers, Template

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


def folded(circuit: QuantumCircuit, template: Template, half: int) -> QuantumCircuit:
    """A circuit of `template`, placed or not, with one half folded. Barriers keep compilers from undoing that."""
    foldable = _pairs_before_readout(circuit, template)
    choices = is_folded((circuit.data[index].qubits for index in foldable), half)
    chosen = {index for index, choice in zip(foldable, choices, strict=True) if choice}
    result = circuit.copy_empty_like()
    for index, item in enumerate(circuit.data):
        result._append(item)
        if index in chosen:
            barrier = CircuitInstruction(Barrier(2), item.qubits)
            inverse = item.replace(operation=item.operation.inverse())
            for each in (barrier, inverse, barrier, item):
                result._append(each)
    return result


def _pairs_before_readout(circuit: QuantumCircuit, template: Template) -> list[int]:
    """The indices of the two-qubit gates that follow no gate of the readout."""
    readout = set(template.parameters[template.first_readout_parameter :])
    in_readout: set[Hashable] = set()  # the qubits whose readout has begun
    indices = []
    for index, item in enumerate(circuit.data):
        begins_readout = any(not readout.isdisjoint(getattr(angle, "parameters", ())) for angle in item.params)
        if begins_readout or not in_readout.isdisjoint(item.qubits):
            in_readout.update(item.qubits)
        elif len(item.qubits) == 2:
            indices.append(index)
    return indices


def bind_layers(circuit: QuantumCircuit, template: Template, layers: Layers, kind: Kind) -> list[QuantumCircuit]:
    """A circuit of `template` as one circuit of this kind for each layer."""
    versions = [folded(circuit, template, half) if kind.folded else circuit for half in HALVES]
    values = template.bindings(layers, calibration=kind.calibration)
    halves = template.half_of(np.arange(len(layers)))
    return [versions[half].assign_parameters(row) for half, row in zip(halves, values, strict=True)]
