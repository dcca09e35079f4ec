"""A circuit U as one period of the dynamics: O(n) = (U†)^n O U^n."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from opspread.base.errors import InputError
from opspread.model.gates import SWAP, Gate

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Floquet:
    """One period, as the gates of U† in the order in which they act on the operator."""

    sites: int
    gates: tuple[Gate, ...]


def from_circuit(circuit: "QuantumCircuit") -> Floquet:
    if circuit.parameters:
        raise InputError(
            f"The circuit has the free parameter {circuit.parameters[0]}. Give it a value with assign_parameters."
        )
    forward = list(_small_gates(circuit, list(range(circuit.num_qubits)), None))
    return Floquet(circuit.num_qubits, tuple(Gate(g.sites, g.matrix.conj().T, g.name) for g in reversed(forward)))


def _small_gates(circuit: "QuantumCircuit", sites: list[int], outer_name: str | None) -> Iterator[Gate]:
    """The circuit in gates on one or two sites, each named after the user's gate that it is part of."""
    from qiskit import QuantumCircuit, transpile
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    for instruction in circuit.data:
        operation, name = instruction.operation, outer_name or instruction.name
        where = [sites[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if instruction.name in ("barrier", "delay") or not where:
            continue
        if instruction.clbits or instruction.name in ("reset", "initialize") or instruction.is_control_flow():
            raise InputError(f"A period must be unitary, but the circuit holds {name!r}. Remove it.")
        try:
            if len(where) > 2 or instruction.name == "PauliEvolution":
                alone = QuantumCircuit(len(where))
                alone.append(operation, alone.qubits)
                parts = transpile(alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
                yield from _small_gates(parts, where, name)
                continue
            matrix = Operator(operation).data  # Qiskit's first qubit is the least significant
        except (QiskitError, ValueError, TypeError) as error:
            raise InputError(f"The gate {name!r} has no matrix ({error}). Define it, or remove it.") from error
        if not np.isfinite(matrix).all():
            raise InputError(f"The gate {name!r} has an angle that is not a finite number.")
        if len(where) == 2 and where[0] < where[1]:
            matrix = SWAP @ matrix @ SWAP
        yield Gate(tuple(sorted(where)), matrix, name)
