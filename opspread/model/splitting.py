"""A Hamiltonian cut into stages, each of which can be exponentiated exactly.

The Z fields D are not a stage. The other terms evolve in the frame that rotates with D, so a stage A
advances from clock s to s' by exp(-iDs') exp(i(D + A)(s' - s)) exp(iDs). That is still one gate a bond,
and strong disorder then costs little accuracy: only commutators between stages cause any error.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Protocol

import numpy as np

from opspread.base.arrays import Complexes, Floats
from opspread.model.gates import CNOT, Gate
from opspread.model.paulis import MATRICES, PauliString, PauliSum, X, Y, Z, label, matrix_on

_TURN_TO_Z = {pauli: (MATRICES[pauli] + MATRICES[Z]) / np.sqrt(2) for pauli in (X, Y)}  # each its own inverse


class Stage(Protocol):
    def gates(self, start: float, end: float) -> list[Gate]:
        """The gates that advance this stage's clock from `start` to `end`."""


class Blocks:
    """Terms on disjoint single sites, or on disjoint pairs of sites."""

    def __init__(self, blocks: dict[tuple[int, ...], PauliSum], fields: Floats) -> None:
        self.supports = list(blocks)
        spins = np.array([[1, -1]] if len(self.supports[0]) == 1 else [[1, 1, -1, -1], [1, -1, 1, -1]])
        self.frame = fields[np.array(self.supports)] @ spins  # (block, diagonal of D)
        matrices = np.array(
            [sum(value * matrix_on(string, sites) for string, value in blocks[sites].items()) for sites in blocks]
        )
        self.energies, self.vectors = np.linalg.eigh(matrices + self.frame[:, None] * np.eye(spins.shape[1]))

    def gates(self, start: float, end: float) -> list[Gate]:
        advanced = self.vectors * np.exp(1j * self.energies * (end - start))[:, None]
        matrices = advanced @ self.vectors.conj().mT
        matrices *= np.exp(1j * (self.frame[:, None, :] * start - self.frame[:, :, None] * end))
        return [Gate(sites, matrix, "Trotter gate") for sites, matrix in zip(self.supports, matrices, strict=True)]


@dataclass(frozen=True)
class LongString:
    """One term on three or more sites, as a Z rotation between two ladders of CNOTs."""

    string: PauliString
    coefficient: float

    def gates(self, start: float, end: float) -> list[Gate]:
        name = f"Trotter gate of {label(self.string)}"
        sites = [site for site, _ in self.string]
        ladder = [Gate((site,), _TURN_TO_Z[pauli], name) for site, pauli in self.string if pauli != Z]
        ladder += [Gate(pair, CNOT, name) for pair in pairwise(sites)]
        return [*ladder, Gate((sites[-1],), _z_rotation(self.coefficient * (end - start)), name), *ladder[::-1]]


@dataclass(frozen=True)
class Fields:
    """The rotation by the Z fields."""

    fields: Floats

    def gates(self, start: float, end: float) -> list[Gate]:
        return [
            Gate((site,), _z_rotation(self.fields[site] * (end - start)), "field rotation")
            for site in np.flatnonzero(self.fields).tolist()
        ]


def _z_rotation(angle: float) -> Complexes:
    return np.diag(np.exp([1j * angle, -1j * angle]))


def split(terms: PauliSum, sites: int, *, rotating: bool) -> tuple[Fields, list[Stage]]:
    """The frame and the stages of a Hamiltonian; a chain gives odd bonds, X and Y fields, even bonds.

    Unless `rotating`, the frame stands still and the Z fields are a stage of their own.
    """
    strings: list[Stage] = [LongString(string, value) for string, value in terms.items() if len(string) > 2]
    fields = np.zeros(sites)
    blocks: dict[tuple[int, ...], PauliSum] = defaultdict(dict)
    for string, value in terms.items():
        if len(string) == 1 and string[0][1] == Z:
            fields[string[0][0]] = value
        elif len(string) in (1, 2):
            blocks[tuple(site for site, _ in string)][string] = value
    rotating = rotating and not strings  # a long string has no cheap rotating form
    frame = fields if rotating else np.zeros(sites)
    pairs = _disjoint_groups([support for support in blocks if len(support) == 2])
    singles: list[tuple[int, ...]] = [support for support in blocks if len(support) == 1]
    # The outer stages are the ones that merge between half steps, so they should be the costly ones.
    groups = [*pairs[:1], singles, *pairs[1:]]
    stages: list[Stage] = [Blocks({key: blocks[key] for key in group}, frame) for group in groups if group]
    if not rotating and fields.any():
        stages.insert(1, Fields(fields))
    return Fields(frame), stages + strings


def _disjoint_groups(pairs: list[tuple[int, ...]]) -> list[list[tuple[int, ...]]]:
    """Colour the pairs greedily, near ones first, so that no colour meets a site twice."""
    groups: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    taken: dict[int, set[int]] = defaultdict(set)
    for left, right in sorted(pairs, key=lambda pair: (pair[1] - pair[0], pair[0])):
        colour = next(c for c in count() if c not in taken[left] and c not in taken[right])
        groups[colour].append((left, right))
        taken[left].add(colour)
        taken[right].add(colour)
    return list(groups.values())
