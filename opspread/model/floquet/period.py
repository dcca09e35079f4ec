"""A whole circuit as gates on sites, with any layout from the transpiler undone."""

from collections.abc import Iterator

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError

from opspread.base.errors import InputError, warn
from opspread.base.limits import MAX_NESTING, check_gates, check_nesting
from opspread.model.floquet.expansion import Expansion
from opspread.model.floquet.factors import Product, swaps
from opspread.model.floquet.size import check_size
from opspread.model.gates import Gate

# The first site of a Gate is the most significant, and the first qubit of a Factor the least.
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


def inverse_gates(circuit: QuantumCircuit) -> list[Gate]:
    """The gates of the circuit's inverse, each named after the user's gate that it is part of."""
    if circuit.parameters:
        raise InputError(
            f"The circuit has the free parameter {circuit.parameters[0]}. Give it a value with assign_parameters."
        )
    expansion = Expansion()
    gates: list[Gate] = []
    shared: dict[tuple[int, tuple[int, ...], str], tuple[object, Gate]] = {}  # so that a repeated gate is stored once
    try:
        check_size(circuit)
        for name, product, sites in _instructions(circuit, expansion):
            for qubits, matrix in product:
                if not qubits:
                    continue
                where = tuple([sites[qubit] for qubit in qubits])
                key = (id(matrix), where, name)
                if key not in shared:
                    ordered = matrix[_SWAPPED] if where[0] < where[-1] else matrix
                    shared[key] = matrix, Gate(tuple(sorted(where)), ordered.conj().T, name)
                gates.append(shared[key][1])
            check_gates(len(gates))
    except RecursionError:
        check_nesting(MAX_NESTING + 1)
    except InputError:
        raise
    except (QiskitError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"A gate of the circuit has no matrix ({error}). Define it, or remove it.") from error
    for note in dict.fromkeys(expansion.notes):
        warn(note)
    return gates[::-1]


def _instructions(circuit: QuantumCircuit, expansion: Expansion) -> Iterator[tuple[str, Product, list[int]]]:
    """The name, the factors and the sites of each instruction, and last the swaps that undo the routing."""
    starts, ends = _layout(circuit)
    site_at = {position: site for site, position in enumerate(starts)}
    site_of = {qubit: site_at[position] for position, qubit in enumerate(circuit.qubits)}
    for instruction in circuit.data:
        product = expansion.instruction(instruction, 0)
        if product:
            yield instruction.name, product, [site_of[qubit] for qubit in instruction.qubits]
    undoing = swaps([site_at[position] for position in ends])
    yield "swap that undoes the routing", undoing, list(range(len(starts)))


def _layout(circuit: QuantumCircuit) -> tuple[list[int], list[int]]:
    """Where each site lies among the circuit's qubits, before and after. Any ancillas are the last sites."""
    width, layout = circuit.num_qubits, circuit.layout
    starts = [] if layout is None else layout.initial_index_layout(filter_ancillas=False)
    if sorted(starts) != list(range(len(starts))) or len(starts) > width:
        raise InputError("The circuit's layout does not fit its qubits. Pass the circuit as it was before transpiling.")
    moved = [] if layout is None else layout.routing_permutation()
    # Qubits that were added after transpiling stay in place.
    starts = [*starts, *range(len(starts), width)]
    moved = [*moved, *range(len(moved), width)]
    return starts, [moved[position] for position in starts]
