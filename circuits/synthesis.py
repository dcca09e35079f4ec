"""A gate's matrix as one-qubit gates and the fewest CX, exact to rounding."""

from typing import NamedTuple

import numpy as np
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

from opspread.base.arrays import Complexes
from opspread.model.gates import Gate
from opspread.model.paulis import MATRICES, X, Y, Z

_EULER = OneQubitEulerDecomposer("U")
_NEGLIGIBLE = 1e-13
_ONE = MATRICES[0]


class Step(NamedTuple):
    """A CX on (control, target) where `matrix` is None, else a gate on one site."""

    sites: tuple[int, ...]
    matrix: Complexes | None = None


def rotation(pauli: int, angle: float) -> Complexes:
    return np.cos(angle / 2) * _ONE - 1j * np.sin(angle / 2) * MATRICES[pauli]


def euler_angles(matrix: Complexes) -> tuple[float, float, float]:
    """The angles of Qiskit's U gate."""
    return _EULER.angles(matrix)


def is_trivial(matrix: Complexes) -> bool:
    return bool(np.abs(matrix - matrix[0, 0] * _ONE).max() < _NEGLIGIBLE)


def synthesise(gate: Gate) -> list[Step]:
    """Qiskit's own synthesis drops angles up to 1e-5 or so, which add up over many small Trotter steps."""
    if len(gate.sites) == 1:
        return [Step(gate.sites, gate.matrix)]
    first, second = gate.sites
    weyl = TwoQubitWeylDecomposition(gate.matrix, fidelity=None)  # K1 exp(i(a XX + b YY + c ZZ)) K2
    core = _core(first, second, weyl.a, weyl.b, weyl.c)
    return [*_both(first, second, weyl.K2l, weyl.K2r), *core, *_both(first, second, weyl.K1l, weyl.K1r)]


def _both(first: int, second: int, one: Complexes, other: Complexes) -> list[Step]:
    return [Step((first,), one), Step((second,), other)]


def _core(first: int, second: int, a: float, b: float, c: float) -> list[Step]:
    """exp(i(a XX + b YY + c ZZ)) for π/4 >= a >= b >= |c|."""
    forward, backward, quarter = Step((first, second)), Step((second, first)), np.pi / 2
    if a < _NEGLIGIBLE:
        return []
    if b < _NEGLIGIBLE and abs(a - np.pi / 4) < _NEGLIGIBLE:
        after = _both(first, second, rotation(Y, quarter) @ rotation(Z, -quarter), rotation(X, -quarter))
        return [Step((first,), rotation(Y, -quarter)), forward, *after]
    if abs(c) < _NEGLIGIBLE:  # CX turns X on its control into XX, and Z on its target into ZZ
        turn, back = rotation(X, quarter), rotation(X, -quarter)
        middle = _both(first, second, rotation(X, -2 * a), rotation(Z, -2 * b))
        return [*_both(first, second, turn, turn), forward, *middle, forward, *_both(first, second, back, back)]
    return [  # Vatan and Williams, Phys. Rev. A 69, 032315 (2004)
        Step((second,), rotation(Z, -quarter)),
        backward,
        *_both(first, second, rotation(Z, quarter - 2 * c), rotation(Y, 2 * a - quarter)),
        forward,
        Step((second,), rotation(Y, quarter - 2 * b)),
        backward,
        Step((first,), rotation(Z, quarter)),
    ]
