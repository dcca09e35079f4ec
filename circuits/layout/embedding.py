"""The best qubits for a circuit whose couplings fit the device's graph as they are, so that it needs no swap.

A beam search places the circuit's qubits one by one, each beside one that is already placed. It closes small loops
first, because a loop fits in few ways, and so the beam mostly holds every placement of a lattice that is still open.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from opspread.base.arrays import Bools, Floats, Ints
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.layout.native import in_native_gates, instructions
from opspread.circuits.template import Placement

Loads = Mapping[tuple[int, int], int]
"""The number of two-qubit gates on each pair of the circuit's qubits, with the lower qubit first."""

# `benchmarks/lattices.py placement` holds the placements that these lead to against those of Qiskit's transpiler.
_WIDTHS = (1500, 15000)  # The second is tried if the first beam dropped some placements and then came to a dead end.
_BEFORE_A_JUMP = 100  # So many are kept before a qubit that may go anywhere.
_PULSES_PER_GATE = 2  # A general rotation between two entangling gates takes two SX.


def place_without_swaps(circuit: QuantumCircuit, lattice: Lattice) -> Placement | None:
    """The circuit on the qubits where it has the fewest errors, or None if its couplings are not found to fit."""
    loads = Counter((min(qubits), max(qubits)) for _, qubits in instructions(circuit) if len(qubits) == 2)
    places = embed(circuit.num_qubits, loads, lattice)
    if places is None:
        return None
    every_qubit = list(range(lattice.calibration.target.num_qubits))
    moved = QuantumCircuit(len(every_qubit))
    for register in circuit.cregs:
        moved.add_register(register)
    moved.compose(circuit, places, inplace=True, copy=False)
    native = in_native_gates(moved, lattice, initial_layout=every_qubit, routing_method="none", optimization_level=1)
    return Placement(native, needs_routing=False)


def embed(qubits: int, loads: Loads, lattice: Lattice) -> list[int] | None:
    """The device's qubit for each of so many, such that every pair of `loads` lies on a working coupler."""
    if qubits > len(lattice.readout):
        return None
    search = _Search(_Pattern(qubits, loads), _Device(lattice))
    for width in _WIDTHS:
        places = search.run(width)
        if len(places):
            return places[0].tolist()
        if search.was_exhaustive:
            break
    return None


def embeddings(qubits: int, loads: Loads, lattice: Lattice) -> Ints:
    """Many (placement, qubit) answers of `embed`, from all over the device."""
    return _Search(_Pattern(qubits, loads), _Device(lattice)).run(_WIDTHS[-1])


class _Pattern:
    """The circuit's couplings as a graph, and the order in which its qubits are placed."""

    def __init__(self, qubits: int, loads: Loads) -> None:
        self.loads: list[dict[int, int]] = [{} for _ in range(qubits)]  # by neighbour
        for (a, b), load in loads.items():
            self.loads[a][b] = self.loads[b][a] = load
        graph = rx.PyGraph()
        graph.add_nodes_from(range(qubits))
        graph.add_edges_from_no_data(sorted(loads))
        never = qubits + 1  # rustworkx's threads would hang in a forked process.
        self.distances = rx.distance_matrix(graph, parallel_threshold=never, null_value=math.inf)
        self._loops_through: list[list[frozenset[int]]] = [[] for _ in range(qubits)]
        for loop in _smallest_loops(graph):
            for qubit in loop:
                self._loops_through[qubit].append(loop)
        self.has_loops = any(self._loops_through)
        self.order = self._in_order()

    def _in_order(self) -> list[int]:
        turn_of: dict[int, int] = {}
        unplaced = set(range(len(self.loads)))
        border: set[int] = set()

        def urgency(qubit: int) -> tuple[float, ...]:
            """First what closes a loop soonest. A dead end comes last, as it may point in any direction."""
            to_close = min((len(loop & unplaced) for loop in self._loops_through[qubit]), default=math.inf)
            latest_neighbour = max(turn_of.get(other, -1) for other in self.loads[qubit])
            is_dead_end = len(self.loads[qubit]) == 1
            return to_close, is_dead_end, -latest_neighbour, qubit

        while unplaced:
            qubit = min(border, key=urgency) if border else max(sorted(unplaced), key=self._merit_as_start)
            turn_of[qubit] = len(turn_of)
            unplaced.remove(qubit)
            border = (border | self.loads[qubit].keys()) & unplaced
        return list(turn_of)

    def _merit_as_start(self, qubit: int) -> tuple[int, ...]:
        """A lattice starts at a busy crossing, and a chain at its busier end."""
        neighbours = len(self.loads[qubit])
        return len(self._loops_through[qubit]), neighbours > 2, neighbours == 1, sum(self.loads[qubit].values())


