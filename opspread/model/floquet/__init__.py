"""A circuit U as one period of the dynamics: O(n) = (U†)^n O U^n."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from opspread.base.forks import safe_after_fork
from opspread.model.gates import Gate

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Floquet:
    """One period, as the gates of U† in the order in which they act on the operator."""

    sites: int
    gates: tuple[Gate, ...]


def from_circuit(circuit: "QuantumCircuit") -> Floquet:
    """The period whose U is Qiskit's `Operator.from_circuit(circuit)`, up to a phase."""
    from opspread.model.floquet.period import inverse_gates  # Only a circuit needs Qiskit, which is slow to import.

    with safe_after_fork():
        return Floquet(circuit.num_qubits, tuple(inverse_gates(circuit)))
