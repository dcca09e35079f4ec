"""A Choi circuit in a device's own gates, on its best qubits."""

import math
import statistics
from collections import Counter
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target, TranspilerError

from opspread.base.errors import InputError
from opspread.circuits.choi import Choi, Op
from opspread.circuits.layout.ladder import Ladder, Lattice, ladders
from opspread.circuits.layout.routing import route

_REACH = 8
_CLEARLY_FEWER = 0.8


def place(choi: Choi, target: Any) -> QuantumCircuit:
    """The circuit on two separate paths, without swaps if possible.

    Qiskit's transpiler is used where there are no such paths, or where it gives clearly fewer errors. It may lead the
    halves through each other, which makes their noise interact and a rehearsal slower.
    """
    lattice = Lattice.of(target)
    if 2 * choi.size > len(lattice.readout):
        raise InputError(
            f"The circuit needs {2 * choi.size} qubits, and the device has {len(lattice.readout)} that work. "
            "Take fewer sites or fewer steps."
        )
    bonds = Counter(tuple(sorted(op.qubits)) for op in choi.evolution if len(op.qubits) == 2)
    candidates = []
    if all(b - a == 1 for a, b in bonds):
        loads = [bonds[index, index + 1] for index in range(choi.size - 1)]
        if unrouted := _on_ladder(choi, target, lattice, loads, reach=1, routing_weight=1):
            if all(len(label.qubits) == 1 for label in choi.labels):
                return unrouted
            candidates.append(unrouted)
        candidates += [_on_ladder(choi, target, lattice, loads, _REACH, routing_weight) for routing_weight in (1, 30)]
    ours = max(filter(None, candidates), key=lambda circuit: error_free_share(circuit, target), default=None)
    stock = _by_transpiler(choi, target, lattice)
    if not (ours or stock):
        raise InputError(f"The device has no {2 * choi.size} working qubits in one piece. Take fewer sites or steps.")
    if not (ours and stock):
        return ours or stock
    errors = [-math.log(max(error_free_share(circuit, target), 1e-300)) for circuit in (ours, stock)]
    return stock if errors[1] < _CLEARLY_FEWER * errors[0] else ours


def _on_ladder(choi: Choi, target: Any, lattice: Lattice, loads: list[int], reach: int, routing_weight: float) -> Any:
    """The best ladder, or None; a gate of routing counts as `routing_weight` typical gates."""
    couplers = lattice.couplers
    gate_cost = routing_weight * statistics.median(
        [cost for near in couplers.values() for cost in near.values()] or [0]
    )

    def total(ladder: Ladder) -> float:
        before, after, ends = route(choi, lattice, ladder, gate_cost)
        moves = [op.qubits for op in before + after if len(op.qubits) == 2]
        paths = (ladder.system, ladder.ancilla)
        evolution = sum(load * couplers[path[k]][path[k + 1]] for path in paths for k, load in enumerate(loads))
        routing = sum(couplers[a][b] + gate_cost * (1 - 1 / routing_weight) for a, b in moves)
        return evolution + routing + sum(lattice.readout[end] for end in ends)

    best = min(ladders(lattice, loads, reach=reach, gate_cost=gate_cost), key=total, default=None)
    if best is None:
        return None
    before, after, ends = route(choi, lattice, best, gate_cost)
    places = [*best.system, *best.ancilla]
    middle = [Op(gate, tuple(places[qubit] for qubit in qubits)) for gate, qubits in choi.evolution + choi.layer()]
    circuit = choi.finished(QuantumCircuit(target.num_qubits), before + middle + after, ends)
    as_is = list(range(target.num_qubits))
    return compiled(circuit, target=target, initial_layout=as_is, routing_method="none", optimization_level=1)


def _by_transpiler(choi: Choi, target: Any, lattice: Lattice) -> Any:
    """The circuit as Qiskit's transpiler places it on the working couplers, or None if it cannot."""
    working = Target(num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties)
    for name in target.operation_names:
        if None not in target[name]:
            alive = {q: p for q, p in target[name].items() if len(q) == 1 or q[1] in lattice.couplers.get(q[0], ())}
            working.add_instruction(target.operation_from_name(name), alive, name=name)
    try:
        return compiled(choi.circuit(layered=True), target=working, optimization_level=3, seed_transpiler=0)
    except TranspilerError:
        return None


def compiled(circuit: QuantumCircuit, **options: Any) -> QuantumCircuit:
    """Qiskit's `transpile`, without the global phase. That is a sum over every parameter, and makes binding slow."""
    result = transpile(circuit, **options)
    result.global_phase = 0
    return result


def instructions(circuit: QuantumCircuit) -> list[tuple[str, tuple[int, ...]]]:
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    return [(item.name, tuple(index[qubit] for qubit in item.qubits)) for item in circuit.data]


def qubits_in_use(circuit: QuantumCircuit) -> list[int]:
    return sorted({qubit for _, qubits in instructions(circuit) for qubit in qubits})


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    return circuit.num_nonlocal_gates()


def error_free_share(circuit: QuantumCircuit, target: Any) -> float:
    """The chance that no gate and no readout fails, by the device's own calibration; idling is left out."""
    uses = Counter(instructions(circuit))
    return math.prod((1 - (getattr(target[name][where], "error", 0) or 0)) ** n for (name, where), n in uses.items())


def validate(circuit: QuantumCircuit, target: Any) -> None:
    """IBM's client sends anything, so a circuit that the device cannot run must be caught here."""
    for name, qubits in set(instructions(circuit)):
        if name != "barrier" and not target.instruction_supported(name, qubits):
            raise InputError(f"The device has no {name} on the qubits {qubits}, so nothing was submitted.")
