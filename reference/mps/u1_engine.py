"""The tuned engine where model and operator conserve total Z. `u1_kernel` describes its tensors."""

import sys
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from numba.core import event

from opspread.base.arrays import Complexes, Floats, Ints, Numbers
from opspread.model.gates import Gate
from opspread.reference.mps import u1_kernel as kernel
from opspread.reference.mps.tebd import Cut, Tebd
from opspread.reference.mps.tensors import Tensors, in_bases, left_grams, schmidt_basis
from opspread.reference.mps.truncation import Limits
from opspread.reference.mps.u1_kernel import CHARGES

# Columns: I, Z, σ⁺ and σ⁻ in the basis I, X, Y, Z.
_STATES = np.array([[1, 0, 0, 0], [0, 0, 1, 1], [0, 0, 1j, -1j], [0, 1, 0, 0]]) / np.sqrt([1, 1, 2, 2])
_BASES = {1: _STATES, 2: np.kron(_STATES, _STATES)}


class U1Engine(Tebd):
    def __init__(self, tensors: Tensors, limits: Limits) -> None:
        super().__init__(tensors, limits)
        self._transfers: WeakKeyDictionary[Gate, Complexes] = WeakKeyDictionary()
        bonds = [_sectors(*bond) for bond in zip(_charge_operators(tensors), left_grams(tensors), strict=True)]
        self.sizes = [np.array([len(weights) for _, weights in bond]) for bond in bonds]
        self.grams = [_diagonal([weights for _, weights in bond]) for bond in bonds]
        self.tensors = []
        for site, tensor in enumerate(tensors):
            before, after = self.sizes[site : site + 2]
            bases = (np.hstack([basis for basis, _ in bond]) for bond in bonds[site : site + 2])
            full, packed = _STATES.conj().T @ in_bases(tensor, *bases), kernel.blank(before, after)
            for state, rows, columns, width in _windows(before, after):
                packed[state, rows, :width] = full[rows, state, columns]
            self.tensors.append(packed)
        if not kernel.variational_cut.signatures:
            _load_kernel()

    def real_tensors(self) -> Tensors:
        """Each charged bond vector and its conjugate give way to √2 times its real and imaginary part."""
        tensors = []
        for packed, (before, after) in zip(self.tensors, pairwise(self.sizes), strict=True):
            full = np.zeros((before.sum(), 4, after.sum()), complex)
            for state, rows, columns, width in _windows(before, after):
                full[rows, state, columns] = packed[state, rows, :width]
            full[: before[0], :, after[0] :] *= np.sqrt(2)
            full[before[0] :, :, : after[0]] *= np.sqrt(2)
            full = _STATES @ np.dstack([full, 1j * full[:, :, after[0] :]])
            tensors.append(np.concatenate([full.real, full[before[0] :].imag]))
        return tensors

    def _transfer(self, gate: Gate) -> Complexes:
        transfer = self._transfers.get(gate)
        if transfer is None:
            basis = _BASES[len(gate.sites)]
            transfer = self._transfers[gate] = basis.conj().T @ gate.transfer @ basis
        return transfer

    def _rotated(self, site: int, gate: Gate) -> Numbers:
        return self.tensors[site] * self._transfer(gate).diagonal()[:, None, None]

    def _variational_cut(self, site: int, gate: Gate) -> tuple[Cut, int, float, float]:
        left, right = self.tensors[site : site + 2]
        return kernel.variational_cut(left, right, self.grams[site], self._around(site), self._transfer(gate))

    def _blocks(self, site: int, gate: Gate, gram: Numbers) -> list[tuple[Numbers, Numbers]]:
        left, right = self.tensors[site : site + 2]
        real, blocks, _, _ = kernel.blocks_after_gate(left, right, self._around(site), self._transfer(gate))
        before = self.sizes[site]
        charged = [(block, kernel.weigh(block, gram, before, q)) for q, block in enumerate(blocks, 1)]
        return [(real, kernel.weigh_real(real, gram, before)), *charged]

    def _assembled(self, site: int, sectors: list[tuple[Numbers, Numbers, Floats]]) -> Cut:
        while len(sectors[-1][2]) == 0:
            sectors = sectors[:-1]
        before, _, after = self._around(site)
        middle = np.array([len(weights) for _, _, weights in sectors])
        left, right = kernel.blank(before, middle), kernel.blank(middle, after)
        kernel.store_real(left, right, (before, middle, after), *sectors[0][:2])
        for q, (first, second, _) in enumerate(sectors[1:], 1):
            kernel.store(left, right, (before, middle, after), q, first, second)
        return left, right, _diagonal([weights for _, _, weights in sectors]), middle

    def _around(self, site: int) -> tuple[Ints, Ints, Ints]:
        return self.sizes[site], self.sizes[site + 1], self.sizes[site + 2]


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells the user that the kernel is being compiled, which would otherwise look like a hang."""

    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            print(
                "Compiling the MPS kernel. This takes half a minute, and is then cached.", file=sys.stderr, flush=True
            )
        self.said = True

    def on_end(self, _: object) -> None:
        pass


def _load_kernel() -> None:
    one = np.ones(1, np.int64)
    tensor = kernel.blank(one, one)
    tensor[0] = 1
    with event.install_listener("numba:compile", _Notice()):
        kernel.variational_cut(tensor, tensor, tensor[0], (one, one, one), np.eye(16, dtype=complex))


def _charge_operators(tensors: Tensors) -> list[Complexes]:
    """For each bond, the charge of the sites to its right, as a matrix on the bond."""
    local = (_STATES * CHARGES) @ _STATES.conj().T
    operators = [np.zeros((1, 1), complex)]
    for tensor in reversed(tensors):
        charged = local @ tensor + tensor @ operators[-1]
        operators.append(np.tensordot(charged, tensor, axes=((1, 2), (1, 2))))
    return operators[::-1]


def _sectors(charge: Complexes, gram: Floats) -> list[tuple[Numbers, Floats]]:
    """The Schmidt basis and weights of a bond for each charge q >= 0; the basis of charge 0 is real."""
    values, vectors = np.linalg.eigh(charge)
    squares, real_vectors = np.linalg.eigh((charge @ charge).real)
    spans = [real_vectors[:, squares < 0.5]]
    spans += [vectors[:, values.round() == q] for q in range(1, round(values.max()) + 1)]
    rotations = [schmidt_basis(span.conj().T @ gram @ span) for span in spans]
    return [(span @ rotation, weights) for span, (rotation, weights) in zip(spans, rotations, strict=True)]


def _windows(before: Ints, after: Ints) -> list[tuple[int, slice, slice, int]]:
    """Each block of a tensor: its site state, its rows, its columns, and the number of those."""
    rows, columns = ([slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))] for sizes in (before, after))
    return [
        (state, rows[outer], columns[inner], after[inner])
        for outer in range(len(before))
        for state, inner in enumerate(outer - CHARGES)
        if 0 <= inner < len(after)
    ]


def _diagonal(spectra: list[Floats]) -> Complexes:
    weights = np.concatenate(spectra)
    gram = np.zeros((len(weights), max(map(len, spectra))), complex)
    gram[np.arange(len(weights)), np.concatenate([np.arange(len(spectrum)) for spectrum in spectra])] = weights
    return gram
