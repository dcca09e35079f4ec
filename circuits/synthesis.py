"""A gate's matrix as one-qubit gates and the fewest CX, exact to rounding.

Matrices come in stacks, with one for each chain. All the matrices of a stack get the same CX gates.
"""

from typing import NamedTuple

import numpy as np
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

from opspread.base.arrays import Complexes, Floats
from opspread.model.paulis import MATRICES, X, Y, Z

_EULER = OneQubitEulerDecomposer("U")
_NEGLIGIBLE = 1e-13
_ONE = MATRICES[0]


class Step(NamedTuple):
    """A CX on (control, target) where `matrix` is None, else a gate on one site."""

    sites: tuple[int, ...]
    matrix: Complexes | None = None


def rotation(pauli: int, angle: float | Floats) -> Complexes:
    half = np.asarray(angle)[..., None, None] / 2
    return np.cos(half) * _ONE - 1j * np.sin(half) * MATRICES[pauli]


def euler_angles(matrix: Complexes) -> tuple[float, float, float]:
    """The angles of Qiskit's U gate."""
    return _EULER.angles(matrix)


def is_trivial(matrices: Complexes) -> bool:
    return bool(np.abs(matrices - matrices[:, :1, :1] * _ONE).max() < _NEGLIGIBLE)


def synthesise(sites: tuple[int, ...], matrices: Complexes) -> list[Step]:
    """Qiskit's own synthesis drops angles up to 1e-5 or so, which add up over many small Trotter steps."""
    if len(sites) == 1:
        return [Step(sites, matrices.astype(complex))]
    first, second = sites
    weyls = [TwoQubitWeylDecomposition(matrix, fidelity=None) for matrix in matrices.astype(complex)]
    a, b, c, *local = (  # each matrix is K1 exp(i(a XX + b YY + c ZZ)) K2
        np.array([getattr(weyl, name) for weyl in weyls]) for name in ("a", "b", "c", "K2l", "K2r", "K1l", "K1r")
    )
    steps = [*_both(first, second, *local[:2]), *_core(first, second, a, b, c), *_both(first, second, *local[2:])]
    return [
        Step(where, None if each is None else np.broadcast_to(each, (len(matrices), 2, 2))) for where, each in steps
    ]


def _both(first: int, second: int, one: Complexes, other: Complexes) -> list[Step]:
    return [Step((first,), one), Step((second,), other)]


def _core(first: int, second: int, a: Floats, b: Floats, c: Floats) -> list[Step]:
    """exp(i(a XX + b YY + c ZZ)) for π/4 >= a >= b >= |c|."""
    forward, backward, quarter = Step((first, second)), Step((second, first)), np.pi / 2
    if a.max() < _NEGLIGIBLE:
        return []
    if b.max() < _NEGLIGIBLE and np.abs(a - np.pi / 4).max() < _NEGLIGIBLE:
        after = _both(first, second, rotation(Y, quarter) @ rotation(Z, -quarter), rotation(X, -quarter))
        return [Step((first,), rotation(Y, -quarter)), forward, *after]
    if np.abs(c).max() < _NEGLIGIBLE:  # CX turns X on its control into XX, and Z on its target into ZZ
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
