"""The tuned engine without symmetry: one real sector."""

import numpy as np

from opspread.base.arrays import Numbers
from opspread.model.gates import SWAP, Gate
from opspread.reference.mps.subspaces import Block, Sector, by_reflections, iterated, projected
from opspread.reference.mps.tebd import Cut, Outcome, Tebd
from opspread.reference.mps.tensors import Tensors, in_bases, left_grams, schmidt_basis
from opspread.reference.mps.truncation import Limits

_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()


class RealEngine(Tebd):
    wide_bond, widening_bond = 24, 24

    def __init__(self, tensors: Tensors, limits: Limits) -> None:
        super().__init__(tensors, limits)
        bases, spectra = zip(*(schmidt_basis(gram) for gram in left_grams(tensors)), strict=True)
        self.tensors = [in_bases(tensor, *bases[site : site + 2]) for site, tensor in enumerate(tensors)]
        self.grams = [np.diag(spectrum) for spectrum in spectra]
        self.sizes = [np.array([bond]) for bond in self.bonds]

    def real_tensors(self) -> Tensors:
        return [np.asarray(tensor, float) for tensor in self.tensors]

    def _rotated(self, site: int, gate: Gate) -> Numbers:
        return np.asarray(gate.transfer, self.tensors[site].dtype) @ self.tensors[site]

    def _blocks(self, site: int, gate: Gate, gram: Numbers, *, single: bool = False) -> list[Block]:
        arrays = (*self.tensors[site : site + 2], gram, gate.transfer)
        left, right, gram, transfer = (np.asarray(array, np.float32 if single else float) for array in arrays)
        left, right = left.reshape(-1, len(right)), right.reshape(len(right), -1)
        theta = (left @ right).reshape(len(gram), 16, -1)  # (bond, both sites, bond)
        theta = theta.take(_SWAPPED, axis=1) if gate.matrix is SWAP else transfer @ theta

        def weigh(matrix: Numbers) -> Numbers:
            return (gram @ matrix.reshape(len(gram), -1)).reshape(matrix.shape)

        return [Block(theta.reshape(len(left), -1), weigh)]

    def _variational_cut(self, site: int, gate: Gate, *, single: bool, turn: int) -> Outcome:
        [block] = self._blocks(site, gate, self.grams[site], single=single)
        theta, weigh = block
        old = self.tensors[site].reshape(len(theta), -1)
        if old.shape[1] >= self.wide_bond:
            start = np.asarray(old[:, : min(theta.shape)], theta.dtype)
            sector, lost = projected(block, iterated(block, start), turn)
            return self._normalised(site, [sector], lost)
        weighted = weigh(theta)
        basis = by_reflections(old.T @ weighted).T
        left = theta @ basis / np.sqrt(np.vdot(theta, weighted))
        middle = left.T @ weigh(left)
        weights = middle.diagonal().real
        return self._assembled(site, [Sector(left, basis.T, middle)]), len(middle), 1 - weights.sum(), weights.min()

    def _right_vectors(self, site: int, cut: Cut) -> list[Numbers]:
        return [cut[1].reshape(len(cut[1]), -1)]

    def _assembled(self, site: int, sectors: list[Sector]) -> Cut:
        left, right, gram = map(np.ascontiguousarray, sectors[0])
        bond = len(right)
        return left.reshape(-1, 4, bond), right.reshape(bond, 4, -1), gram, np.array([bond])
