"""A unitary as a product of matrices on at most two qubits."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Complexes
from opspread.model.gates import SWAP

EXACT = 1e-11  # A smaller error is put down to rounding. It adds up to 1e-4 over the most periods allowed.
MAX_DENSE_QUBITS = 9  # A general matrix on one more qubit needs more gates than a period may hold.


class Factor(NamedTuple):
    """A matrix in Qiskit's order: the first qubit is the least significant. On no qubits, it is a global phase."""

    qubits: tuple[int, ...]
    matrix: Complexes


Product = list[Factor]  # The first factor acts first.


def global_phase(angle: float) -> Product:
    return [Factor((), np.array([[np.exp(1j * angle)]]))] if angle else []


def placed(product: Product, qubits: Sequence[int]) -> Product:
    """The product with each qubit k moved to `qubits[k]`."""
    return [Factor(tuple([qubits[k] for k in own]), matrix) for own, matrix in product]


def inverse(product: Product) -> Product:
    return [Factor(qubits, matrix.conj().T) for qubits, matrix in reversed(product)]


def applied(product: Iterable[Factor], states: Complexes) -> Complexes:
    """The product times `states`, which holds one state in each column."""
    width = len(states).bit_length() - 1
    tensor = states.reshape((2,) * width + (-1,))
    for qubits, matrix in product:
        axes = [width - 1 - qubit for qubit in reversed(qubits)]
        axes += [axis for axis in range(width + 1) if axis not in axes]
        moved = tensor.transpose(axes)
        tensor = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
        tensor = tensor.transpose([axes.index(axis) for axis in range(width + 1)])
    return tensor.reshape(states.shape)


def dense(product: Product, width: int) -> Complexes:
    return applied(product, np.eye(2**width, dtype=complex))


def probe(width: int) -> Complexes:
    """Two fixed random states. Unitaries that differ on any state differ on these, and the test is far cheaper."""
    real, imaginary = np.random.default_rng(0).normal(size=(2, 2**width, 2))
    states = real + 1j * imaginary
    return states / np.linalg.norm(states, axis=0)


def error_of(product: Product, probed: Complexes) -> float:
    """How far the product is from the unitary that turns the `probe` into `probed`."""
    states = applied(product, probe(len(probed).bit_length() - 1))
    return float(np.linalg.norm(states - probed, axis=0).max())


def swaps(sources: Sequence[int]) -> Product:
    """The swaps that bring the state of qubit `sources[k]` to qubit k, for every k."""
    state_on = list(range(len(sources)))  # for each qubit, whose state it now holds
    place_of = list(range(len(sources)))  # for each qubit's state, where it now lies
    product = []
    for qubit, source in enumerate(sources):
        other = place_of[source]
        if other != qubit:
            product.append(Factor((qubit, other), SWAP))
            displaced = state_on[qubit]
            state_on[other] = displaced
            place_of[displaced] = other
    return product
