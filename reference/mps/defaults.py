"""The step and the cutoff that `MPS()` chooses, and when truncation is to be doubted.

What a coupling adds in one gate has about the weight of its angle squared. If every cut drops that, the coupling is
frozen: the losses add up as amplitudes, and their summed weight says little. So the cutoff and the doubt follow the
angle of the slowest coupling. The constants are fitted to exact diagonalisation.
"""

import math
from typing import NamedTuple

from opspread.model.chains import Hamiltonian, terms_of
from opspread.model.floquet import Floquet
from opspread.model.gates import fuse
from opspread.model.paulis import PauliSum, Z, is_diagonal, support
from opspread.model.problem import Problem
from opspread.model.schedule import Periods, Schedule, Trotter
from opspread.model.variables import TOLERANCE
from opspread.reference.methods import MPS
from opspread.reference.mps.scales import Scales, weakest_angle
from opspread.reference.mps.truncation import FINEST_GRAM_CUTOFF, GRAM_FLOOR, Limits

# The mean length may be off by 0.02 once the discarded weight passes this number times the slowest angle.
# The threshold follows the angle because a cut loses about the angle squared: smaller steps discard less in
# all, although a bond that is too small causes the same error. `benchmarks/accuracy.py warning` checks both constants.
_DOUBT = 0.008
_LARGE_ANGLE = 0.3  # A larger angle counts as this one.

# `benchmarks/accuracy.py short`, `long` and `scales` check the cutoffs that these give.
_HARMLESS = 0.005  # An amplitude of this size may be lost over a whole run.
_CUTOFF_PER_SQUARED_ANGLE = 1.6e-6  # This is the coarsest cutoff,
_COARSEST_AT = 750  # and it is taken at this coupling × time.
_FINEST_FOR_LARGEST_COUPLING = 1e-14

# `benchmarks/accuracy.py circuits` checks the first of these, and `orders` the second.
_FINE_CUTOFF = 1e-13  # for circuits and for commuting terms, which have no Trotter error to hide behind
_SHORTER_STEP = {4: 1, 2: 6, 1: 24}  # For each order, the default step is so many times shorter than in fourth order.


class Plan(NamedTuple):
    """The gates of an evolution and its default cutoffs, with the scales by which its errors are judged."""

    schedule: Schedule
    cutoff: float
    coherent_cutoff: float  # so small that the losses are harmless even if those of all steps add up as amplitudes
    spread: float  # coupling × time: about the number of sites that the operator can cross
    slowest_angle: float = _LARGE_ANGLE
    gate_time: float = 1.0  # the time that a typical gate covers
    longest_step: float = math.inf  # A longer step skips whole turns, so its gates say little of continuous time.

    def doubts_step(self, time: float) -> bool:
        """Whether the steps that lead to this time are too long to be trusted."""
        return min(self.schedule.dt, time) > self.longest_step

    def estimated_error(self, discarded: float, time: float) -> float:
        """The error of the mean length that this discarded weight suggests.

        Losses add up coherently for the time of the slowest coupling, or for the whole run if that is shorter.
        """
        share_of_one_gate = self.gate_time / max(time, self.gate_time)
        angle = min(max(self.slowest_angle, share_of_one_gate), _LARGE_ANGLE)
        error = TOLERANCE * discarded / (_DOUBT * angle)
        if self.doubts_step(time):
            error += 1  # a whole site, which is far beyond the tolerance
        return float(error)

    def limits(self, max_bond: int, cutoff: float | None) -> Limits:
        """The limits of each cut, with the plan's own cutoff if none is given."""
        if cutoff is None:
            cutoff = self.cutoff
        narrow_cutoff = self.coherent_cutoff
        if narrow_cutoff > GRAM_FLOOR / 10:  # Just short of what Gram matrices resolve, the slower SVDs do not pay.
            narrow_cutoff = max(narrow_cutoff, FINEST_GRAM_CUTOFF)
        return Limits(max_bond, cutoff, min(cutoff, narrow_cutoff))


