"""Where on a device the two chains go: two disjoint paths, with each site's two qubits close together."""

import heapq
from functools import cache
from typing import NamedTuple

from opspread.circuits.layout.lattice import Lattice

# `benchmarks/devices.py layout` holds the placements that these three lead to against those of Qiskit's transpiler.
_BEAM = 1500
_FINALISTS = 60
_GATES_PER_HOP = 5.5  # to bring a pair one qubit closer, at the start and at the end together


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
    couplers, readout = lattice.couplers, lattice.readout
    distance = lattice.distances()

    @cache
    def rung(a: int, b: int) -> float:
        """The cost of pairing two qubits, of undoing that, and of reading them."""
        if b in couplers[a]:
            meeting = 2 * couplers[a][b]
        else:
            gates = 2 + _GATES_PER_HOP * (distance[a][b] - 1)
            meeting = gate_cost * gates
        return meeting + readout[a] + readout[b]

    beam = [Ladder(rung(a, b), (a,), (b,)) for a in readout for b in readout if a < b and distance[a][b] <= reach]
    for load in loads:
        longer: dict[tuple[int, int, int, int], Ladder] = {}  # the best for each pair of last couplers
        for cost, system, ancilla in beam:
            used = {*system, *ancilla}
            for a, a_cost in couplers[system[-1]].items():
                if a in used:
                    continue
                for b, b_cost in couplers[ancilla[-1]].items():
                    if a == b or b in used or distance[a][b] > reach:
                        continue
                    total = cost + load * (a_cost + b_cost) + rung(a, b)
                    last_couplers = (system[-1], a, ancilla[-1], b)
                    if last_couplers not in longer or total < longer[last_couplers].cost:
                        longer[last_couplers] = Ladder(total, (*system, a), (*ancilla, b))
        beam = heapq.nsmallest(_BEAM, longer.values())
    return heapq.nsmallest(_FINALISTS, beam)
