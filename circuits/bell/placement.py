"""The Bell circuit on a ladder of a device, without swaps if possible."""

import statistics
from collections import Counter

from qiskit import QuantumCircuit

from opspread.circuits.bell.choi import Choi
from opspread.circuits.bell.ladder import Ladder, ladders
from opspread.circuits.bell.routing import route
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.layout.native import in_native_gates
from opspread.circuits.layout.placement import error_free_share
from opspread.circuits.template import Op, Placement

# `benchmarks/devices.py layout` holds the placements that these lead to against those of Qiskit's transpiler.
_REACH = 8  # the greatest distance between a site's two qubits
_ROUTING_WEIGHTS = (1, 30)  # One search looks for good qubits, and the other for few gates of routing.


def place_on_ladder(choi: Choi, lattice: Lattice) -> Placement | None:
    """The circuit on two separate paths, or None if the device has none or the gates skip sites."""
    bonds = Counter(tuple(sorted(op.qubits)) for op in choi.evolution if len(op.qubits) == 2)
    if any(right - left != 1 for left, right in bonds):
        return None
    loads = [bonds[index, index + 1] for index in range(choi.size - 1)]
    side_by_side = _on_best_ladder(choi, lattice, loads, reach=1, routing_weight=1)
    labels_are_local = all(len(label.qubits) == 1 for label in choi.labels)
    if side_by_side and labels_are_local:
        return Placement(side_by_side, needs_routing=False)
    routed = [_on_best_ladder(choi, lattice, loads, _REACH, weight) for weight in _ROUTING_WEIGHTS]
    candidates = [circuit for circuit in (side_by_side, *routed) if circuit]
    if not candidates:
        return None
    best = max(candidates, key=lambda circuit: error_free_share(circuit, lattice.calibration.target))
    return Placement(best, needs_routing=True)


def _on_best_ladder(
    choi: Choi, lattice: Lattice, loads: list[int], reach: int, routing_weight: float
) -> QuantumCircuit | None:
    """A gate of routing counts as `routing_weight` typical gates. For `loads` and `reach`, see `ladders`."""
    couplers = lattice.couplers
    costs = [cost for near in couplers.values() for cost in near.values()]
    gate_cost = routing_weight * statistics.median(costs or [0])

    def total_cost(ladder: Ladder) -> float:
        before, after, ends = route(choi, lattice, ladder, gate_cost)
        moves = [op.qubits for op in before + after if len(op.qubits) == 2]
        paths = (ladder.system, ladder.ancilla)
        evolution = sum(load * couplers[path[k]][path[k + 1]] for path in paths for k, load in enumerate(loads))
        routing = sum(couplers[a][b] + gate_cost * (1 - 1 / routing_weight) for a, b in moves)
        return evolution + routing + sum(lattice.readout[end] for end in ends)

    best = min(ladders(lattice, loads, reach=reach, gate_cost=gate_cost), key=total_cost, default=None)
    if best is None:
        return None
    before, after, ends = route(choi, lattice, best, gate_cost)
    places = [*best.system, *best.ancilla]
    middle = [Op(gate, tuple(places[qubit] for qubit in qubits)) for gate, qubits in choi.evolution + choi.layer()]
    every_qubit = list(range(lattice.calibration.target.num_qubits))
    circuit = choi.with_measurements(QuantumCircuit(len(every_qubit)), before + middle + after, ends)
    return in_native_gates(circuit, lattice, initial_layout=every_qubit, routing_method="none", optimization_level=1)