def plan(problem: Problem, method: MPS) -> Plan:
    """The plan that suits the problem's last time. It takes the step of `method`, if that has one."""
    model = problem.model
    last_time = float(problem.times.max()) or 1.0
    if isinstance(model, Floquet):
        return _plan_circuit(model, last_time)
    terms = terms_of(model)
    if all(map(is_diagonal, terms)):
        return _plan_commuting_terms(terms, problem, last_time)

    scales = Scales.of(terms, model.sites, problem.operator, last_time)
    dt = method.dt or _default_step(scales, last_time, method.order)
    gate_time = 0.4 * dt if method.order == 4 else dt  # A fourth-order step is six smaller ones.
    coherent_cutoff = _coherent_cutoff(last_time / dt)
    for_largest = max(_cutoff_for(scales.coupling, gate_time, last_time), _FINEST_FOR_LARGEST_COUPLING)
    for_slowest = max(_cutoff_for(scales.slowest, gate_time, last_time), coherent_cutoff)
    return Plan(
        schedule=Trotter(model, dt, method.order),
        cutoff=min(for_largest, for_slowest),
        coherent_cutoff=coherent_cutoff,
        spread=scales.coupling * last_time,
        slowest_angle=scales.slowest * gate_time,
        gate_time=gate_time,
        longest_step=math.pi * min(1 / scales.coupling, 4 / scales.fastest),
    )


def _plan_circuit(circuit: Floquet, periods: float) -> Plan:
    coherent_cutoff = _coherent_cutoff(periods)
    return Plan(
        schedule=Periods(fuse(circuit.gates)),
        cutoff=min(_FINE_CUTOFF, coherent_cutoff),
        coherent_cutoff=coherent_cutoff,
        spread=4 * periods,
        slowest_angle=weakest_angle(circuit.gates, circuit.sites, periods),
    )


def _plan_commuting_terms(terms: PauliSum, problem: Problem, last_time: float) -> Plan:
    """One step is exact, and only the terms on a spin that the operator flips matter."""
    flipped = {site for string in problem.operator for site, pauli in string if pauli != Z}
    felt = {string: value for string, value in terms.items() if flipped.intersection(support([string]))}
    schedule = Trotter(Hamiltonian(problem.sites, felt), last_time, order=1)
    return Plan(schedule, cutoff=_FINE_CUTOFF, coherent_cutoff=_FINE_CUTOFF, spread=0)


def _default_step(scales: Scales, last_time: float, order: int) -> float:
    """A step that keeps the Trotter error of the mean length below about 0.01. That error grows as t dt⁴.

    `benchmarks/accuracy.py steps` checks these factors, which are those of the fourth order.
    """
    for_drift = 7.5 / (last_time**0.25 * scales.coupling**0.75 * scales.fastest**0.5)
    for_tunnelling = 4 / (last_time**0.25 * scales.coupling**0.5 * scales.virtual**0.75)
    for_resonance = 5.5 / scales.fastest  # A step must stay short of one turn of the fastest frequency.
    for_coupling = 0.75 / scales.coupling
    for_short_run = last_time / 16
    step = min(for_drift, for_tunnelling, for_resonance, for_coupling, for_short_run)
    return float(step) / _SHORTER_STEP[order]


def _cutoff_for(coupling: float, gate_time: float, last_time: float) -> float:
    """The cutoff is finest on short runs, which can afford it, and on very long ones, where losses add up."""
    angle = min(coupling * gate_time, _LARGE_ANGLE)
    duration = coupling * last_time / _COARSEST_AT
    refinement = duration if duration < 1 else 1 / duration
    return _CUTOFF_PER_SQUARED_ANGLE * angle**2 * refinement


def _coherent_cutoff(steps: float) -> float:
    return (_HARMLESS / max(steps, 1)) ** 2
