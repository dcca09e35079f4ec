"""Where on a device the two chains go: two disjoint paths, with each site's two qubits close together."""

import heapq
import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import rustworkx as rx

from opspread.circuits.layout.calibration import Calibration, Qubits

_BEAM = 1500
_FINALISTS = 60
_GATES_PER_HOP = 5.5  # to bring a pair one qubit closer, at the start and at the end together


@dataclass(frozen=True)
class Lattice:
    """A device's working qubits and couplers, each with its cost, -ln(1 - error)."""

    couplers: dict[int, dict[int, float]]
    readout: dict[int, float]
    gates: dict[Qubits, str]  # the gate of each coupler, in the directions in which it works
    calibration: Calibration

    @classmethod
    def of(cls, calibration: Calibration, *, uncalibrated: bool) -> Self:
        """A qubit works if its readout and all of its one-qubit gates do."""
        works = partial(calibration.works, uncalibrated=uncalibrated)

        def cost(name: str, qubits: Qubits) -> float:
            return -math.log1p(-calibration.value(name, qubits, "error"))

        readout = {
            qubit: max(cost(name, (qubit,)) for name in calibration.singles)
            for qubit in range(calibration.target.num_qubits)
            if all(works(name, (qubit,)) for name in calibration.singles)
        }
        working = {
            name: [pair for pair in calibration.places(name) if set(pair) <= readout.keys() and works(name, pair)]
            for name in calibration.entanglers
        }
        couplers: dict[int, dict[int, float]] = {qubit: {} for qubit in readout}
        gates: dict[Qubits, str] = {}
        for name in sorted(working, key=lambda name: -len(working[name])):  # The most common gate goes first.
            for a, b in working[name]:
                if (a, b) not in gates and gates.get((b, a), name) == name:
                    gates[a, b] = name
                    couplers[a][b] = couplers[b][a] = max(cost(name, (a, b)), couplers[a].get(b, 1e-6))
        return cls(couplers, readout, gates, calibration)

    def largest_piece(self) -> int:
        """How many qubits hang together."""
        return max(map(len, rx.connected_components(self._graph()))) if self.readout else 0

    def _graph(self) -> Any:
        graph = rx.PyGraph()
        graph.add_nodes_from(range(max(self.readout, default=0) + 1))
        graph.add_edges_from_no_data([(a, b) for a, near in self.couplers.items() for b in near if a < b])
        return graph

    def distances(self) -> Any:
        return rx.distance_matrix(self._graph(), null_value=math.inf).tolist()


class Ladder(NamedTuple):
    cost: float
    system: tuple[int, ...]
    ancilla: tuple[int, ...]


def ladders(lattice: Lattice, loads: list[int], *, reach: int, gate_cost: float) -> list[Ladder]:
    """The best placements that a beam search finds, site by site.

    `loads[k]` is the number of gates between the sites k and k + 1, and `reach` the greatest distance
    allowed within a pair. With a reach of 1 the search misses nothing on a square lattice.
    `gate_cost` is charged for each gate of routing.
    """
    couplers, readout, distance = lattice.couplers, lattice.readout, lattice.distances()

    def rung(a: int, b: int) -> float:
        meeting = 2 * couplers[a][b] if b in couplers[a] else gate_cost * (2 + _GATES_PER_HOP * (distance[a][b] - 1))
        return meeting + readout[a] + readout[b]

    beam = [Ladder(rung(a, b), (a,), (b,)) for a in readout for b in readout if a < b and distance[a][b] <= reach]
    for load in loads:
        longer: dict[tuple[int, int, int, int], Ladder] = {}  # the best for each pair of last couplers
        for cost, system, ancilla in beam:
            used = {*system, *ancilla}
            for a, a_cost in couplers[system[-1]].items():
                for b, b_cost in couplers[ancilla[-1]].items():
                    if a == b or a in used or b in used or distance[a][b] > reach:
                        continue
                    total, key = cost + load * (a_cost + b_cost) + rung(a, b), (system[-1], a, ancilla[-1], b)
                    if key not in longer or total < longer[key].cost:
                        longer[key] = Ladder(total, (*system, a), (*ancilla, b))
        beam = heapq.nsmallest(_BEAM, longer.values())
    return heapq.nsmallest(_FINALISTS, beam)