def _smallest_loops(graph: rx.PyGraph) -> set[frozenset[int]]:
    """The qubits of the shortest loop through each edge that lies on any."""
    bridges = {frozenset(edge) for edge in rx.bridges(graph)}
    loops = set()
    for a, b in list(graph.edge_list()):
        if {a, b} not in bridges:
            graph.remove_edge(a, b)
            loops.add(frozenset(rx.dijkstra_shortest_paths(graph, a, b)[b]))
            graph.add_edge(a, b, None)
    return loops


class _Device:
    """A lattice as arrays over all the device's qubits. What does not work costs infinitely much."""

    def __init__(self, lattice: Lattice) -> None:
        size = max(lattice.readout) + 1
        self.lattice = lattice
        self.working = np.array(sorted(lattice.readout))
        self.readout = np.full(size, np.inf)
        self.pulse = np.zeros(size)
        self.coupler = np.full((size, size), np.inf)
        for qubit, cost in lattice.readout.items():
            self.readout[qubit] = cost
            self.pulse[qubit] = lattice.calibration.value("sx", (qubit,), "error")
            for other in lattice.couplers[qubit].keys() & lattice.readout.keys():
                self.coupler[qubit, other] = lattice.couplers[qubit][other]
        self.degree = np.isfinite(self.coupler).sum(axis=1)
        # A row lists a qubit's neighbours, and is filled up with qubits that have no coupler to it.
        self.neighbours = np.argsort(self.coupler, axis=1, kind="stable")[:, : self.degree.max()]


class _Beam(NamedTuple):
    """Some placements of the qubits whose turn has come."""

    places: Ints  # (placement, qubit of the circuit)
    taken: Bools  # (placement, qubit of the device)
    costs: Floats

    def only(self, rows: Ints) -> "_Beam":
        return _Beam(self.places[rows], self.taken[rows], self.costs[rows])


class _Search:
    def __init__(self, pattern: _Pattern, device: _Device) -> None:
        self.pattern = pattern
        self.device = device
        self.distances = np.array(device.lattice.distances()) if pattern.has_loops else None
        self.was_exhaustive = True

    def run(self, width: int) -> Ints:
        """The placements that a beam of this width finds, the cheapest first."""
        self.was_exhaustive = True
        order = self.pattern.order
        beam = _Beam(np.zeros((1, len(order)), np.int16), np.zeros((1, len(self.device.readout)), bool), np.zeros(1))
        for turn, qubit in enumerate(order):
            beam = self._extend(beam, qubit, set(order[:turn]), width)
            if not len(beam.costs):
                break
        return beam.places[np.argsort(beam.costs, kind="stable")]

    def _extend(self, beam: _Beam, qubit: int, placed: set[int], width: int) -> _Beam:
        device, loads = self.device, self.pattern.loads[qubit]
        partners = sorted(placed & loads.keys())
        if partners:
            options = device.neighbours[beam.places[:, partners[0]]]
        else:
            self.was_exhaustive &= len(beam.costs) <= _BEFORE_A_JUMP
            beam = beam.only(np.argsort(beam.costs, kind="stable")[:_BEFORE_A_JUMP])
            options = np.tile(device.working, (len(beam.costs), 1))
        rows = np.repeat(np.arange(len(options)), options.shape[1])
        spots = options.ravel()
        is_free = ~beam.taken[rows, spots] & (device.degree[spots] >= len(loads))
        rows, spots = rows[is_free], spots[is_free]
        pulses = _PULSES_PER_GATE * sum(loads.values())
        costs = beam.costs[rows] + device.readout[spots] + pulses * device.pulse[spots]
        for partner in partners:
            costs += loads[partner] * device.coupler[beam.places[rows, partner], spots]
        fits = np.isfinite(costs)
        if self.distances is not None:  # A loop can close only if the qubits that still await a neighbour are near.
            waiting = [other for other in placed if not placed.issuperset(self.pattern.loads[other])]
            for other in waiting:
                fits &= self.distances[beam.places[rows, other], spots] <= self.pattern.distances[qubit, other]
        chosen = np.flatnonzero(fits)
        if len(chosen) > width:
            self.was_exhaustive = False
            chosen = chosen[_best_at_each_spot(spots[chosen], costs[chosen], width)]
        longer = beam.only(rows[chosen])._replace(costs=costs[chosen])
        longer.places[:, qubit] = spots[chosen]
        longer.taken[np.arange(len(chosen)), spots[chosen]] = True
        return longer


def _best_at_each_spot(spots: Ints, costs: Floats, count: int) -> Ints:
    """The cheapest placement that ends at each spot, then the next cheapest at each, and so on.

    The cheapest of all would crowd into one good corner of the device, where the rest of the circuit may not fit.
    """
    by_spot = np.lexsort((costs, spots))
    first_at_spot = np.searchsorted(spots[by_spot], spots[by_spot])
    ranks = np.arange(len(spots)) - first_at_spot
    return by_spot[np.argsort(ranks, kind="stable")[:count]]
