"""How single Majoranas move under terms or gates, with every Z that makes those interact frozen at +1 or -1.

Each row of the (draw, place) `spins` is one way to freeze them. So a neighbour's spin shifts a site's level, and the
spins that a hop jumps over set its sign.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

from opspread.base.arrays import Complexes, Floats
from opspread.model.gates import Gate
from opspread.model.paulis import MATRICES, I, PauliString, PauliSum, X, Y, Z
from opspread.reference.exact.fermions.frames import even_part, flipped_sites, odd_weight, zz_angle

_ROUNDING = 1e-13
_MAJORANAS = {
    1: MATRICES[[X, Y]],
    2: np.array([np.kron(MATRICES[left], MATRICES[right]) for left, right in ((X, I), (Y, I), (Z, X), (Z, Y))]),
}
_FIRST_Z, _SECOND_Z = np.array([1, 1, -1, -1]), np.array([1, -1, 1, -1])  # on the states of two sites


class Modes(NamedTuple):
    """For each draw, the single-particle eigenstates and the angles by which they turn in unit time."""

    frequencies: Floats  # (draw, mode)
    vectors: Complexes  # (draw, Majorana, mode)

    @classmethod
    def of_terms(cls, terms: PauliSum, line: Sequence[int], spins: Floats) -> Self:
        """Terms that flip neither two spins nor none are dropped."""
        places = {site: place for place, site in enumerate(line)}
        rates = np.zeros((len(spins), 2 * len(line), 2 * len(line)))  # A term c (-i a b) has 2c at [a, b].
        for string, value in terms.items():
            flips = [(places[site], pauli) for site, pauli in string if pauli != Z]
            frozen = {places[site] for site, pauli in string if pauli == Z}
            if not flips:
                for place in frozen:
                    rates[:, 2 * place, 2 * place + 1] += 2 * value * spins[:, list(frozen - {place})].prod(axis=1)
            elif len(flips) == 2:
                (left, first), (right, last) = flips
                signs = spins[:, list(frozen ^ set(range(left + 1, right)))].prod(axis=1)
                start, sign = (2 * left + 1, 1) if first == X else (2 * left, -1)
                rates[:, start, 2 * right + last - X] += 2 * sign * value * signs
        return cls(*np.linalg.eigh(-1j * (rates - rates.mT)))

    @classmethod
    def of_gates(cls, period: list[Gate], line: Sequence[int], spins: Floats) -> Self:
        """The unit of time is one period. The part of a gate that changes the parity is dropped."""
        places = {site: place for place, site in enumerate(line)}
        rotation = np.tile(np.eye(2 * len(line)), (len(spins), 1, 1))
        for gate in period:
            own = [places[site] for site in gate.sites]
            majoranas = [2 * place + letter for place in own for letter in (0, 1)]
            rotation[:, majoranas] = _rotation_by(gate, own, spins) @ rotation[:, majoranas]
        triangles, vectors = zip(*(scipy.linalg.schur(each, output="complex") for each in rotation), strict=True)
        return cls(np.angle([triangle.diagonal() for triangle in triangles]), np.array(vectors))

    def waves(self, majoranas: list[int], draws: slice, times: Floats) -> Floats:
        """What those Majoranas have become, as (draw, Majorana, which of those), each draw at its own time."""
        vectors = self.vectors[draws]
        phases = np.exp(1j * self.frequencies[draws] * times[:, None])
        return (vectors @ (vectors[:, majoranas].conj() * phases[:, None]).mT).real


def _rotation_by(gate: Gate, places: list[int], spins: Floats) -> Floats:
    """The (draw, new, old) rotation of the Majoranas of a gate's own sites."""
    left, _, right = np.linalg.svd(even_part(gate.matrix))
    unitaries: Complexes = (left @ right)[None]
    majoranas = _MAJORANAS[len(places)]
    signs = np.ones((len(spins), len(majoranas)))
    if len(places) == 2:
        first, second = places
        frozen = np.outer(spins[:, second], _FIRST_Z) + np.outer(spins[:, first], _SECOND_Z)
        phases = np.exp(1j * zz_angle(unitaries[0]) * (frozen - _FIRST_Z * _SECOND_Z))
        unitaries = unitaries * phases[:, None]
        signs[:, 2:] = spins[:, first + 1 : second].prod(axis=1, keepdims=True)
    images = unitaries[:, None] @ majoranas @ unitaries[:, None].conj().mT
    rotation = np.einsum("nij,doji->dno", majoranas, images).real / len(gate.matrix)
    return signs[:, :, None] * rotation * signs[:, None]


def interaction_in_terms(terms: PauliSum) -> float:
    """The largest coefficient of a term that `Modes.of_terms` drops or freezes; 0 for free fermions."""
    return max((abs(value) for string, value in terms.items() if not _is_free(string)), default=0.0)


def _is_free(string: PauliString) -> bool:
    """Whether it is a field, or a hop with Z on every site between its ends and on no other."""
    first, last = string[0][0], string[-1][0]
    is_field = len(string) == 1 and not flipped_sites(string)
    is_hop = flipped_sites(string) == [first, last] and len(string) == last - first + 1
    return is_field or is_hop


def interaction_in_gates(gates: list[Gate]) -> float:
    """About the largest angle in a gate that `Modes.of_gates` drops or freezes; 0 for free fermions."""
    angles = [math.sqrt(odd_weight(gate)) for gate in gates]
    for gate in gates:
        if len(gate.sites) == 2:
            jumps_sites = gate.sites[1] > gate.sites[0] + 1
            angles.append(1.0 if jumps_sites else abs(zz_angle(gate.matrix)))
    return max((angle for angle in angles if angle > _ROUNDING), default=0.0)
