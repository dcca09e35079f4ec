"""Pauli strings, their sums, and how a gate acts on them.

Inside the package sites are indexed from 0; text and results count them from 1.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from opspread.base.arrays import Codes, Complexes, Floats, Ints
from opspread.base.errors import InputError

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

LETTERS = "IXYZ"
I, X, Y, Z = range(4)  # noqa: E741
MATRICES: Complexes = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
COMMUTATION: Floats = np.array([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
"""+1 where two of I, X, Y, Z commute, and -1 where they anticommute."""
_BASES = {2: MATRICES, 4: np.array([np.kron(a, b) for a in MATRICES for b in MATRICES])}

PauliString = tuple[tuple[int, int], ...]
"""(site, X or Y or Z) for each non-identity, by ascending site."""
PauliSum = dict[PauliString, float]
"""The real coefficient of each string."""


def collect(terms: Iterable[tuple[PauliString, float]]) -> PauliSum:
    """Add up equal strings, and drop those that cancel."""
    total: PauliSum = defaultdict(float)
    for string, coefficient in terms:
        total[string] += float(coefficient)
    return {string: total[string] for string in sorted(total) if total[string] != 0}


def support(strings: Iterable[PauliString]) -> list[int]:
    """The sites on which any of the strings is not the identity."""
    return sorted({site for string in strings for site, _ in string})


def label(string: PauliString) -> str:
    """A string as text, with its sites counted from 1.

    >>> label(((0, Y), (2, X))), label(())
    ('Y1 X3', 'I')
    """
    return " ".join(f"{LETTERS[pauli]}{site + 1}" for site, pauli in string) or "I"


def sum_label(terms: PauliSum) -> str:
    """Text that reads back as exactly this sum."""
    parts = [label(string) if value == 1 else f"{value!r} {label(string)}" for string, value in terms.items()]
    return " + ".join(parts).replace("+ -", "- ")


def from_codes(codes: Codes | Ints) -> PauliString:
    return tuple((int(site), int(codes[site])) for site in np.flatnonzero(codes))


def to_codes(strings: Iterable[PauliString], sites: int) -> Codes:
    """One (string, site) row of I, X, Y, Z for each string."""
    listed = list(strings)
    codes = np.zeros((len(listed), sites), np.uint8)
    for row, string in zip(codes, listed, strict=True):
        for site, pauli in string:
            row[site] = pauli
    return codes


def relabelled(codes: Codes, tables: Codes) -> Codes:
    """(row, site) codes from 0 to 3, each looked up in its site's row of the (site, 4) `tables`.

    >>> relabelled(np.array([[0, 3]], np.uint8), np.array([[2, 3, 0, 1], [0, 2, 3, 1]], np.uint8)).tolist()
    [[2, 1]]
    """
    packed = np.bitwise_or.reduce(tables << np.array([0, 2, 4, 6], np.uint8), axis=1)  # a table in one byte
    shifts = codes + codes  # Each entry takes two bits.
    return (packed >> shifts) & np.uint8(3)


def otoc_of(letters: Floats) -> Floats:
    """The (..., X Y Z) out-of-time-order correlators of a site, from the (..., I X Y Z) probabilities of its letter.

    P Q P is Q or -Q, so Tr[O P O P] / Tr[O²] is the weight of the strings that commute with P less that of the rest.

    >>> otoc_of(np.array([0.5, 0.0, 0.0, 0.5])).tolist()
    [0.0, 0.0, 1.0]
    """
    return 1 - letters[..., 1:] @ (1 - COMMUTATION[1:, 1:])


def matrix_on(string: PauliString, sites: Iterable[int]) -> Complexes:
    """The matrix of a string on the given sites, the first of them most significant."""
    paulis = dict(string)
    return reduce(np.kron, [MATRICES[paulis.get(site, I)] for site in sites])


def transfer_matrix(unitary: Complexes) -> Floats:
    """The real matrix by which O -> U O U† acts on the Pauli amplitudes of one or two sites."""
    basis = _BASES[len(unitary)]
    images = (unitary @ basis @ unitary.conj().T).reshape(len(basis), -1)
    return (basis.reshape(len(basis), -1).conj() @ images.T).real / len(unitary)


def conserves_total_z(terms: PauliSum) -> bool:
    """Whether the sum commutes with Z1 + Z2 + ..., which turns each X into Y and each Y into -X."""
    turned_terms = []
    for string, value in terms.items():
        for k, (site, pauli) in enumerate(string):
            if pauli == X:
                turned_terms.append(((*string[:k], (site, Y), *string[k + 1 :]), value))
            elif pauli == Y:
                turned_terms.append(((*string[:k], (site, X), *string[k + 1 :]), -value))
    commutator = collect(turned_terms)
    scale = max((abs(value) for string, value in terms.items() if not is_diagonal(string)), default=0)
    return all(abs(value) <= 1e-14 * scale for value in commutator.values())


def is_diagonal(string: PauliString) -> bool:
    return all(pauli == Z for _, pauli in string)


def from_qiskit(operator: "SparsePauliOp", what: str) -> PauliSum:
    """The terms of a Hermitian `SparsePauliOp`, whose qubit 0 is the first site."""
    try:
        coefficients = np.asarray(operator.coeffs, dtype=complex)
    except TypeError as error:
        raise InputError(f"The {what} has free parameters. Give them values with assign_parameters.") from error
    if not np.isfinite(coefficients).all():
        bad = coefficients[~np.isfinite(coefficients)][0]
        raise InputError(f"The {what} has the coefficient {bad}; every one must be a finite number.")
    codes = np.array([I, X, Z, Y])[operator.paulis.x + 2 * operator.paulis.z]
    strings = [from_codes(row) for row in codes]
    sizes = np.abs(coefficients)
    without_offset = sizes[codes.any(axis=1)].max(initial=0)  # A large offset must not hide an imaginary part.
    for string, value in collect(zip(strings, coefficients.imag, strict=True)).items():
        scale = without_offset if string else sizes.max()
        if abs(value) > 1e-12 * scale:
            raise InputError(
                f"The {what} is not Hermitian: the coefficient of {label(string)} has the imaginary part "
                f"{value:g}. Add its adjoint, or make the coefficients real."
            )
    return collect(zip(strings, coefficients.real, strict=True))


def largest_coupling(terms: Iterable[tuple[PauliString, float]]) -> float:
    """Four times the largest coefficient of a term that joins sites, which is the larger of J and Δ in an XXZ chain."""
    return 4 * max((abs(value) for string, value in terms if len(string) > 1), default=0.0)
