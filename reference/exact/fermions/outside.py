"""What the sites outside a window would change, judged by fermions that are solved both with and without them.

That shows a resonance with a far site, and also the slight shift of the levels inside, which turns their phases at
late times. Neither leaves a trace at the window's edge.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.gates import Gate
from opspread.model.paulis import PauliString, PauliSum
from opspread.model.problem import Problem
from opspread.model.schedule import Trotter
from opspread.reference.exact.fermions.frames import flipped_sites, frame_for_gates, frame_for_terms, odd_weight
from opspread.reference.exact.fermions.majoranas import majoranas_of, mean_length_and_mass
from opspread.reference.exact.fermions.motion import Modes, gates_are_free, terms_are_free
from opspread.reference.exact.patch import Patch

REACH = 64
"""Free fermions are followed on so many sites around the operator."""

# `benchmarks/windows.py resonances` checks the first margin, and `benchmarks/windows.py kin` the other constants.
_EXACT_MARGIN = 1.25  # The error is taken to be so many times the fermions' shift, where they are the model itself,
_ROUGH_MARGIN = 2.0  # and so many times where they only resemble it.
_ROUGH_REACH = 32  # sites
_DRAWS = 16
_TIME_SPREAD = 0.25  # Rough fermions have the wrong phases, so the draws take times up to this share earlier or later.
_MOST_STRINGS = 8  # The heaviest strings of the operator stand for it.
_MOST_ODD_WEIGHT = 0.25  # A circuit with a gate that changes the parity more than this resembles no fermions.


class _Part(NamedTuple):
    """One string of the operator, and the draws that follow it."""

    string: PauliString
    weight: float
    draws: slice


class Outside:
    """The fermions of one problem. `nearest` lists sites by their distance from the operator, as windows take them."""

    def __init__(self, problem: Problem, nearest: Sequence[int], steps: Trotter | None = None) -> None:
        self._problem, self._nearest, self._steps = problem, nearest, steps
        sites = sorted(nearest)
        terms, period = self._dynamics_on(sites)
        self._is_circuit = period is not None and not steps
        self._frame = frame_for_gates(period or [], sites) if self._is_circuit else frame_for_terms(terms, sites)
        terms, operator = self._frame.terms(terms), self._frame.terms(problem.amplitudes)
        if self._is_circuit:
            gates = self._frame.gates(period or [])
            self._applies = all(odd_weight(gate) <= _MOST_ODD_WEIGHT for gate in gates)
            is_free = gates_are_free(gates)
        else:
            self._applies = any(len(flipped_sites(string)) == 2 for string in terms)
            is_free = terms_are_free(terms) and not steps
        self._is_exact = is_free and len(operator) == 1
        self._reach = min(len(nearest), REACH if self._is_exact else _ROUGH_REACH)
        self._line = sorted(nearest[: self._reach])
        self._parts = _share_draws(operator, 1 if self._is_exact else _DRAWS)
        draws = max((part.draws.stop for part in self._parts), default=0)
        rng = np.random.default_rng(0)
        self._spins = rng.choice([-1.0, 1.0], (draws, self._reach))
        self._stretches = np.ones(1) if self._is_exact else 1 + _TIME_SPREAD * rng.uniform(-1, 1, draws)
        self._modes, self._means = cache(self._find_modes), cache(self._find_means)

    def error(self, size: int, time: float) -> float:
        """How far the mean length or mass of the window of `size` sites may be off; 0 if no fermions can tell."""
        if not self._applies or size >= self._reach:
            return 0.0
        shifts = np.zeros(2)
        for part, wide, narrow in zip(self._parts, self._means(self._reach, time), self._means(size, time), strict=True):
            shifts += part.weight * np.abs(wide - narrow).mean(axis=0)
        return float(shifts.max()) * (_EXACT_MARGIN if self._is_exact else _ROUGH_MARGIN)

    def _dynamics_on(self, sites: list[int]) -> tuple[PauliSum, list[Gate] | None]:
        """The terms and the period that a window of these sites keeps, with the chain's numbers for the sites."""
        patch = Patch(self._problem, sites, self._steps)
        terms = {
            tuple((sites[place], pauli) for place, pauli in string): value for string, value in patch.terms.items()
        }
        if patch.period is None:
            return terms, None
        return terms, [replace(gate, sites=tuple(sites[place] for place in gate.sites)) for gate in patch.period]

    def _find_modes(self, size: int) -> tuple[list[int], Modes]:
        """A window keeps the idle sites between its own, so that its strings of Z are those of the wider line."""
        window = sorted(self._nearest[:size])
        span = slice(self._line.index(window[0]), self._line.index(window[-1]) + 1)
        line, spins = self._line[span], self._spins[:, span]
        terms, period = self._dynamics_on(window)
        if period is None:
            return line, Modes.of_terms(self._frame.terms(terms), line, spins)
        return line, Modes.of_gates(self._frame.gates(period), line, spins)

    def _find_means(self, size: int, time: float) -> list[Floats]:
        """For each part of the operator, the (draw, 2) mean length and mass."""
        line, modes = self._modes(size)
        times = time * self._stretches
        if self._steps:
            times = np.round(times / self._steps.dt)
        elif self._is_circuit:
            times = np.round(times)
        return [
            mean_length_and_mass(modes.waves(majoranas_of(part.string, line), part.draws, times[part.draws]), line)
            for part in self._parts
        ]


def _share_draws(operator: PauliSum, draws: int) -> list[_Part]:
    """The heaviest strings get draws by their weights, and at least one each. Their interference is left out."""
    weights = {string: amplitude**2 for string, amplitude in operator.items()}
    heaviest = heapq.nlargest(_MOST_STRINGS, weights, key=weights.__getitem__)
    total = sum(weights[string] for string in heaviest)
    parts, start = [], 0
    for string in filter(None, heaviest):  # The identity does not move.
        weight = weights[string] / total
        stop = start + math.ceil(draws * weight)
        parts.append(_Part(string, weight, slice(start, stop)))
        start = stop
    return parts
