"""The gates that take the operator to one time, and the choice of their step."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from opspread.model.chains import XXZ, Hamiltonian, LBit, terms_of
from opspread.model.gates import Gate, in_light_cone
from opspread.model.paulis import MATRICES, PauliString, Z, is_diagonal
from opspread.model.schedule import Schedule, Trotter
from opspread.reference.typicality.kernel.program import Program, Register

ORDER = 4

# These are policies, and not fits.
_FINER = 1.5  # A step is checked against one that is so many times shorter.
_MARGIN = 1.05  # A new step is this much shorter than its order asks for.
_WASTEFUL = 0.8  # A first guess is tried again with a longer step if this share of its steps should do.
_ROUNDING = 1e-3  # A distance below this that a shorter step does not reduce comes from single precision.

# The first guess of the step is fitted. It only sets costs, which `benchmarks/typicality.py costs` checks.
_DISTANCE_PER_ANGLE = 1.2e-5
_FIELD_SHARE = 0.3


@dataclass(frozen=True)
class Evolution:
    """The gates of V in O(t) = V Z…Z V†, on the `sites` of the chain that O(t) can reach, which they number from 0.

    They begin with the rotations that turn the Z on each site of `origin` into the operator's own letter.
    """

    sites: list[int]
    origin: list[int]
    rotations: list[Gate]
    gates: list[Gate]

    @classmethod
    def of(cls, string: PauliString, schedule: Schedule, time: float, also: Iterable[int] = ()) -> Self:
        """It covers the light cone of the string, and the sites in `also`."""
        reached = {site for site, _ in string}
        gates = list(in_light_cone(schedule.gates(time), reached))
        sites = sorted(reached.union(also))
        place = {site: index for index, site in enumerate(sites)}
        renumbered = {
            gate: Gate(tuple(place[site] for site in gate.sites), gate.matrix, gate.name) for gate in set(gates)
        }
        rotations = [
            Gate((place[site],), (MATRICES[pauli] + MATRICES[Z]) / math.sqrt(2), "rotation")
            for site, pauli in string
            if pauli != Z
        ]
        return cls(sites, [place[site] for site, _ in string], rotations, [renumbered[gate] for gate in gates])

    def forward(self, register: Register) -> Program:
        return Program(register, [*self.rotations, *self.gates])

    def backward(self, register: Register) -> Program:
        return Program(register, [*self.rotations, *self.gates], inverse=True)


class Compiled:
    """An evolution, ready to run in both directions on one register."""

    def __init__(self, evolution: Evolution, register: Register) -> None:
        self.plain = evolution
        self.register = register
        self.forward = evolution.forward(register)
        self.backward = evolution.backward(register)


@dataclass(frozen=True)
class Stepping:
    """The steps of a Hamiltonian, which are to bring O(t) within the `distance` of continuous time.

    The distance of two operators is the norm of the difference of their Pauli amplitudes.
    """

    model: XXZ | LBit | Hamiltonian
    string: PauliString
    distance: float

    @cached_property
    def commutes(self) -> bool:
        return all(is_diagonal(string) for string in terms_of(self.model))

    def schedule(self, time: float, steps: int) -> Trotter:
        return Trotter(self.model, time / steps or 1.0, 1 if self.commutes else ORDER)

    def first_guess(self, time: float) -> int:
        """The number of steps."""
        if self.commutes:
            return 1
        couplings, fields = np.zeros((2, self.model.sites))
        for string, value in terms_of(self.model).items():
            is_z_field = len(string) == 1 and is_diagonal(string)
            (fields if is_z_field else couplings)[[site for site, _ in string]] += abs(value)
        frequency = couplings.max() + _FIELD_SHARE * fields.max()
        distance_at_unit_angle = _DISTANCE_PER_ANGLE * couplings.max() * time
        return max(1, math.ceil(time * frequency * (distance_at_unit_angle / self.distance) ** (1 / ORDER)))

    def choose(self, time: float, measure: Callable[[Evolution, Evolution], float]) -> tuple[Evolution, float]:
        """An evolution that is near enough, and its distance. `measure` gives the distance between two."""
        steps = self.first_guess(time)
        if self.commutes or time == 0:
            return Evolution.of(self.string, self.schedule(time, steps), time), 0.0
        distance = self._distance_at(time, steps, measure)
        fewer = self._steps_needed(steps, distance)
        if fewer <= _WASTEFUL * steps:
            steps, distance = fewer, self._distance_at(time, fewer, measure)
        while distance > self.distance:
            previous = distance
            steps = self._steps_needed(steps, distance)
            distance = self._distance_at(time, steps, measure)
            is_rounding = previous <= distance < _ROUNDING
            if is_rounding:
                break
        return Evolution.of(self.string, self.schedule(time, steps), time), distance

    def _distance_at(self, time: float, steps: int, measure: Callable[[Evolution, Evolution], float]) -> float:
        """From continuous time, by Richardson's rule."""
        finer_steps = math.ceil(_FINER * steps)
        finer = Evolution.of(self.string, self.schedule(time, finer_steps), time)
        coarser = Evolution.of(self.string, self.schedule(time, steps), time, also=finer.sites)
        return measure(coarser, finer) / (1 - (steps / finer_steps) ** ORDER)

    def _steps_needed(self, steps: int, distance: float) -> int:
        """The distance follows the order only roughly, so the number is at most halved or doubled at once."""
        factor = _MARGIN * (distance / self.distance) ** (1 / ORDER)
        return math.ceil(steps * np.clip(factor, 0.5, 2))
