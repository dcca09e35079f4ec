"""The step and the cutoff that `MPS()` chooses, and when truncation is to be doubted.

The constants are fitted to exact diagonalisation; benchmarks/accuracy.py checks them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from opspread.model.chains import Hamiltonian, terms_of
from opspread.model.floquet import Floquet
from opspread.model.gates import fuse
from opspread.model.paulis import PauliSum, Z, is_diagonal, support
from opspread.model.problem import Problem
from opspread.model.schedule import Periods, Schedule, Trotter
from opspread.reference.methods import MPS

# The mean length may be off by 0.02 once the discarded weight passes this number times the gate angle.
# The threshold follows the angle because a cut loses about the angle squared: smaller steps discard less in
# all, although a bond that is too small causes the same error.
_DOUBT = 0.008
_FINE_CUTOFF = 1e-13
_LARGE_ANGLE = 0.3


@dataclass(frozen=True)
class _Scales:
    """The largest summed coupling on a site, Z fields aside, and the fastest frequency of a spin flip."""

    coupling: float
    fastest: float

    @classmethod
    def of(cls, terms: PauliSum, sites: int) -> Self:
        """For terms that are not all diagonal."""
        fields, couplings = np.zeros(sites), np.zeros(sites)
        for string, value in terms.items():
            (fields if len(string) == 1 and is_diagonal(string) else couplings)[support([string])] += abs(value)
        detuning = max(2 * fields[support([string])].sum() for string in terms if not is_diagonal(string))
        return cls(float(couplings.max()), float(couplings.max() + detuning))

    def step(self, last_time: float, order: int) -> float:
        """A step that keeps the Trotter error of the mean length below about 0.01."""
        drift = 7.5 / (last_time**0.25 * self.coupling**0.75 * self.fastest**0.5)  # the error grows as t dt⁴
        resonance = 5.5 / self.fastest  # a step must stay short of one turn of the fastest frequency
        return min(drift, resonance, 0.75 / self.coupling, last_time / 16) / {4: 1, 2: 6, 1: 24}[order]

    def angle(self, dt: float, order: int) -> float:
        """The angle of a typical gate; a fourth-order step is six smaller ones."""
        return min(self.coupling * dt * (0.4 if order == 4 else 1), _LARGE_ANGLE)

    def cutoff(self, last_time: float, angle: float) -> float:
        """The cutoff is finest on short runs, which can afford it, and on very long ones, where losses add up."""
        span = self.coupling * last_time / 750
        return max(1.6e-6 * angle**2 * min(span, 1 / span), 1e-14)


class Plan(NamedTuple):
    schedule: Schedule
    cutoff: float
    doubtful_weight: float
    spread: float  # coupling × time: about the number of sites that the operator can cross


def plan(problem: Problem, method: MPS) -> Plan:
    model, last = problem.model, float(problem.times.max()) or 1.0
    if isinstance(model, Floquet):
        return Plan(Periods(fuse(model.gates)), _FINE_CUTOFF, _DOUBT * _LARGE_ANGLE, 4 * last)
    terms = terms_of(model)
    if all(map(is_diagonal, terms)):  # All terms commute, so only those on a spin that the operator flips matter.
        flipped = {site for string in problem.operator for site, pauli in string if pauli != Z}
        felt = {string: value for string, value in terms.items() if flipped.intersection(support([string]))}
        return Plan(Trotter(Hamiltonian(model.sites, felt), last, order=1), _FINE_CUTOFF, _DOUBT * _LARGE_ANGLE, 0)
    scales = _Scales.of(terms, model.sites)
    dt = method.dt or scales.step(last, method.order)
    angle = scales.angle(dt, method.order)
    return Plan(Trotter(model, dt, method.order), scales.cutoff(last, angle), _DOUBT * angle, scales.coupling * last)
