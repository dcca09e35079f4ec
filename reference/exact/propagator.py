"""O(t) on a patch at any time, from the eigenvectors of its Hamiltonian or of its period."""

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from opspread.base import interrupts
from opspread.base.arrays import Floats, Ints, Numbers
from opspread.base.limits import check_phases
from opspread.model.gates import Gate
from opspread.reference.exact.patch import Patch, inverse, sparse_gate, sparse_sum
from opspread.reference.exact.sectors import SectorMatrix, sector_states
from opspread.reference.mps.truncation import eigh

_NEGLIGIBLE = 1e-12  # In single precision, products of smaller numbers underflow, which some processors take slowly.


class Propagator:
    """`single` takes the matrix products in single precision, and `rough` finds the eigenvectors in it too.

    Energies and phases are always double. So `single` errs by about 1e-6 at any time, and `rough` up to `is_early`.
    """

    def __init__(self, patch: Patch, *, single: bool, rough: bool) -> None:
        self.patch, self.single, self.rough = patch, single, rough
        self.sectors = sector_states(patch.size, conserved=patch.conserves_total_z)
        self.energies, self.vectors = self._eigensystems()
        self.operator = sparse_sum(patch.operator, patch.size)
        self.rotated = self._between_eigenstates(self._after(inverse(patch.opening()), self.vectors))
        self._matrix = SectorMatrix(patch.size, self.sectors, list(self.rotated), np.float32 if single else np.float64)

    def check_phases(self, last_time: float) -> None:
        check_phases(max(np.abs(each).max() for each in self.energies), self.patch.ending(last_time)[0])

    def at(self, time: float) -> SectorMatrix:
        """O(time), in a matrix that the next call overwrites."""
        duration, closing = self.patch.ending(time)
        vectors = self._after(closing, self.vectors)
        phases = [self._rounded(np.exp(1j * duration * energies)) for energies in self.energies]
        for (a, b), block in self.rotated.items():
            interrupts.check()
            _evolve(block, (phases[a], phases[b].conj()), (vectors[a], vectors[b]), out=self._matrix.blocks[a, b])
        return self._matrix

    def applied(self, vectors: Numbers, periods: int) -> Numbers:
        """O after so many whole periods, times (state, column) vectors. For few columns it is far cheaper than `at`."""
        result = np.zeros(vectors.shape, complex)
        for (a, b), block in self.rotated.items():
            left, right = (np.exp(1j * periods * self.energies[each])[:, None] for each in (a, b))
            inner = (right * (self._rounded(vectors[self.sectors[b]]).conj().T @ self.vectors[b]).T).conj()
            result[self.sectors[a]] += self.vectors[a] @ self._rounded(left * (block @ self._rounded(inner)))
        return result

    def _eigensystems(self) -> tuple[list[Floats], list[Numbers]]:
        patch, energies, vectors = self.patch, [], []
        hamiltonian = sparse_sum(patch.terms if patch.period is None else {}, patch.size)
        gates = [sparse_gate(gate, patch.size) for gate in patch.period or []]
        for states in self.sectors:
            interrupts.check()
            if patch.period is None:
                block = hamiltonian[states][:, states]
                values, basis = (self.rough and _in_single_precision(block)) or eigh(block.toarray())
            else:
                period = _product(gates, states, np.eye(len(states), dtype=complex))
                values, basis = (self.single and _by_hermitian_part(period)) or _by_schur(period)
            energies.append(values)
            vectors.append(self._rounded(basis))
        return energies, vectors

    def _between_eigenstates(self, vectors: list[Numbers]) -> dict[tuple[int, int], Numbers]:
        """The blocks of O that are not zero, by their two sectors."""
        ends = np.bitwise_count(self.operator.nonzero()) * (len(self.sectors) > 1)
        blocks = {}
        for a, b in np.unique(ends, axis=1).T.tolist():
            block = self.operator[self.sectors[a]][:, self.sectors[b]]
            if a == b and np.count_nonzero(block.diagonal()) == block.count_nonzero():
                blocks[a, b] = self._rounded(_rotated_diagonal(self._rounded(block.diagonal().real), vectors[a]))
            else:
                blocks[a, b] = self._rounded(vectors[a].conj().T @ (self._rounded(block) @ vectors[b]))
        return blocks

    def _after(self, gates: list[Gate], vectors: list[Numbers]) -> list[Numbers]:
        matrices = [self._rounded(sparse_gate(gate, self.patch.size)) for gate in gates]
        return [_product(matrices, states, basis) for states, basis in zip(self.sectors, vectors, strict=True)]

    def _rounded(self, array: Numbers) -> Numbers:
        if not self.single:
            return array
        array = array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
        if isinstance(array, np.ndarray):
            array[np.abs(array) < _NEGLIGIBLE] = 0
        return array


def _product(gates: list[Numbers], states: Ints, matrix: Numbers) -> Numbers:
    """The sparse gates, within one sector, applied to a matrix."""
    for gate in gates:
        matrix = gate[states][:, states] @ matrix
    return matrix


def _rotated_diagonal(diagonal: Numbers, vectors: Numbers) -> Numbers:
    """V† diag V, as a square plus a constant. For one Z that takes half the rows, and half the products with them."""
    least = diagonal.min()
    root = vectors[diagonal > least] * np.sqrt(diagonal[diagonal > least] - least)[:, None]
    square = root.conj().T @ root
    square.flat[:: len(square) + 1] += least
    return square


def is_early(patch: Patch, time: float) -> bool:
    """Whether rounding the Hamiltonian to single precision turns no phase by over 0.002 within `time`."""
    return patch.period is None and time * sum(map(abs, patch.terms.values())) < 3e4


def _in_single_precision(hamiltonian: csr_array) -> tuple[Floats, Numbers] | None:
    """Twice as fast. The energies are then taken in double precision, where the vectors' errors enter squared."""
    scaled = hamiltonian / (abs(hamiltonian).max() or 1)
    matrix = scaled.astype(np.complex64 if np.iscomplexobj(scaled) else np.float32).toarray(order="F")
    try:
        basis = scipy.linalg.eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)[1]
    except np.linalg.LinAlgError:
        return None
    double = basis.astype(hamiltonian.dtype, order="C")
    energies = np.einsum("sv,sv->v", double.conj(), hamiltonian @ double) / np.einsum("sv,sv->v", double.conj(), double)
    return energies.real, basis


def _by_schur(unitary: Numbers) -> tuple[Floats, Numbers]:
    triangle, basis = scipy.linalg.schur(unitary, output="complex")  # The triangle of a unitary is diagonal.
    return np.angle(triangle.diagonal()), basis


def _by_hermitian_part(unitary: Numbers) -> tuple[Floats, Numbers] | None:
    """Several times faster than `_by_schur`, and None in the rare case that two phases look alike to it."""
    turned = unitary * np.exp(0.4j)  # Unturned, the pairs of opposite phases that symmetry makes would look alike.
    basis = eigh(turned + turned.conj().T)[1]
    moved = unitary @ basis
    values = np.einsum("sv,sv->v", basis.conj(), moved)
    return (np.angle(values), basis) if np.abs(moved - basis * values).max() < 1e-7 else None


def _evolve(block: Numbers, phases: tuple[Numbers, Numbers], vectors: tuple[Numbers, Numbers], out: Numbers) -> None:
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
