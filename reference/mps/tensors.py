"""An operator as a chain of real (left bond, Pauli, right bond) tensors."""

from collections.abc import Mapping

import numpy as np

from opspread.base.arrays import Floats, Numbers
from opspread.model.paulis import I, PauliSum, support, to_codes
from opspread.reference.mps.truncation import ROUNDING, spectrum_by_gram, spectrum_by_svd

Tensors = list[Floats]


def is_identity(tensor: Floats) -> bool:
    """Whether every string of the operator has the identity on this site."""
    return tensor.size == 4 and not tensor.ravel()[1:].any()


def occupied_sites(tensors: Tensors) -> list[int]:
    """The sites whose tensor is not the identity, ascending."""
    return [site for site, tensor in enumerate(tensors) if not is_identity(tensor)]


def from_terms(amplitudes: PauliSum, sites: int) -> Tensors:
    """Right-canonical tensors of the least bond dimension.

    The sorted strings form a tree of prefixes. From the right end on, an SVD splits one site off that tree at a time.
    """
    tensors = [np.eye(4)[I].reshape(1, 4, 1) for _ in range(sites)]
    occupied = support(amplitudes) or [0]
    first, last = occupied[0], occupied[-1]
    codes = to_codes(amplitudes, sites)  # (string, site)
    order = np.lexsort(codes.T[::-1])
    codes = codes[order]
    rest = np.array(list(amplitudes.values()))[order, None]  # (prefix, bond)
    forks = np.r_[-1, (codes[1:] != codes[:-1]).argmax(axis=1)]  # the site where each string parts from the one before
    for site in range(last, first - 1, -1):
        prefixes = forks <= site  # one string for each different beginning up to this site
        parents = np.cumsum(forks[prefixes] < site) - 1  # the number of each of those without its last site
        block = np.zeros((parents[-1] + 1, 4, rest.shape[1]))  # (shorter prefix, Pauli, bond)
        block[parents, codes[prefixes, site]] = rest
        matrix = block.reshape(len(block), -1)
        if site == first:
            right = matrix
        else:
            weights, vectors = spectrum_by_svd(matrix)
            right = vectors[weights > 100 * ROUNDING]
        tensors[site] = right.reshape(len(right), 4, -1)
        rest = matrix @ right.T
    return tensors


def right_canonical(tensors: Tensors) -> Tensors:
    """The same operator, with its sign, normalised and with orthonormal rows in every tensor."""
    from_the_right = []
    carried = np.ones((1, 1))  # (old bond, new bond)
    for tensor in reversed(tensors):
        matrix = (tensor @ carried).reshape(len(tensor), -1)  # (left bond, Pauli · right bond)
        if len(matrix) == 1:
            basis = matrix.T / np.linalg.norm(matrix)
            carried = np.ones((1, 1))
        else:
            basis, triangle = np.linalg.qr(matrix.T)
            carried = triangle.T / np.linalg.norm(triangle)
        from_the_right.append(basis.T.reshape(basis.shape[1], 4, -1))
    sign = carried[0, 0]
    from_the_right[-1] = from_the_right[-1] * sign
    return from_the_right[::-1]


def carry(grams: Floats, tensor: Floats) -> Floats:
    """Σ_s tensor_sᵀ gram tensor_s: one or many Gram matrices taken across a site."""
    left, paulis, right = tensor.shape
    half = grams.reshape(-1, left) @ tensor.reshape(left, -1)  # (matrix · left bond, Pauli · right bond)
    half = half.reshape(*grams.shape[:-2], left * paulis, right)  # (matrix, left bond · Pauli, right bond)
    return tensor.reshape(-1, right).T @ half


def left_grams(tensors: Tensors) -> list[Floats]:
    """For each bond from the left end to the right end, the overlaps of the vectors to its left."""
    grams = [np.ones((1, 1))]
    for tensor in tensors:
        grams.append(carry(grams[-1], tensor))
    return grams


def schmidt_basis(gram: Numbers) -> tuple[Numbers, Floats]:
    """The columns that diagonalise the Gram matrix of a bond, and their weights, largest first."""
    weights, rows = spectrum_by_gram(gram)
    return rows.conj().T, weights


def in_bases(tensor: Numbers, left: Numbers, right: Numbers) -> Numbers:
    """The tensor with the columns of `left` and `right` as the bases of its bonds."""
    return np.tensordot(left.conj().T, tensor @ right, axes=1)


def overlap(first: Tensors, second: Tensors) -> float:
    """The sum over all Pauli strings of the product of the two operators' amplitudes."""
    shared = np.ones((1, 1))  # (bond of the first, bond of the second)
    for one, other in zip(first, second, strict=True):
        half = shared @ other.reshape(len(other), -1)  # (left bond of the first, Pauli · right bond of the second)
        shared = one.reshape(-1, one.shape[2]).T @ half.reshape(-1, other.shape[2])
    return float(shared[0, 0])


def name_arrays(name: str, arrays: list[Numbers]) -> dict[str, Numbers]:
    """The arrays under the keys `name_0`, `name_1` and so on, as the state of an engine holds them."""
    return {f"{name}_{index}": array for index, array in enumerate(arrays)}


def read_arrays(name: str, state: Mapping[str, Numbers]) -> list[Numbers]:
    """The inverse of `name_arrays`, as fresh arrays in C order."""
    arrays: list[Numbers] = []
    while f"{name}_{len(arrays)}" in state:
        arrays.append(np.array(state[f"{name}_{len(arrays)}"], order="C"))
    return arrays
