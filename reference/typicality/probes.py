"""The unitaries U whose correlators F(U) = Tr[O(t) U† O(t) U] / 2^L are measured, and what follows from those.

The mean of F over all the unitaries on some sites is the probability that these sites are blank: that the string has
the identity on all of them. Every observable here is a weighted sum of such correlators.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.gates import Gate
from opspread.model.paulis import MATRICES, I, PauliString, X, Y, Z
from opspread.reference.typicality.kernel.program import Program, Register

_HADAMARD = (MATRICES[X] + MATRICES[Z]) / math.sqrt(2)
_ROUNDS = 3  # With fewer, a scrambler of d states leaves a string a share of 1/√d of some other, and not of 1/d.
_REPEATS = {3: 4, 4: 3, 5: 2, 6: 2}  # A scrambler of so few sites scatters, and is drawn so many times.
_QUARTER_TURN = {X: Y, Y: X, Z: Z}  # about Z, up to signs


@dataclass(frozen=True)
class Pauli:
    string: PauliString

    def apply(self, register: Register, rng: np.random.Generator, state: Floats) -> None:
        Program(register, [Gate((site,), MATRICES[pauli], "probe") for site, pauli in self.string]).run(state)


@dataclass(frozen=True)
class Cycle:
    """A third of a turn about a random diagonal of the cube, which takes X, Y and Z into each other.

    If O(t) commutes with total Z, then F is the probability that the site is blank, whichever the diagonal.
    """

    site: int

    def apply(self, register: Register, rng: np.random.Generator, state: Floats) -> None:
        axis = np.tensordot(rng.choice([-1, 1], 3), MATRICES[1:], axes=1)
        Program(register, [Gate((self.site,), (MATRICES[I] + 1j * axis) / 2, "probe")]).run(state)


@dataclass(frozen=True)
class Scrambler:
    """A pseudo-random unitary: layers of random phases, with Hadamard gates between them."""

    sites: range
    repeat: int

    def apply(self, register: Register, rng: np.random.Generator, state: Floats) -> None:
        register.turn_phases(self.sites, rng, state)
        for _ in range(_ROUNDS):
            _hadamards(register, self.sites).run(state)
            register.turn_phases(self.sites, rng, state)


@functools.lru_cache(maxsize=128)
def _hadamards(register: Register, sites: range) -> Program:
    return Program(register, [Gate((site,), _HADAMARD, "probe") for site in sites])


@dataclass(frozen=True)
class Overlap:
    """No unitary, but the place of the autocorrelation among the correlators."""


Probe = Pauli | Cycle | Scrambler | Overlap
IDENTITY = Pauli(())


class Probes:
    """The probes on the `reached` sites of a chain, which they number from 0.

    `weights` holds an array for each observable, whose last axis runs over `all`. The first probe is the identity,
    with F = 1. O(t) is `symmetric` if it commutes with total Z.
    """

    def __init__(self, reached: Sequence[int], sites: int, extras: frozenset[str], *, symmetric: bool) -> None:
        self._reached = list(reached)
        self._sites = sites
        self._symmetric = symmetric
        self._by_cycles = symmetric and "otoc" not in extras
        self._columns: dict[Probe, int] = {}
        self._room = 6 * len(reached) + 40  # more than there can be probes
        self._one = self._correlator(IDENTITY)

        p_length, density = self._p_length(), self._density()
        weights = {"p_length": p_length, "length": np.arange(sites + 1) @ p_length, "mass": density.sum(axis=0)}
        on_request: dict[str, Callable[[], Floats]] = {
            "p_left": self._p_left,
            "density": self._density,
            "otoc": self._otoc,
            "autocorrelation": lambda: self._correlator(Overlap()),
        }
        weights |= {name: build() for name, build in on_request.items() if name in extras}
        self.all = list(self._columns)
        self.weights = {name: array[..., : len(self.all)] for name, array in weights.items()}

    def _p_length(self) -> Floats:
        count = len(self._reached)
        at_most = [self._blank(range(first, count)) for first in range(count + 1)]
        return self._histogram(np.diff(at_most, axis=0))

    def _p_left(self) -> Floats:
        beyond = [self._blank(range(end)) for end in range(len(self._reached) + 1)]
        return self._histogram(-np.diff(beyond, axis=0))

    def _histogram(self, by_reached_site: Floats) -> Floats:
        weights = np.zeros((self._sites + 1, self._room))
        weights[1:][self._reached] = by_reached_site
        return weights

    def _density(self) -> Floats:
        weights = np.zeros((self._sites, self._room))
        for place, site in enumerate(self._reached):
            weights[site] = self._one - self._blank(range(place, place + 1))
        return weights

    def _otoc(self) -> Floats:
        weights = np.tile(self._one, (self._sites, 3, 1))
        for place, site in enumerate(self._reached):
            weights[site] = [self._pauli(((place, pauli),)) for pauli in (X, Y, Z)]
        return weights

    def _blank(self, sites: range) -> Floats:
        """The probability that these sites are all blank. On one or two it is a mean over all their Pauli strings."""
        if len(sites) == len(self._reached):
            return np.zeros(self._room)  # O(t) has no trace.
        if len(sites) == 0:
            return self._one
        if len(sites) == 1 and self._by_cycles:
            return self._correlator(Cycle(sites[0]))
        if len(sites) > 2:
            repeats = range(_REPEATS.get(len(sites), 1))
            return np.mean([self._correlator(Scrambler(sites, repeat)) for repeat in repeats], axis=0)
        full_strings = [
            tuple(zip(sites, word, strict=True)) for word in itertools.product((X, Y, Z), repeat=len(sites))
        ]
        total = self._one + sum(self._pauli(string) for string in full_strings)
        if len(sites) == 2:
            total += sum(4 * self._blank(range(site, site + 1)) - self._one for site in sites)  # its X, Y and Z
        return np.asarray(total / 4 ** len(sites))

    def _pauli(self, string: PauliString) -> Floats:
        if self._symmetric:
            turned = tuple((site, _QUARTER_TURN[pauli]) for site, pauli in string)
            string = min(string, turned)
        return self._correlator(Pauli(string))

    def _correlator(self, probe: Probe) -> Floats:
        weights = np.zeros(self._room)
        weights[self._columns.setdefault(probe, len(self._columns))] = 1
        return weights
