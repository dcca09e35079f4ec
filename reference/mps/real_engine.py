"""The tuned engine without symmetry: one real sector."""

import numpy as np

from opspread.base.arrays import Floats, Numbers
from opspread.model.gates import Gate
from opspread.reference.mps.tebd import Cut, Tebd
from opspread.reference.mps.tensors import Tensors, in_bases, left_grams, schmidt_basis
from opspread.reference.mps.truncation import Limits


class RealEngine(Tebd):
    def __init__(self, tensors: Tensors, limits: Limits) -> None:
        super().__init__(tensors, limits)
        bases, spectra = zip(*(schmidt_basis(gram) for gram in left_grams(tensors)), strict=True)
        self.tensors = [in_bases(tensor, *bases[site : site + 2]) for site, tensor in enumerate(tensors)]
        self.grams = [np.diag(spectrum) for spectrum in spectra]
        self.sizes = [np.array([bond]) for bond in self.bonds]

    def real_tensors(self) -> Tensors:
        return [tensor.real for tensor in self.tensors]

    def _rotated(self, site: int, gate: Gate) -> Numbers:
        return gate.transfer @ self.tensors[site]

    def _blocks(self, site: int, gate: Gate, gram: Numbers) -> list[tuple[Numbers, Numbers]]:
        left, right = self.tensors[site : site + 2]
        pair = left.reshape(-1, len(right)) @ right.reshape(len(right), -1)
        theta = gate.transfer @ pair.reshape(len(left), 16, -1)  # (bond, both sites, bond)
        return [(theta.reshape(pair.shape), (gram @ theta.reshape(len(left), -1)).reshape(pair.shape))]

    def _variational_cut(self, site: int, gate: Gate) -> tuple[Cut, int, float, float]:
        gram = self.grams[site]
        [(theta, weighted)] = self._blocks(site, gate, gram)
        basis = np.linalg.qr(weighted.T @ self.tensors[site].reshape(len(theta), -1))[0]
        left, right = theta @ basis / np.sqrt(np.vdot(theta, weighted)), basis.T.copy()
        middle = left.T @ (gram @ left.reshape(len(gram), -1)).reshape(left.shape)
        weights = middle.diagonal().real
        return _shaped(left, right, middle), len(right), 1 - weights.sum(), weights.min()

    def _assembled(self, site: int, sectors: list[tuple[Numbers, Numbers, Floats]]) -> Cut:
        [(left, right, weights)] = sectors
        return _shaped(left, right, np.diag(weights))


def _shaped(left: Numbers, right: Numbers, gram: Numbers) -> Cut:
    bond = len(right)
    return left.reshape(-1, 4, bond), right.reshape(bond, 4, -1), gram, np.array([bond])
