"""The random models on which `windows.py` looks for far resonances, and the exact means of the free ones."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

FIELDS = ("uniform", "binary", "quasiperiodic")
KINDS = ("delta 0.01", "delta 0.1", "delta 1", "complex", "next-nearest", "anisotropic", "ising", "tilted", "circuit")


class Case(NamedTuple):
    model: SparsePauliOp | QuantumCircuit
    operator: str
    times: list[float]


def draw_fields(pattern, sites, rng):
    if pattern == "uniform":
        return rng.uniform(3, 10) * rng.uniform(-1, 1, sites)
    if pattern == "binary":
        return rng.uniform(1.5, 5) * rng.choice([-1, 1], sites)
    return rng.uniform(2, 6) * np.cos(np.pi * (np.sqrt(5) - 1) * np.arange(sites) + rng.uniform(0, 2 * np.pi))


def hamiltonian(fields, bonds, axis="Z"):
    """`bonds` maps two letters, with any I between them, to the coefficient of every bond or of each."""
    sites = len(fields)
    terms = [(axis, [site], field / 2) for site, field in enumerate(fields)]
    for letters, values in bonds.items():
        for site, value in enumerate(np.broadcast_to(values, sites + 1 - len(letters))):
            terms.append((letters, range(site, site + len(letters)), value))
    return SparsePauliOp.from_sparse_list(terms, sites)


def free_chain(seed, number, sites=24):
    """An XX chain, with Z at the end or in the bulk, and its exact (time, 2) mean length and mass."""
    rng = np.random.default_rng([seed, number])
    fields = draw_fields(FIELDS[number % 3], sites, rng)
    start = int(rng.integers(sites // 3, 2 * sites // 3)) if number % 2 else 0
    times = [1e2, 1e3, 1e4, 1e5, 1e6]

    # The two ends of a string move as independent particles.
    energies, modes = np.linalg.eigh(np.diag(fields) + (np.eye(sites, k=1) + np.eye(sites, k=-1)) / 2)
    end = np.abs((modes[start] * np.exp(1j * np.outer(times, energies))) @ modes.T) ** 2
    one, other = np.indices((sites, sites))
    means = np.einsum("ti,tj,mij->tm", end, end, [np.maximum(one, other) + 1, abs(one - other) + 1])
    return Case(hamiltonian(fields, {"XX": 0.25, "YY": 0.25}), f"Z{start + 1}", times), means


def interacting_chain(kind, seed, number):
    """A model that is short enough to diagonalise whole. Every other one has mirrored fields, so its ends resonate."""
    rng = np.random.default_rng([seed, KINDS.index(kind), number])
    sites = 10 if kind in ("anisotropic", "ising", "tilted", "circuit") else 11
    if number % 2:
        half = np.append(0, rng.uniform(1, 2.5) * rng.uniform(1, 1.6, 5) * rng.choice([-1, 1], 5))
        fields = half[np.minimum(np.arange(sites), np.arange(sites)[::-1])]
    else:
        fields = 1.5 * draw_fields(FIELDS[number % 3], sites, rng)
    operator = str(rng.choice(["Z1", "Z1", "X1", "Z2", "Z3 Z4", "Z1 + 0.5 X2", "Z5"]))
    delta = float(kind.split()[1]) if kind.startswith("delta") else rng.choice([0.001, 0.03, 0.3])
    bonds = {"XX": 0.25, "YY": 0.25, "ZZ": delta / 4}
    if kind == "complex":
        hopping = rng.uniform(0.1, 0.3, sites - 1) * np.exp(2j * np.pi * rng.random(sites - 1))
        bonds |= {"XX": hopping.real, "YY": hopping.real, "XY": hopping.imag, "YX": -hopping.imag}
    elif kind == "next-nearest":
        bonds |= {"XIX": 0.03, "YIY": 0.03}
    elif kind == "anisotropic":
        bonds |= {"XX": 0.35, "YY": 0.15}
    elif kind == "tilted":
        bonds |= {"X": 0.05}
    model = hamiltonian(fields, bonds)
    if kind == "ising":
        model = hamiltonian(fields, {"ZZ": 0.4, "XX": delta / 4}, axis="X")
    elif kind == "circuit":
        model = brickwork(fields, delta, step=0.6)
    return Case(model, operator, [1e2, 1e4, 1e6])


def brickwork(fields, delta, step):
    circuit = QuantumCircuit(len(fields))
    for site, field in enumerate(fields):
        circuit.rz(field * step, site)
    for site in [*range(0, len(fields) - 1, 2), *range(1, len(fields) - 1, 2)]:
        circuit.rxx(step / 2, site, site + 1)
        circuit.ryy(step / 2, site, site + 1)
        circuit.rzz(delta * step / 2, site, site + 1)
    return circuit
