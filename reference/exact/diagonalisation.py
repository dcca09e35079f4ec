"""Exact diagonalisation. It never sees the Trotter schedule, and so checks it."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from opspread.base.arrays import Floats, Ints, Numbers
from opspread.base.limits import check_phases, require_memory
from opspread.base.progress import progress_bar
from opspread.model.chains import terms_of
from opspread.model.floquet import Floquet
from opspread.model.gates import Gate, fuse
from opspread.model.paulis import PauliSum, X, Y, Z, conserves_total_z
from opspread.model.problem import Problem
from opspread.model.results import Observables, Settings
from opspread.model.supports import all_supports, marginals
from opspread.reference.exact.sectors import SectorMatrix, sector_states
from opspread.reference.mps.truncation import eigh
from opspread.reference.solution import Solution

_TOO_LONG = 40  # From this many sites on, not even the cost is worth estimating.


class Diagonalisation:
    """One problem, with what it will cost known before anything is built."""

    approximate = False

    def __init__(self, problem: Problem, extras: frozenset[str]) -> None:
        self.problem, self.extras = problem, extras
        self.memory = self.seconds = math.inf
        if problem.sites < _TOO_LONG:
            self.conserved = problem.model_conserves_total_z()
            self._estimate()

    def _estimate(self) -> None:
        sites, model, operator = self.problem.sites, self.problem.model, self.problem.operator
        sizes = [math.comb(sites, ones) for ones in range(sites + 1)] if self.conserved else [2**sites]
        flips = 0 if conserves_total_z(operator) else max(sum(p != Z for _, p in string) for string in operator)
        elements = sum(m * n for a, m in enumerate(sizes) for b, n in enumerate(sizes) if abs(a - b) <= flips)
        largest = max(sizes)
        real = not isinstance(model, Floquet) and _is_real(terms_of(model)) and _is_real(operator)
        word, products = (8, 1) if real else (16, 4)
        self.memory = word * (sum(n * n for n in sizes) + elements + 5 * largest**2) + 8 * elements
        per_time = products * 4 * elements * largest / 5e10 + 1e-8 * elements
        if self.extras & {"entropy", "renyi2"}:
            side = math.comb(sites, sites // 2) if self.conserved and not flips else 2**sites
            self.memory += 48 * side**2
            per_time += side**3 / 1e9 + 1e-7 * sites * side**2
        per_time += 3e-8 * 4**sites * ("magic" in self.extras)
        start = products * sum(n**3 for n in sizes) / (2e8 if isinstance(model, Floquet) else 5e9)
        self.seconds = start + per_time * len(self.problem.times)

    def settings(self) -> Settings:
        return {"method": "ed"}

    def check_memory(self) -> None:
        what = f"Exact diagonalisation of {self.problem.sites} sites"
        require_memory(self.memory, what, "Use the MPS method instead.")

    def solve(self, *, progress: bool) -> Solution:
        problem, sites = self.problem, self.problem.sites
        self.check_memory()
        with progress_bar("ED", len(problem.times), show=progress) as report:
            sectors = sector_states(sites, conserved=self.conserved)
            energies, vectors = zip(*_eigensystems(problem, sectors), strict=True)
            check_phases(max(np.abs(each).max() for each in energies), problem.times.max())
            operator = _sparse_sum(problem.amplitudes, sites)
            rotated = {}  # the blocks of O between eigenstates
            for a, rows in enumerate(sectors):
                for b, columns in enumerate(sectors):
                    if (block := operator[rows][:, columns]).count_nonzero():
                        rotated[a, b] = vectors[a].conj().T @ (block @ vectors[b])
            matrix = SectorMatrix(sites, sectors, list(rotated))
            supports, entries = all_supports(sites), operator.tocoo()
            initial = entries.data.real + entries.data.imag
            rows_of_times = []
            for time in problem.times:
                for (a, b), block in rotated.items():
                    phases = np.exp(1j * time * energies[a]), np.exp(-1j * time * energies[b])
                    _evolve(block, phases, (vectors[a], vectors[b]), out=matrix.blocks[a, b])
                weights = matrix.support_weights()
                row = marginals(supports, weights / weights.sum(), range(sites), sites)
                row = replace(row, autocorrelation=initial @ matrix.at(entries.row, entries.col) / 2**sites)
                rows_of_times.append(self._with_costly_extras(row, matrix))
                report(len(rows_of_times))
        return Solution(observables=Observables.stack(rows_of_times))

    def _with_costly_extras(self, row: Observables, matrix: SectorMatrix) -> Observables:
        if self.extras & {"entropy", "renyi2"}:
            row = row.with_entropies(matrix.schmidt_weights(cut) for cut in range(1, matrix.sites))
        if "magic" in self.extras:
            purity = sum(weights @ weights for _, weights in matrix.pauli_weights())
            row = replace(row, magic=max(0.0, -math.log(purity)))
        return row


def _evolve(block: Numbers, phases: tuple[Numbers, Numbers], vectors: tuple[Numbers, Numbers], out: Floats) -> None:
    """Write Re O(t) + Im O(t) of one block; two real products where everything is real."""
    left, right = phases
    if np.iscomplexobj(block):
        evolved = (vectors[0] * left) @ block @ (vectors[1].conj() * right).T
        np.add(evolved.real, evolved.imag, out=out)
        return
    mixed = np.array([right.real + right.imag, right.real - right.imag])
    np.matmul(np.array([left.real, left.imag]).T, mixed, out=out)  # cos + sin of each phase difference
    out *= block
    np.matmul(vectors[0] @ out, vectors[1].T, out=out)


def _eigensystems(problem: Problem, sectors: list[Ints]) -> list[tuple[Floats, Numbers]]:
    model = problem.model
    if not isinstance(model, Floquet):
        hamiltonian = _sparse_sum(terms_of(model), model.sites)
        return [eigh(hamiltonian[states][:, states].toarray()) for states in sectors]
    gates = [_sparse_gate(gate, model.sites) for gate in fuse(model.gates)]
    systems = []
    for states in sectors:
        period = np.eye(len(states), dtype=complex)
        for gate in gates:
            period = gate[states][:, states] @ period
        triangle, basis = scipy.linalg.schur(period, output="complex")  # diagonal, as the period is unitary
        systems.append((np.angle(triangle.diagonal()), basis))
    return systems


def _is_real(terms: PauliSum) -> bool:
    return all(sum(pauli == Y for _, pauli in string) % 2 == 0 for string in terms)


def _sparse_sum(terms: PauliSum, sites: int) -> csr_array:
    states = np.arange(2**sites)
    total = csr_array((len(states), len(states)))
    for string, value in terms.items():
        flips = sum(1 << site for site, pauli in string if pauli != Z)
        signs = sum(1 << site for site, pauli in string if pauli != X)
        phase = (1, 1j, -1, -1j)[(flips & signs).bit_count() % 4]  # Y = iXZ
        entries = value * phase * (-1.0) ** np.bitwise_count(states & signs)
        total = total + csr_array((entries, (states ^ flips, states)), shape=total.shape)
    return total


def _sparse_gate(gate: Gate, sites: int) -> csr_array:
    states = np.arange(2**sites)
    bits = all_supports(len(gate.sites)) @ (1 << np.array(gate.sites[::-1]))  # of each local state
    local = (states[:, None] & bits[-1] == bits).argmax(axis=1)
    rows = states & ~bits[-1] | bits[:, None]
    columns = np.broadcast_to(states, rows.shape)
    return csr_array((gate.matrix[:, local].ravel(), (rows.ravel(), columns.ravel())), shape=(len(states),) * 2)
