"""Models on lattices."""

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap


def square(rows, columns):
    """The bonds of a square lattice whose sites count along its rows."""
    return sorted(rx.generators.grid_graph(rows, columns).edge_list())


def heavy_hex(distance):
    return sorted({tuple(sorted(edge)) for edge in CouplingMap.from_heavy_hex(distance).get_edges()})


def shuffled(bonds, seed):
    return [bonds[index] for index in np.random.default_rng(seed).permutation(len(bonds))]


def kicked_ising(bonds, kick=0.9, coupling=0.7, *, with_cx=False):
    period = QuantumCircuit(int(np.max(bonds)) + 1)
    period.rx(kick, period.qubits)
    for a, b in bonds:
        if with_cx:
            period.cx(a, b)
            period.rz(coupling, b)
            period.cx(a, b)
        else:
            period.rzz(coupling, a, b)
    return period


def ising(bonds, field=0.8):
    sites = int(np.max(bonds)) + 1
    terms = [("ZZ", bond, 1 + 0.1 * number) for number, bond in enumerate(bonds)]
    return SparsePauliOp.from_sparse_list(terms + [("X", [site], field) for site in range(sites)], sites)
