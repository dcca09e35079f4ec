"""Compiling to the gates that work on a device, whichever gate and direction each coupler has."""

from functools import cache
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CXGate
from qiskit.transpiler import CouplingMap, InstructionProperties, Target

from opspread.base.forks import safe_after_fork
from opspread.circuits.layout.calibration import Calibration, Qubits
from opspread.circuits.layout.lattice import Lattice


def compiled(circuit: QuantumCircuit, **options: Any) -> QuantumCircuit:
    """Qiskit's `transpile`, without the global phase. That is a sum over every parameter, and makes binding slow."""
    with safe_after_fork():
        result = transpile(circuit, **options)
    result.global_phase = 0
    return result


def instructions(circuit: QuantumCircuit) -> list[tuple[str, Qubits]]:
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    return [(item.name, tuple(index[qubit] for qubit in item.qubits)) for item in circuit.data]


def in_native_gates(circuit: QuantumCircuit, lattice: Lattice, **options: Any) -> QuantumCircuit:
    """The transpiler sees only the working couplers. Where their gates differ, it is told that all of them have CX."""
    calibration, gates = lattice.calibration, lattice.gates
    target = Target(num_qubits=calibration.target.num_qubits)

    def add(operation: Any, sources: dict[Qubits, tuple[str, Qubits]]) -> None:
        errors = {qubits: calibration.value(*source, "error") for qubits, source in sources.items()}
        target.add_instruction(operation, {qubits: InstructionProperties(error=e) for qubits, e in errors.items()})

    for name in calibration.singles:  # A dead qubit has no couplers, so it is never chosen.
        add(calibration.target.operation_from_name(name), {(q,): (name, (q,)) for q in range(target.num_qubits)})
    names = set(gates.values())
    if len(names) == 1:
        [name] = names
        add(calibration.target.operation_from_name(name), {pair: (name, pair) for pair in gates})
        return compiled(circuit, target=target, **options)
    either_way = {pair[::-1]: (name, pair) for pair, name in gates.items()}
    either_way |= {pair: (name, pair) for pair, name in gates.items()}
    add(CXGate(), either_way)
    return _without_cx(compiled(circuit, target=target, **options), calibration, either_way)


def _without_cx(
    circuit: QuantumCircuit, calibration: Calibration, native: dict[Qubits, tuple[str, Qubits]]
) -> QuantumCircuit:
    @cache
    def cx(name: str, forward: bool) -> QuantumCircuit:
        pair = QuantumCircuit(2)
        pair.cx(0, 1)
        coupler = CouplingMap([(0, 1) if forward else (1, 0)])
        basis = [*calibration.singles, name]
        return compiled(pair, basis_gates=basis, coupling_map=coupler, initial_layout=[0, 1], optimization_level=1)

    result = circuit.copy_empty_like()
    for item, (name, qubits) in zip(circuit.data, instructions(circuit), strict=True):
        if name == "cx":
            gate, pair = native[qubits]
            result.compose(cx(gate, pair == qubits), qubits, inplace=True)
        else:
            result.append(item)
    return compiled(result, basis_gates=[*calibration.singles, *calibration.entanglers], optimization_level=1)
