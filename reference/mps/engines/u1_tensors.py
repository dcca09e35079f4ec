"""From real Pauli tensors to the packed ones of the U(1) engine, and back. `u1_kernel/layout.py` describes those."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Complexes, Floats, Ints, Numbers
from opspread.reference.mps.tensors import Tensors, in_bases, left_grams, schmidt_basis
from opspread.reference.mps.u1_kernel.layout import CHARGES

# The columns are I, Z, σ⁺ and σ⁻ in the basis I, X, Y, Z.
SITE_STATES = np.array([[1, 0, 0, 0], [0, 0, 1, 1], [0, 0, 1j, -1j], [0, 1, 0, 0]]) / np.sqrt([1, 1, 2, 2])


class ChargedBond(NamedTuple):
    """A bond in Schmidt vectors of definite charge q >= 0. Those of charge 0 are real."""

    basis: Numbers  # (real bond, vectors by charge)
    gram: Complexes
    sizes: Ints


def charged_bonds(tensors: Tensors) -> list[ChargedBond]:
    """Each bond of an operator that conserves total Z, the ends included."""
    charges = charge_operators(tensors)
    return [_sort_by_charge(charge, gram) for charge, gram in zip(charges, left_grams(tensors), strict=True)]


def charge_operators(tensors: Tensors) -> list[Complexes]:
    """For each bond, the charge of the sites to its right, as a matrix on the bond."""
    site_charge = (SITE_STATES * CHARGES) @ SITE_STATES.conj().T  # (Pauli, Pauli)
    operators = [np.zeros((1, 1), complex)]
    for tensor in reversed(tensors):
        charged = site_charge @ tensor + tensor @ operators[-1]  # (left bond, Pauli, right bond)
        operators.append(np.tensordot(charged, tensor, axes=((1, 2), (1, 2))))  # (left bond, left bond)
    return operators[::-1]


def _sort_by_charge(charge: Complexes, gram: Floats) -> ChargedBond:
    squares, real_vectors = np.linalg.eigh((charge @ charge).real)
    spans: list[Numbers] = [real_vectors[:, squares < 0.5]]
    values, vectors = np.linalg.eigh(charge)
    for q in range(1, round(values.max()) + 1):
        spans.append(vectors[:, values.round() == q])

    bases = []
    grams = []
    for span in spans:
        rotation, weights = schmidt_basis(span.conj().T @ gram @ span)
        bases.append(span @ rotation)
        grams.append(np.diag(weights))
    sizes = np.array([len(sector) for sector in grams])
    return ChargedBond(np.hstack(bases), stack_grams(grams), sizes)


def pack_tensor(tensor: Floats, before: ChargedBond, after: ChargedBond) -> Complexes:
    """A real tensor in the packed form, between these two bonds."""
    full = SITE_STATES.conj().T @ in_bases(tensor, before.basis, after.basis)  # (left bond, state, right bond)
    packed = blank_tensor(before.sizes, after.sizes)
    for state, rows, columns in _windows(before.sizes, after.sizes):
        width = columns.stop - columns.start
        packed[state, rows, :width] = full[rows, state, columns]
    return packed


def unpack_tensor(packed: Complexes, before: Ints, after: Ints) -> Floats:
    """The real tensor, in which a charged vector and its conjugate give way to √2 times its real and imaginary part."""
    full = np.zeros((before.sum(), 4, after.sum()), complex)  # (left bond, state, right bond)
    for state, rows, columns in _windows(before, after):
        width = columns.stop - columns.start
        full[rows, state, columns] = packed[state, rows, :width]
    neutral_rows, neutral_columns = before[0], after[0]
    full[:neutral_rows, :, neutral_columns:] *= np.sqrt(2)
    full[neutral_rows:, :, :neutral_columns] *= np.sqrt(2)
    paulis = SITE_STATES @ np.dstack([full, 1j * full[:, :, neutral_columns:]])  # (left bond, Pauli, real right bond)
    return np.concatenate([paulis.real, paulis[neutral_rows:].imag])


def blank_tensor(before: Ints, after: Ints) -> Complexes:
    """A packed tensor of zeros between bonds with these sizes of their sectors."""
    return np.zeros((4, before.sum(), after.max()), complex)


def stack_grams(grams: list[Numbers]) -> Complexes:
    """The Gram matrices of the sectors in one array, as the kernel holds them."""
    sizes = [len(gram) for gram in grams]
    stacked = np.zeros((sum(sizes), max(sizes)), complex)
    row = 0
    for gram, size in zip(grams, sizes, strict=True):
        stacked[row : row + size, :size] = gram
        row += size
    return stacked


def _windows(before: Ints, after: Ints) -> Iterator[tuple[int, slice, slice]]:
    """The site state, the rows and the columns of each part of a full tensor whose charges fit."""
    columns = _sector_slices(after)
    for left_charge, rows in enumerate(_sector_slices(before)):
        for state, right_charge in enumerate(left_charge - CHARGES):
            if 0 <= right_charge < len(after):
                yield state, rows, columns[right_charge]


def _sector_slices(sizes: Ints) -> list[slice]:
    return [slice(start, end) for start, end in pairwise(np.cumsum([0, *sizes]))]
