"""Preparing O on the label bits, from which H and CX make the Bell states.

The bits z on a system qubit and x on its ancilla become (Z^z X^x ⊗ 1)|Φ⁺>, and ZX = iY. So a sum of
strings is a superposition of labels. Every gate here is a CX or a rotation, and with all angles zero
the same gates prepare the identity operator, which is what the calibration runs.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from opspread.base.arrays import Bools, Complexes, Floats
from opspread.base.errors import InputError
from opspread.model.paulis import PauliSum, X, Y, Z, to_codes

_MAX_RANK = 12


class Label(NamedTuple):
    """A gate on qubits numbered system first, then ancilla."""

    name: str
    qubits: tuple[int, ...]
    angle: float | None = None


def label_gates(amplitudes: PauliSum, active: list[int]) -> list[Label]:
    codes = to_codes(amplitudes, active[-1] + 1)[:, active]
    bits = np.hstack([(codes == Z) | (codes == Y), (codes == X) | (codes == Y)])  # (string, qubit)
    pivots, basis = _reduced_basis(bits ^ bits[0])
    offset = bits[0] ^ np.logical_xor.reduce(basis[bits[0, pivots]], axis=0)
    state = np.zeros(2 ** len(pivots), complex)
    indices = bits[:, pivots] @ (1 << np.arange(len(pivots)))
    phases = (-1j) ** (codes == Y).sum(axis=1)
    state[indices] = list(amplitudes.values()) * phases
    gates = _superposition(state, pivots)
    for pivot, row in zip(pivots, basis, strict=True):
        gates += [Label("cx", (pivot, qubit)) for qubit in np.flatnonzero(row).tolist() if qubit != pivot]
    return gates + [Label("rx", (qubit,), np.pi) for qubit in np.flatnonzero(offset).tolist()]


def _reduced_basis(rows: Bools) -> tuple[list[int], Bools]:
    """A basis of the rows modulo 2, in which each vector is the only one to hold its pivot."""
    pivots: list[int] = []
    basis = rows[:0]
    while rows.any():
        if len(pivots) == _MAX_RANK:
            raise InputError(
                f"The operator has over {_MAX_RANK} independent Pauli strings, and preparing it would take "
                "exponentially many gates. Use fewer terms or fewer sites; `solve` has no such limit."
            )
        vector = rows[rows.any(axis=1).argmax()]
        pivot = int(vector.argmax())
        pivots.append(pivot)
        rows = rows ^ (rows[:, [pivot]] & vector)
        basis = np.vstack([basis ^ (basis[:, [pivot]] & vector), vector])
    return pivots, basis


def _superposition(state: Complexes, qubits: list[int]) -> list[Label]:
    """Gates that take |0...0> to `state`, whose index has `qubits[0]` as its lowest bit."""
    gates: list[Label] = []
    sizes, phases = np.abs(state), np.angle(state)
    for level, target in enumerate(qubits):
        controls = qubits[level + 1 :]
        tilts, turns = 2 * np.arctan2(sizes[1::2], sizes[::2]), phases[1::2] - phases[::2]
        gates = _multiplexed("ry", tilts, target, controls) + _multiplexed("rz", turns, target, controls) + gates
        sizes, phases = np.hypot(sizes[::2], sizes[1::2]), (phases[::2] + phases[1::2]) / 2
    return gates


def _multiplexed(name: str, angles: Floats, target: int, controls: list[int]) -> list[Label]:
    """A rotation by `angles[c]` where the controls read c, along a Gray code."""
    if not angles.any():
        return []
    parts = hadamard(len(angles), np.int8) @ angles / len(angles)
    gray = [index ^ (index >> 1) for index in range(len(angles))]
    gates = []
    for code, following in zip(gray, gray[1:] + gray[:1], strict=True):
        gates.append(Label(name, (target,), float(parts[code])))
        if controls:
            gates.append(Label("cx", (controls[(code ^ following).bit_length() - 1], target)))
    return gates
