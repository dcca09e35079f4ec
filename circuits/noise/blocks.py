"""The matrices of a circuit's steps for many bindings at once, fused into one for each run on a pair of qubits.

A stack of matrices has the axes (signal or calibration, row of bindings, out, in). Either of the first two has
length 1 where the matrix does not depend on it.
"""

from collections.abc import Hashable, Iterable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping
from scipy.linalg import hadamard

from opspread.base.arrays import Complexes, Floats, Numbers
from opspread.circuits.noise.steps import Channel, Gate, Run, Step, runs_of
from opspread.circuits.synthesis import rotation
from opspread.model.paulis import MATRICES, X, Y, Z

_AXES = {"rx": X, "ry": Y, "rz": Z, "p": Z, "u1": Z}
_STANDARD = get_standard_gate_name_mapping()


class Block(NamedTuple):
    qubits: tuple[int, ...]  # in ascending order
    matrices: Numbers

    def at(self, calibration: int, row: int) -> "Block":
        kinds, rows = self.matrices.shape[:2]
        return Block(self.qubits, self.matrices[calibration % kinds, row % rows])


class Bindings:
    """The matrices of gates under (signal or calibration, row, parameter) values."""

    def __init__(self, values: Floats) -> None:
        self._values, self.rows = values, values.shape[1]
        self._unitaries: dict[Hashable, Complexes] = {}
        self._transfers: dict[Hashable, Floats] = {}
        self._products: dict[Hashable, Floats] = {}

    def unitaries(self, gate: Gate) -> Complexes:
        key = gate[1:]  # all but its qubits
        found = self._unitaries.get(key)
        if found is None:
            found = self._unitaries[key] = self._build(gate)
        return found

    def _build(self, gate: Gate) -> Complexes:
        angles = np.broadcast_arrays(*map(self._angle, gate.params))
        if gate.name in _AXES:
            return rotation(_AXES[gate.name], angles[0])
        if gate.name in ("u", "u3"):
            return rotation(Z, angles[1]) @ rotation(Y, angles[0]) @ rotation(Z, angles[2])
        standard, size = _STANDARD[gate.name], 2 ** len(gate.qubits)
        if angles:
            rows = np.stack(angles, axis=-1).reshape(-1, len(angles)).tolist()
            matrices = np.reshape([type(standard)(*row).to_matrix() for row in rows], (*angles[0].shape, size, size))
        else:
            matrices = standard.to_matrix()[None, None]
        return matrices if size == 2 else exchanged(matrices)  # Qiskit's first qubit is the least significant.

    def transfers(self, step: Step) -> Floats:
        if isinstance(step, Channel):
            return step.matrix[None, None]
        key = step[1:]  # all but its qubits
        found = self._transfers.get(key)
        if found is None:
            found = self._transfers[key] = transfer_matrices(self.unitaries(step))
        return found

    def blocks(self, steps: Iterable[Step]) -> list[Block]:
        return [Block(run.qubits, self._product(run)) for run in runs_of(steps)]

    def _product(self, run: Run) -> Floats:
        """Trotter steps repeat, so most runs have been seen before."""
        key = run.key()
        total = self._products.get(key)
        if total is None:
            total = np.eye(4 ** len(run.qubits))[None, None]
            for step in run.steps:
                total = embedded(self.transfers(step), step.qubits, run.qubits) @ total
            self._products[key] = total
        return total

    def _angle(self, angle: Any) -> Floats:
        if not isinstance(angle, ParameterExpression):
            return np.full((1, 1), float(angle))
        offset, indices, slopes = linear_form(angle)
        values = offset + self._values[:, :, indices] @ slopes
        values = values[:1] if (values == values[:1]).all() else values
        return values[:, :1] if (values == values[:, :1]).all() else values


