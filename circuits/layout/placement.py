"""A Choi circuit in a device's own gates, on its best qubits."""

import math
import statistics
from collections import Counter
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError

from opspread.base.errors import InputError
from opspread.circuits.choi import Choi, Op
from opspread.circuits.layout.calibration import BROKEN, Calibration
from opspread.circuits.layout.ladder import Ladder, Lattice, ladders
from opspread.circuits.layout.native import in_native_gates, instructions
from opspread.circuits.layout.routing import route

_REACH = 8
_CLEARLY_FEWER = 0.8


def place(choi: Choi, target: Any, name: str = "the device") -> QuantumCircuit:
    """The circuit on two separate paths, without swaps if possible.

    Qiskit's transpiler is used where there are no such paths, or where it gives clearly fewer errors. It may lead the
    halves through each other, which makes their noise interact and a rehearsal slower.
    Qubits and couplers without calibration are used only if the circuit does not fit on the others.
    """
    calibration = Calibration(target)
    for uncalibrated in (False, True):
        lattice = Lattice.of(calibration, uncalibrated=uncalibrated)
        if lattice.largest_piece() >= 2 * choi.size:
            break
    else:
        raise InputError(_why_not(2 * choi.size, lattice, name))
    try:
        return _best(choi, lattice)
    except TranspilerError as error:
        gates = ", ".join(calibration.singles + calibration.entanglers)
        raise InputError(f"Qiskit cannot compile the circuit to the gates of {name}, which are {gates}.") from error


def _why_not(needed: int, lattice: Lattice, name: str) -> str:
    qubits, working, piece = lattice.calibration.target.num_qubits, len(lattice.readout), lattice.largest_piece()
    if qubits < needed:
        cause = f"{name} has {qubits}"
    else:
        cause = f"only {working} of the {qubits} on {name} work"
        if working >= needed:
            cause = f"the working couplers of {name} join " + (f"at most {piece}" if piece > 1 else "none")
        cause += f". A gate or a readout counts as dead if it is missing, or has an error of {BROKEN} or more"
    remedy = "Take fewer sites or fewer steps." if piece > 1 else "Take another device."
    return f"The circuit needs {needed} qubits, and {cause}. {remedy}"


def _best(choi: Choi, lattice: Lattice) -> QuantumCircuit:
    target = lattice.calibration.target
    bonds = Counter(tuple(sorted(op.qubits)) for op in choi.evolution if len(op.qubits) == 2)
    candidates = []
    if all(b - a == 1 for a, b in bonds):
        loads = [bonds[index, index + 1] for index in range(choi.size - 1)]
        if unrouted := _on_ladder(choi, lattice, loads, reach=1, routing_weight=1):
            if all(len(label.qubits) == 1 for label in choi.labels):
                return unrouted
            candidates.append(unrouted)
        candidates += [_on_ladder(choi, lattice, loads, _REACH, routing_weight) for routing_weight in (1, 30)]
    ours = max(filter(None, candidates), key=lambda circuit: error_free_share(circuit, target), default=None)
    try:
        stock = _by_transpiler(choi, lattice)
    except TranspilerError:
        if ours is None:
            raise
        return ours
    if not (ours and stock):
        return ours or stock
    errors = [-math.log(max(error_free_share(circuit, target), 1e-300)) for circuit in (ours, stock)]
    return stock if errors[1] < _CLEARLY_FEWER * errors[0] else ours


def _on_ladder(choi: Choi, lattice: Lattice, loads: list[int], reach: int, routing_weight: float) -> Any:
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
    as_is = list(range(lattice.calibration.target.num_qubits))
    circuit = choi.finished(QuantumCircuit(len(as_is)), before + middle + after, ends)
    return in_native_gates(circuit, lattice, initial_layout=as_is, routing_method="none", optimization_level=1)


def _by_transpiler(choi: Choi, lattice: Lattice) -> Any:
    """The circuit as Qiskit's transpiler places it on the working couplers."""
    return in_native_gates(choi.circuit(layered=True), lattice, optimization_level=3, seed_transpiler=0)


def qubits_in_use(circuit: QuantumCircuit) -> list[int]:
    return sorted({qubit for _, qubits in instructions(circuit) for qubit in qubits})


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    return circuit.num_nonlocal_gates()


def error_free_share(circuit: QuantumCircuit, target: Any) -> float:
    """The chance that no gate and no readout fails, by the device's own calibration; idling is left out."""
    uses, calibration = Counter(instructions(circuit)), Calibration(target)
    return math.prod((1 - calibration.value(name, qubits, "error")) ** n for (name, qubits), n in uses.items())


def validate(circuit: QuantumCircuit, target: Any) -> None:
    """IBM's client sends anything, so a circuit that the device cannot run must be caught here."""
    for name, qubits in set(instructions(circuit)):
        if name != "barrier" and not target.instruction_supported(name, qubits):
            raise InputError(f"The device has no {name} on the qubits {qubits}, so nothing was submitted.")
    bounded = {name for name in circuit.count_ops() if name != "barrier" and target.gate_has_angle_bounds(name)}
    for item in circuit.data if bounded else ():
        if item.name in bounded and (
            item.is_parameterized() or not target.supported_angle_bound(item.name, list(map(float, item.params)))
        ):
            raise InputError(
                f"The device limits the angle of {item.name}, and {', '.join(map(str, item.params))} is not known "
                "to lie in its range, so nothing was submitted."
            )


def validate_decoupling(circuit: QuantumCircuit, target: Any) -> None:
    """To decouple, IBM's client needs the duration of each of the circuit's gates, and of X even on unused qubits."""
    pulses = [("x", qubits) for qubits in target.get("x", ()) if qubits]
    for name, qubits in sorted({*instructions(circuit), *pulses}):
        if name != "barrier" and getattr(target[name].get(qubits), "duration", None) is None:
            raise InputError(
                f"The device reports no duration for {name} on the qubits {qubits}, without which IBM's client cannot "
                "decouple. Nothing was submitted. Pass --no-decouple (decouple=False in Python)."
            )
