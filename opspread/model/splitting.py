"""A Hamiltonian cut into stages, each of which can be exponentiated exactly, and the product formula over them.

The Z fields D are not a stage. The other terms evolve in the frame that rotates with D, so a stage A
advances from clock s to s' by exp(-iDs') exp(i(D + A)(s' - s)) exp(iDs). That is still one gate a bond,
and strong disorder then costs little accuracy: only commutators between stages cause any error.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count, groupby, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from opspread.base.arrays import Complexes, Floats
from opspread.model.gates import CNOT, Gate
from opspread.model.paulis import MATRICES, PauliString, PauliSum, X, Y, Z, label, matrix_on

_TURN_TO_Z = {pauli: (MATRICES[pauli] + MATRICES[Z]) / np.sqrt(2) for pauli in (X, Y)}  # each its own inverse

# A step sweeps through the stages, forwards and backwards in turn, for these fractions of dt.
# Order 4 is the six-stage splitting of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
_A1, _A2, _A3 = 0.0792036964311957, 0.353172906049774, -0.0420650803577195
_B1, _B2 = 0.209515106613362, -0.143851773179818
_HALF = [_A1, _B1 - _A1, _A1 + _A2 - _B1, _B1 + _B2 - _A1 - _A2, _A1 + _A2 + _A3 - _B1 - _B2]
_HALF.append(0.5 - sum(_HALF))
_SWEEPS = {1: [1.0], 2: [0.5, 0.5], 4: _HALF + _HALF[::-1]}


class Stage(Protocol):
    def gates(self, start: float, end: float) -> list[Gate]:
        """The gates that advance this stage's clock from `start` to `end`."""


class Blocks:
    """Terms on disjoint single sites, or on disjoint pairs of sites."""

    def __init__(self, blocks: dict[tuple[int, ...], PauliSum], fields: Floats) -> None:
        self.supports = list(blocks)
        on_pairs = len(self.supports[0]) == 2
        spins = np.array([[1, 1, -1, -1], [1, -1, 1, -1]] if on_pairs else [[1, -1]])  # (site, basis state)
        self.frame = fields[np.array(self.supports)] @ spins  # (block, diagonal of D)
        matrices = np.array([_matrix_of(terms) for terms in blocks.values()])
        frame_matrices = self.frame[:, None] * np.eye(spins.shape[1])
        self.energies, self.vectors = np.linalg.eigh(matrices + frame_matrices)

    def gates(self, start: float, end: float) -> list[Gate]:
        advanced = self.vectors * np.exp(1j * self.energies * (end - start))[:, None]
        matrices = advanced @ self.vectors.conj().mT
        matrices *= np.exp(1j * (self.frame[:, None, :] * start - self.frame[:, :, None] * end))
        return [Gate(sites, matrix, "Trotter gate") for sites, matrix in zip(self.supports, matrices, strict=True)]


def _matrix_of(terms: PauliSum) -> Complexes:
    """The matrix of terms that all act on the same sites."""
    return np.asarray(sum(value * _product(*dict(string).values()) for string, value in terms.items()))


@cache
def _product(*paulis: int) -> Complexes:
    """The Kronecker product of Pauli matrices. Every bond of a chain asks for the same few."""
    return matrix_on(tuple(enumerate(paulis)), range(len(paulis)))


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
        rotation = Gate((sites[-1],), _z_rotation(self.coefficient * (end - start)), name)
        return [*ladder, rotation, *ladder[::-1]]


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
        where = tuple(site for site, _ in string)
        is_z_field = len(string) == 1 and string[0][1] == Z
        if is_z_field:
            fields[where] = value
        elif len(string) in (1, 2):
            blocks[where][string] = value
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


class _Move(NamedTuple):
    """A stage, with its clock before and after."""

    stage: Stage
    start: float
    end: float


class ProductFormula:
    """The gates of steps of length `dt`: `first` for the first step, and `later` for each further one.

    A step holds back its last layer, which merges into the step that follows or into the `closing` gates.
    """

    def __init__(self, terms: PauliSum, sites: int, dt: float, order: int) -> None:
        # At Clifford angles the product of plain rotations is what is meant, and the frame would spoil it.
        is_clifford = all(_is_clifford_angle(value * dt) for value in terms.values())
        self._frame, self._stages = split(terms, sites, rotating=not is_clifford)
        self._sweeps = _SWEEPS[order]
        *body, self._held_back = self._moves(dt)
        self.first = _gates(body)
        self.later = _gates([self._held_back, *body])

    def closing(self, rest: float, *, after_a_step: bool) -> list[Gate]:
        """The layer that the last step held back, if there was a step, and then a shorter step of length `rest`."""
        moves = [self._held_back] if after_a_step else []
        if rest > 0:
            moves += self._moves(rest)
        return _gates(moves)

    def whole_steps(self, steps: int) -> Iterator[Gate]:
        """All the gates of one or more steps."""
        yield from self.first
        for _ in range(steps - 1):
            yield from self.later
        yield from self.closing(0.0, after_a_step=True)

    def _moves(self, duration: float) -> list[_Move]:
        """One step of this duration."""
        turn_of_the_frame = _Move(self._frame, 0.0, duration)
        if not self._stages:
            return [turn_of_the_frame]
        moves: list[_Move] = []
        stages = self._stages
        clock = 0.0
        for fraction in self._sweeps:
            start = clock
            clock += fraction * duration
            moves += [_Move(stage, start, clock) for stage in stages]
            stages = stages[::-1]
        # The frame turns before the last layer, whose clock then ends at 0, where the next step's begins.
        *body, last = _merged(moves)
        return [*body, turn_of_the_frame, _Move(last.stage, last.start - duration, 0.0)]


def _is_clifford_angle(angle: float) -> bool:
    return abs(math.remainder(angle, math.pi / 4)) < 1e-10


def _gates(moves: list[_Move]) -> list[Gate]:
    return [gate for move in _merged(moves) for gate in move.stage.gates(move.start, move.end)]


def _merged(moves: list[_Move]) -> list[_Move]:
    """Consecutive moves of the same stage as one."""
    merged = []
    for _, group in groupby(moves, key=lambda move: id(move.stage)):
        run = list(group)
        duration = sum(move.end - move.start for move in run)
        merged.append(run[0]._replace(end=run[0].start + duration))
    return merged
