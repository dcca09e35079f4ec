"""The quantum Shannon decomposition of Shende, Bullock and Markov, IEEE Trans. CAD 25, 1000 (2006).

Qiskit's version drops small angles, which add up over many periods. This one stops at matrices on two qubits, and is
exact to rounding.
"""

import numpy as np
import scipy.linalg

from opspread.base.arrays import Complexes, Floats
from opspread.model.floquet.factors import Factor, Product
from opspread.model.gates import CNOT
from opspread.model.paulis import MATRICES, Y, Z

_NEGLIGIBLE = 1e-15


def shannon(unitary: Complexes) -> Product:
    half = len(unitary) // 2
    if half <= 2:
        return [Factor(tuple(range(half)), unitary)]
    if max(np.abs(unitary[:half, half:]).max(), np.abs(unitary[half:, :half]).max()) < _NEGLIGIBLE:
        return _multiplexed(unitary[:half, :half], unitary[half:, half:])
    after, angles, before = scipy.linalg.cossin(unitary, p=half, q=half, separate=True)
    return [*_multiplexed(*before), *_multiplexed_rotation(Y, angles), *_multiplexed(*after)]


def eigenphases(unitary: Complexes) -> tuple[Floats, Complexes]:
    """The phases and the eigenvectors. Schur's are orthonormal even where the phases are degenerate."""
    triangle, vectors = scipy.linalg.schur(unitary, output="complex")
    return np.angle(triangle.diagonal()), vectors


def _multiplexed(if_zero: Complexes, if_one: Complexes) -> Product:
    """One of two unitaries on the other qubits, chosen by the last: V D W or V D† W, with D diagonal."""
    if np.abs(if_zero - if_one).max() < _NEGLIGIBLE:
        return shannon(if_zero)
    phases, after = eigenphases(if_zero @ if_one.conj().T)
    before = np.exp(0.5j * phases)[:, None] * (after.conj().T @ if_one)
    return [*shannon(before), *_multiplexed_rotation(Z, -phases / 2), *shannon(after)]


def _multiplexed_rotation(pauli: int, angles: Floats) -> Product:
    """exp(-i angles[k] σ) on the last qubit, where k is the state of the others.

    Each factor is a rotation and then a CNOT. The controls follow a Gray code, so the signs of the rotations run
    through every Walsh function of k.
    """
    count = len(angles)
    target = count.bit_length() - 1
    walsh = scipy.linalg.hadamard(count) @ angles / count
    gray = [step ^ step >> 1 for step in range(count)]
    product = []
    for code, following in zip(gray, [*gray[1:], 0], strict=True):
        rotation = np.cos(walsh[code]) * np.eye(2) - 1j * np.sin(walsh[code]) * MATRICES[pauli]
        control = (code ^ following).bit_length() - 1
        product.append(Factor((target, control), CNOT @ np.kron(np.eye(2), rotation)))
    return product
