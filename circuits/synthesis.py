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
_CHANGES_TOTAL_Z = np.not_equal.outer([0, 1, 1, 2], [0, 1, 1, 2])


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


def sparing_euler_angles(matrices: Complexes) -> list[tuple[float, float, float]]:
    """Those of a stack. If all its matrices turn about Z, or all about Y, only one of the three angles differs."""
    special = matrices / np.sqrt(np.linalg.det(matrices))[:, None, None]
    if np.abs(special[:, 1, 0]).max() < _NEGLIGIBLE:
        return [(0.0, 0.0, angle) for angle in np.angle(special[:, 1, 1] ** 2).tolist()]
    if np.abs(special.imag).max() < _NEGLIGIBLE:
        return [(2 * half, 0.0, 0.0) for half in np.angle(special[:, 0, 0].real + 1j * special[:, 1, 0].real).tolist()]
    return [euler_angles(matrix) for matrix in matrices]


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
    return _stacked(steps, len(matrices))


def synthesise_sparingly(sites: tuple[int, ...], matrices: Complexes) -> list[Step]:
    """As `synthesise`, but with few angles that differ between the matrices, if these conserve total Z.

    Such a gate is exp(i(a (XX + YY) + c ZZ)) between Z rotations, and those merge with the Z rotations beside them.
    """
    general = synthesise(sites, matrices)
    if len(sites) == 1 or np.abs(matrices[:, _CHANGES_TOTAL_Z]).max() > _NEGLIGIBLE:
        return general
    are_all_alike = np.abs(matrices - matrices[0]).max() < _NEGLIGIBLE
    never_hop = np.abs(matrices[:, 1, 2]).max() < 10 * _NEGLIGIBLE
    if are_all_alike or never_hop:
        return general
    first, second = sites
    steps = _around_hopping(first, second, matrices / matrices[:, :1, :1])
    return _stacked(steps, len(matrices)) if _count_cx(steps) <= _count_cx(general) else general


def _around_hopping(first: int, second: int, matrices: Complexes) -> list[Step]:
    """The steps of gates that conserve total Z, and leave |00> as it is."""
    one_up, both_up = matrices[:, 1:3, 1:3], matrices[:, 3, 3]
    c = np.angle(both_up / np.linalg.det(one_up)) / 4
    stays, hops = one_up[:, :, 0].T * np.exp(2j * c)  # the amplitudes from |01>
    a = np.arctan2(np.abs(hops), np.abs(stays)) / 2
    first_after, second_after = np.angle(hops / 1j), np.angle(stays)
    first_before = np.angle(both_up) - first_after - second_after
    after = _both(first, second, rotation(Z, first_after), rotation(Z, second_after))
    return [Step((first,), rotation(Z, first_before)), *_core(first, second, a, a, c), *after]


def _count_cx(steps: list[Step]) -> int:
    return sum(step.matrix is None for step in steps)


def _stacked(steps: list[Step], count: int) -> list[Step]:
    return [Step(where, None if each is None else np.broadcast_to(each, (count, 2, 2))) for where, each in steps]


def _both(first: int, second: int, one: Complexes, other: Complexes) -> list[Step]:
    return [Step((first,), one), Step((second,), other)]


def _core(first: int, second: int, a: Floats, b: Floats, c: Floats) -> list[Step]:
    """exp(i(a XX + b YY + c ZZ)) for π/4 >= a >= b >= 0. If a is 0, then so must c be."""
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
