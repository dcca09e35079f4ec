"""What the sites outside a window would change, judged by fermions that are solved both with and without them.

That shows a resonance with a far site, and also the slight shift of the levels inside, which turns their phases at
late times. Neither leaves a trace at the window's edge.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.floquet import Floquet
from opspread.model.gates import Gate
from opspread.model.paulis import PauliString, PauliSum
from opspread.model.problem import Problem
from opspread.model.schedule import Trotter
from opspread.reference.exact.fermions.frames import Frame, flipped_sites, frame_for_gates, frame_for_terms, odd_weight
from opspread.reference.exact.fermions.majoranas import majoranas_of, mean_length_and_mass
from opspread.reference.exact.fermions.motion import Modes, interaction_in_gates, interaction_in_terms
from opspread.reference.exact.patch import Patch

REACH = 64
"""Free fermions are followed on so many sites around the operator."""

# `benchmarks/windows.py resonances` checks the first margin, and `benchmarks/windows.py kin` the other constants.
_EXACT_MARGIN = 1.25  # The error is taken to be so many times the fermions' shift, where they are the model itself,
_ROUGH_MARGIN = 2.0  # and so many times where they only resemble it.
_ROUGH_REACH = 32  # sites
_DRAWS = 16
_TIME_SPREAD = 0.25  # Rough fermions have the wrong phases, so the draws take times up to this share earlier or later.
_ONSET_RATE = 4  # A term c ZZ spreads the operator at a rate of so many times c.
_MOST_STRINGS = 8  # The heaviest strings of the operator stand for it.
_MOST_ODD_WEIGHT = 0.25  # A circuit with a gate that changes the parity more than this resembles no fermions.


class _Part(NamedTuple):
    """One string of the operator, and the draws that follow it."""

    string: PauliString
    weight: float
    draws: slice


class _Fit(NamedTuple):
    """How a model resembles fermions."""

    frame: Frame
    has_fermions: bool
    interaction: float  # the strongest part that is not free, as a coefficient or as an angle in a period


class Outside:
    """The fermions of one problem. `nearest` lists sites by their distance from the operator, as windows take them."""

    def __init__(self, problem: Problem, nearest: Sequence[int], steps: Trotter | None = None) -> None:
        self._problem = problem
        self._nearest = nearest
        self._steps = steps
        self._fit = self._fit_fermions()
        operator = self._fit.frame.terms(problem.amplitudes)
        self._is_exact = self._fit.interaction == 0 and len(operator) == 1 and not steps
        self._reach = min(len(nearest), REACH if self._is_exact else _ROUGH_REACH)
        self._line = sorted(nearest[: self._reach])

        self._parts = _share_draws(operator, 1 if self._is_exact else _DRAWS)
        draws = max((part.draws.stop for part in self._parts), default=1)
        rng = np.random.default_rng(0)
        self._spins = rng.choice([-1.0, 1.0], (draws, self._reach))
        self._stretches = np.ones(1) if self._is_exact else 1 + _TIME_SPREAD * rng.uniform(-1, 1, draws)
        self._modes: dict[int, tuple[list[int], Modes]] = {}  # by size
        self._means: dict[tuple[int, float], list[Floats]] = {}  # by size and time

    def estimate_error(self, size: int, time: float, density: Floats | None) -> float:
        """How far the mean length or mass of the window of `size` sites may be off; 0 if no fermions can tell.

        `density` is the window's own on every site of the chain. Without it, what interactions add is left out.
        """
        if not self._fit.has_fermions or size >= self._reach:
            return 0.0
        shift = self._shift_of_operator(size, time)
        if density is not None and self._fit.interaction > 0:
            onset = min(_ONSET_RATE * self._fit.interaction * time, 1) ** 2
            shift = max(shift, onset * self._shift_of_density(size, time, density))
        margin = _EXACT_MARGIN if self._is_exact else _ROUGH_MARGIN
        return min(margin * shift, float(self._problem.sites))

    def _shift_of_operator(self, size: int, time: float) -> float:
        """How much the outside changes the mean length or mass, if the operator moves as fermions do."""
        shifts = np.zeros(2)
        with_outside, without = self._means_on(self._reach, time), self._means_on(size, time)
        for part, wide, narrow in zip(self._parts, with_outside, without, strict=True):
            shifts += part.weight * np.abs(wide - narrow).mean(axis=0)
        return float(shifts.max())

    def _shift_of_density(self, size: int, time: float, density: Floats) -> float:
        """Interactions spread the operator to other sites, from each of which a fermion may jump out of the window."""
        sites, modes = self._modes_on(self._reach)
        line = np.array(sites)
        is_inside = np.isin(line, self._nearest[:size])
        inside, outside = line[is_inside], line[~is_inside]
        majoranas = np.flatnonzero(is_inside.repeat(2)).tolist()
        weights = (modes.waves(majoranas, slice(None), self._durations(time)) ** 2).mean(axis=0)
        chances = weights.reshape(len(line), 2, size, 2).sum(axis=(1, 3)) / 2  # (to, from)
        distances = np.abs(outside[:, None] - inside)
        return float((chances[~is_inside] * distances).sum(axis=0) @ density[inside])

    def _fit_fermions(self) -> _Fit:
        sites = sorted(self._nearest)
        terms, period = self._dynamics_on(sites, steps=None)
        if period is None:
            frame = frame_for_terms(terms, sites)
            terms = frame.terms(terms)
            has_hops = any(len(flipped_sites(string)) == 2 for string in terms)
            return _Fit(frame, has_hops, interaction_in_terms(terms))
        frame = frame_for_gates(period, sites)
        period = frame.gates(period)
        keeps_parity = all(odd_weight(gate) <= _MOST_ODD_WEIGHT for gate in period)
        return _Fit(frame, keeps_parity, interaction_in_gates(period))

    def _dynamics_on(self, sites: list[int], steps: Trotter | None) -> tuple[PauliSum, list[Gate] | None]:
        """The terms and the period that a window of these sites keeps, with the chain's numbers for the sites."""
        patch = Patch(self._problem, sites, steps)
        terms = {
            tuple((sites[place], pauli) for place, pauli in string): value for string, value in patch.terms.items()
        }
        if patch.period is None:
            return terms, None
        return terms, [replace(gate, sites=tuple(sites[place] for place in gate.sites)) for gate in patch.period]

    def _modes_on(self, size: int) -> tuple[list[int], Modes]:
        """A window's line of sites and its modes. The line keeps any idle sites within, so strings of Z cross them."""
        if size not in self._modes:
            window = sorted(self._nearest[:size])
            span = slice(self._line.index(window[0]), self._line.index(window[-1]) + 1)
            line, spins = self._line[span], self._spins[:, span]
            terms, period = self._dynamics_on(window, self._steps)
            if period is None:
                self._modes[size] = line, Modes.of_terms(self._fit.frame.terms(terms), line, spins)
            else:
                self._modes[size] = line, Modes.of_gates(self._fit.frame.gates(period), line, spins)
        return self._modes[size]

    def _means_on(self, size: int, time: float) -> list[Floats]:
        """For each part of the operator, the (draw, 2) mean length and mass."""
        if (size, time) not in self._means:
            line, modes = self._modes_on(size)
            durations = self._durations(time)
            means = []
            for part in self._parts:
                waves = modes.waves(majoranas_of(part.string, line), part.draws, durations[part.draws])
                means.append(mean_length_and_mass(waves, line))
            self._means[size, time] = means
        return self._means[size, time]

    def _durations(self, time: float) -> Floats:
        """For each draw, its time or its number of whole periods."""
        times = time * self._stretches
        if self._steps:
            return np.floor(times / self._steps.dt)
        return np.round(times) if isinstance(self._problem.model, Floquet) else times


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
