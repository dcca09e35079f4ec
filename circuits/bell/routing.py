"""Bringing each site's two qubits together, once at the start and once at the end.

The evolution runs along the two paths of a ladder and needs no routing, however many steps it has.
"""

import heapq
from itertools import pairwise

from qiskit.circuit.library import CXGate

from opspread.circuits.bell.choi import Choi
from opspread.circuits.bell.ladder import Ladder
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.template import Op


class _Router:
    """Applies gates to qubits wherever they are, moving them as needed and not back."""

    def __init__(self, lattice: Lattice, ladder: Ladder, gate_cost: float) -> None:
        self.couplers, self.gate_cost = lattice.couplers, gate_cost
        self.places = [*ladder.system, *ladder.ancilla]
        self.holder = {place: qubit for qubit, place in enumerate(self.places)}  # the other places hold |0>
        self.ops: list[Op] = []

    def path(self, qubits: tuple[int, ...]) -> tuple[float, list[int]]:
        """The cheapest way to bring two qubits together: its cost, and the places along it."""
        start, goal = (self.places[qubit] for qubit in qubits)
        queue = [(0.0, [start])]
        seen = set()
        while True:
            cost, path = heapq.heappop(queue)
            if goal in self.couplers[path[-1]]:
                return cost, [*path, goal]
            if path[-1] not in seen:
                seen.add(path[-1])
                for place, error in self.couplers[path[-1]].items():
                    if place in seen:
                        continue
                    gates = 3 if place in self.holder else 2
                    heapq.heappush(queue, (cost + gates * (error + self.gate_cost), [*path, place]))

    def apply(self, op: Op) -> None:
        if len(op.qubits) == 2:
            path = self.path(op.qubits)[1]
            middle = len(path) // 2
            for here, there in [*pairwise(path[:middle]), *pairwise(path[middle:][::-1])]:
                self._move(here, there)
        self.ops.append(Op(op.gate, tuple(self.places[qubit] for qubit in op.qubits)))

    def _move(self, here: int, there: int) -> None:
        """A swap is three CX, or two if `there` holds |0>."""
        self.ops += [Op(CXGate(), (here, there)), Op(CXGate(), (there, here))]
        mover = self.holder.pop(here)
        if there in self.holder:
            self.ops.append(Op(CXGate(), (here, there)))
            self.holder[here] = self.holder[there]
            self.places[self.holder[here]] = here
        self.holder[there], self.places[mover] = mover, there

    def unpair(self, choi: Choi, leaves_zero: set[int]) -> None:
        """Undo every pairing, the nearest first. The qubits in `leaves_zero` are |0> afterwards."""
        waiting = set(range(choi.size))
        while waiting:
            index = min(waiting, key=lambda k: self.path((k, choi.size + k))[0])
            waiting.remove(index)
            for op in choi.pairing(index)[::-1]:
                self.apply(op)
            for qubit in leaves_zero.intersection((index, choi.size + index)):
                del self.holder[self.places[qubit]]


def route(choi: Choi, lattice: Lattice, ladder: Ladder, gate_cost: float) -> tuple[list[Op], list[Op], list[int]]:
    """The gates before the evolution, those after it, and where each qubit is measured."""
    labelling = choi.labelling(layered=True)
    start = _Router(lattice, ladder, gate_cost)  # backwards in time, from the ladder to the empty device
    start.unpair(choi, set(range(2 * choi.size)).difference(*(op.qubits for op in labelling)))
    for op in labelling[::-1]:
        start.apply(op)
    end = _Router(lattice, ladder, gate_cost)
    end.unpair(choi, set())
    return start.ops[::-1], end.ops, end.places
