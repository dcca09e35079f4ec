"""The axes in which a model looks most like fermions. In them a field is Z, and a hop is X or Y at both ends."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from opspread.base.arrays import Complexes, Floats
from opspread.model.gates import Gate
from opspread.model.paulis import MATRICES, PauliString, PauliSum, X, Y, Z, collect, transfer_matrix

_ROUNDING = 1e-14
_MOST_STRINGS = 27  # One string becomes at most so many, which is all of them if it lies on three sites.
_PARITIES = np.array([0, 1, 1, 0])  # of the states of two sites


class Frame:
    """New axes for some sites. The Z of each points along its row of the (site, x y z) `axes`."""

    def __init__(self, sites: Sequence[int], axes: Floats) -> None:
        states = np.linalg.eigh(np.tensordot(axes, MATRICES[1:], axes=1))[1][..., ::-1]
        self._turns = {site: basis.conj().T for site, basis in zip(sites, states, strict=True)}
        self._letters = {site: transfer_matrix(turn).T.tolist() for site, turn in self._turns.items()}  # [old][new]

    def terms(self, terms: PauliSum) -> PauliSum:
        turned = collect(
            (image, value * share) for string, value in terms.items() for image, share in self._images(string)
        )
        largest = max(map(abs, turned.values()), default=0)
        return {string: value for string, value in turned.items() if abs(value) > _ROUNDING * largest}

    def gates(self, gates: list[Gate]) -> list[Gate]:
        turned = []
        for gate in gates:
            turn = reduce(np.kron, [self._turns[site] for site in gate.sites])
            turned.append(replace(gate, matrix=turn @ gate.matrix @ turn.conj().T))
        return turned

    def _images(self, string: PauliString) -> list[tuple[PauliString, float]]:
        images: list[tuple[PauliString, float]] = [((), 1.0)]
        for site, old in string:
            shares = self._letters[site][old]
            letters = [new for new in (X, Y, Z) if abs(shares[new]) > _ROUNDING]
            images = [((*start, (site, new)), share * shares[new]) for start, share in images for new in letters]
            images = heapq.nlargest(_MOST_STRINGS, images, key=lambda image: abs(image[1]))
        return images


def frame_for_terms(terms: PauliSum, sites: Sequence[int]) -> Frame:
    """Along X, Y, Z or each site's own field: whichever drops the least, and then has the weakest interactions."""
    fields = np.array([[terms.get(((site, pauli),), 0.0) for pauli in (X, Y, Z)] for site in sites])
    fields[~fields.any(axis=1)] = (0, 0, 1)

    def misfit(frame: Frame) -> tuple[float, float]:
        turned = frame.terms(terms)
        dropped = [value for string, value in turned.items() if len(flipped_sites(string)) not in (0, 2)]
        interactions = [value for string, value in turned.items() if len(string) > 1 and not flipped_sites(string)]
        return float(np.linalg.norm(dropped)), float(np.linalg.norm(interactions))

    return min([*_uniform_frames(sites), Frame(sites, fields)], key=misfit)


def frame_for_gates(gates: list[Gate], sites: Sequence[int]) -> Frame:
    """Along X, Y or Z: whichever drops the least, and then has the weakest interactions."""

    def misfit(frame: Frame) -> tuple[float, float]:
        turned = frame.gates(gates)
        dropped = sum(odd_weight(gate) for gate in turned)
        return round(dropped, 12), sum(abs(zz_angle(gate.matrix)) for gate in turned if len(gate.sites) == 2)

    return min(_uniform_frames(sites), key=misfit)


def _uniform_frames(sites: Sequence[int]) -> list[Frame]:
    return [Frame(sites, np.tile(axis, (len(sites), 1))) for axis in np.eye(3)[::-1]]


def flipped_sites(string: PauliString) -> list[int]:
    return [site for site, pauli in string if pauli != Z]


def even_part(matrix: Complexes) -> Complexes:
    """The part of a gate that keeps the parity of the number of fermions."""
    parities = _PARITIES[: len(matrix)]
    return matrix * (parities[:, None] == parities)


def odd_weight(gate: Gate) -> float:
    """The share of a gate that changes the parity, as no gate of fermions does."""
    return float(np.linalg.norm(gate.matrix - even_part(gate.matrix))) ** 2 / len(gate.matrix)


def zz_angle(matrix: Complexes) -> float:
    """A two-site gate that keeps the parity is one of free fermions times exp(i angle ZZ)."""
    even = matrix[0, 0] * matrix[3, 3] - matrix[0, 3] * matrix[3, 0]
    odd = matrix[1, 1] * matrix[2, 2] - matrix[1, 2] * matrix[2, 1]
    return float(np.angle(even * odd.conjugate())) / 4