@lru_cache(maxsize=2**14)
def linear_form(angle: Any) -> tuple[float, list[int], list[float]]:
    """An angle's offset, and the index and the slope of each of its parameters.

    Transpilers only add and scale parameters. The slope of any other expression would be refused by `float`.
    """
    parameters = list(angle.parameters)
    offset = float(angle.bind(dict.fromkeys(parameters, 0.0)))
    return offset, [each.index for each in parameters], [float(angle.gradient(each)) for each in parameters]


@cache
def pauli_basis(qubits: int) -> Complexes:
    return MATRICES if qubits == 1 else kron(MATRICES[:, None], MATRICES[None]).reshape(16, 4, 4)


@cache
def walsh(bits: int) -> Numbers:
    return hadamard(2**bits, np.float32)


def transfer_matrices(operators: Complexes) -> Floats:
    """The Pauli transfer matrix of O -> K O K† for each K of a stack."""
    size = operators.shape[-1]
    basis = pauli_basis(size // 2).reshape(size**2, -1)
    return np.ascontiguousarray((basis.conj() @ kron(operators, operators.conj()) @ basis.T).real) / size


def kraus_operators(transfer: Floats) -> list[Complexes]:
    """The likeliest comes first, as Aer tries them in turn."""
    basis = pauli_basis(1 if len(transfer) == 4 else 2)
    size = basis.shape[-1]
    choi = np.einsum("pr,pab,rdc->acbd", transfer, basis, basis, optimize=True).reshape(size**2, -1) / size
    weights, vectors = np.linalg.eigh(choi)
    return [np.sqrt(weights[k]) * vectors[:, k].reshape(size, size) for k in np.flatnonzero(weights > 1e-13)[::-1]]


def kron(first: Numbers, second: Numbers) -> Numbers:
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], first.shape[-2] * second.shape[-2], -1)


def exchanged(matrices: Numbers) -> Numbers:
    """The same matrices with their two qubits in the other order."""
    size = round(matrices.shape[-1] ** 0.5)
    split = matrices.reshape(*matrices.shape[:-2], size, size, size, size)
    return split.swapaxes(-1, -2).swapaxes(-3, -4).reshape(matrices.shape)


def embedded(matrices: Numbers, qubits: tuple[int, ...], pair: tuple[int, ...]) -> Numbers:
    """The matrices of a step on `qubits`, as they act on a `pair` that holds those."""
    if len(qubits) == len(pair):
        return matrices if qubits == pair else exchanged(matrices)
    one = np.eye(matrices.shape[-1])
    return kron(matrices, one) if qubits[0] == pair[0] else kron(one, matrices)


def at(blocks: list[Block], calibration: int, row: int) -> list[Block]:
    return [block.at(calibration, row) for block in blocks]


def single(blocks: list[Block], row: int) -> list[Block]:
    """The blocks of the evolution for one chain, in single precision."""
    return [Block(qubits, matrix.astype(np.float32)) for qubits, matrix in at(blocks, 0, row)]


def evolved(columns: Numbers, blocks: Iterable[Block]) -> Numbers:
    """Apply blocks, each with a single matrix, to contiguous columns over some qubits. `columns` is overwritten."""
    spare = np.empty_like(columns)
    for qubits, matrix in blocks:
        size = len(matrix) if len(qubits) == 1 else round(len(matrix) ** 0.5)
        if qubits[-1] - qubits[0] < 2:
            shape = (size ** qubits[0], len(matrix), -1)
            np.matmul(matrix, columns.reshape(shape), out=spare.reshape(shape))
        else:
            apart = columns.reshape(size ** qubits[0], size, size ** (qubits[1] - qubits[0] - 1), size, -1)
            product = np.tensordot(matrix.reshape((size,) * 4), apart, ((2, 3), (1, 3)))
            spare.reshape(apart.shape)[...] = product.transpose(2, 0, 3, 1, 4)
        columns, spare = spare, columns
    return columns


def column_ranges(rows: int, columns: int) -> list[slice]:
    """So few columns at a time that they stay in the processor's cache."""
    width = max(16, 2**15 // rows)
    return [slice(start, min(start + width, columns)) for start in range(0, columns, width)]
