"""The working qubits and couplers of a device, as a graph."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import rustworkx as rx

from opspread.circuits.layout.calibration import Calibration, Qubits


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

    def without(self, qubits: Collection[int]) -> Self:
        """As if these qubits did not work."""
        readout = {qubit: cost for qubit, cost in self.readout.items() if qubit not in qubits}
        couplers = {a: {b: cost for b, cost in self.couplers[a].items() if b in readout} for a in readout}
        gates = {pair: name for pair, name in self.gates.items() if set(pair) <= readout.keys()}
        return replace(self, couplers=couplers, readout=readout, gates=gates)

    def without_loops(self) -> Self:
        """As if the worst coupler of each loop did not work."""
        from scipy.cluster.hierarchy import DisjointSet  # It is slow to import.

        pieces = DisjointSet(self.couplers)
        best_first = sorted((cost, a, b) for a, near in self.couplers.items() for b, cost in near.items())
        kept = {frozenset((a, b)) for _, a, b in best_first if pieces.merge(a, b)}
        couplers = {a: {b: cost for b, cost in near.items() if {a, b} in kept} for a, near in self.couplers.items()}
        return replace(
            self, couplers=couplers, gates={pair: self.gates[pair] for pair in self.gates if set(pair) in kept}
        )

    def largest_piece(self) -> int:
        """How many qubits hang together."""
        return max(map(len, rx.connected_components(self._graph()))) if self.readout else 0

    def _graph(self) -> Any:
        graph = rx.PyGraph()
        graph.add_nodes_from(range(max(self.readout, default=0) + 1))
        graph.add_edges_from_no_data([(a, b) for a, near in self.couplers.items() for b in near if a < b])
        return graph

    def distances(self) -> Any:
        graph = self._graph()
        never = len(graph) + 1  # rustworkx's threads would hang in a forked process.
        return rx.distance_matrix(graph, parallel_threshold=never, null_value=math.inf).tolist()
