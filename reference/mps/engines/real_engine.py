"""The tuned engine without symmetry: one real sector, in (left bond, Pauli, right bond) tensors."""

import numpy as np

from opspread.base.arrays import Ints, Numbers
from opspread.model.gates import SWAP, Gate
from opspread.reference.mps.cuts.blocks import Block, Sector
from opspread.reference.mps.cuts.orthonormal import orthonormalise_by_reflections
from opspread.reference.mps.cuts.splitting import normalise
from opspread.reference.mps.cuts.subspaces import iterate, project
from opspread.reference.mps.engines.tebd import Cut, Tebd
from opspread.reference.mps.tensors import Tensors, in_bases, left_grams, schmidt_basis
from opspread.reference.mps.truncation import Limits

_SWAPPED_PAIRS = np.arange(16).reshape(4, 4).T.ravel()


class RealEngine(Tebd):
    # `benchmarks/solvers.py no_symmetry` checks the speed that these give.
    wide_bond = 24
    widening_bond = 24

    def __init__(self, tensors: Tensors, limits: Limits) -> None:
        super().__init__(tensors, limits)
        bases, spectra = zip(*map(schmidt_basis, left_grams(tensors)), strict=True)
        self.tensors = [in_bases(tensor, bases[site], bases[site + 1]) for site, tensor in enumerate(tensors)]
        self.grams = [np.diag(spectrum) for spectrum in spectra]
        self.sizes = [np.array([bond]) for bond in self.bonds]

    def real_tensors(self) -> Tensors:
        return [np.asarray(tensor, float) for tensor in self.tensors]

    def _rotate(self, site: int, gate: Gate) -> Numbers:
        tensor = self.tensors[site]
        return np.asarray(gate.transfer, tensor.dtype) @ tensor

    def _blocks(self, site: int, gate: Gate, gram: Numbers, *, single: bool = False) -> list[Block]:
        precision: type = np.float32 if single else np.float64
        bond = self.bonds[site + 1]
        left: Numbers = np.asarray(self.tensors[site], precision).reshape(-1, bond)
        right: Numbers = np.asarray(self.tensors[site + 1], precision).reshape(bond, -1)
        gram = np.asarray(gram, precision)
        theta = (left @ right).reshape(len(gram), 16, -1)  # (left bond, both sites, right bond)
        if gate.matrix is SWAP:
            theta = theta.take(_SWAPPED_PAIRS, axis=1)
        else:
            theta = np.asarray(gate.transfer, precision) @ theta

        def weigh(matrix: Numbers) -> Numbers:
            by_left_bond = matrix.reshape(len(gram), -1)  # (left bond, site · columns)
            return (gram @ by_left_bond).reshape(matrix.shape)

        return [Block(theta.reshape(len(left), -1), weigh)]

    def _variational_cut(self, site: int, gate: Gate, *, single: bool, turn: int) -> Cut:
        [block] = self._blocks(site, gate, self.grams[site], single=single)
        theta = block.theta
        old_left = self.tensors[site].reshape(len(theta), -1)  # (left bond · site, bond)
        if self.bonds[site + 1] < self.wide_bond:
            return self._narrow_variational_cut(site, block, old_left)
        start = np.asarray(old_left[:, : min(theta.shape)], theta.dtype)
        sector, lost = project(block, iterate(block, start), turn)
        return self._assemble(site, normalise([sector], lost))

    def _narrow_variational_cut(self, site: int, block: Block, old_left: Numbers) -> Cut:
        """The same cut in the fewest calls, which take most of the time on a narrow bond. Its loss is exact."""
        theta, weigh = block
        weighted = weigh(theta)
        right = orthonormalise_by_reflections(old_left.T @ weighted)  # (bond, site · right bond)
        left = theta @ right.T / np.sqrt(np.vdot(theta, weighted))  # (left bond · site, bond)
        gram = left.T @ weigh(left)
        weights = gram.diagonal()
        return Cut(*self._pack(site, [Sector(left, right, gram)]), len(gram), 1 - weights.sum(), weights.min())

    def _right_vectors(self, site: int, right: Numbers, sizes: Ints) -> list[Numbers]:
        return [right.reshape(len(right), -1)]

    def _pack(self, site: int, sectors: list[Sector]) -> tuple[Numbers, Numbers, Numbers, Ints]:
        left, right, gram = map(np.ascontiguousarray, sectors[0])
        bond = len(right)
        return left.reshape(-1, 4, bond), right.reshape(bond, 4, -1), gram, np.array([bond])
