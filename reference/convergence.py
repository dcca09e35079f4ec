"""Trotter and truncation errors, measured by solving the problem again more finely."""

from dataclasses import replace

from opspread.model.problem import Problem
from opspread.model.results import Observables
from opspread.model.schedule import Trotter
from opspread.reference.methods import MPS
from opspread.reference.selection import evolution_for
from opspread.reference.solution import Solution


def with_measured_errors(problem: Problem, method: MPS, solution: Solution, *, progress: bool) -> Solution:
    """Add how far the mean length or mass moves with twice the bond, and then again with half the step."""

    def again(settings: MPS) -> Observables:
        return evolution_for(problem, settings).solve(progress=progress).observables

    first = evolution_for(problem, method)
    dt = first.schedule.dt
    wider = replace(method, dt=dt, max_bond=2 * first.max_bond, cutoff=first.cutoff / 10)
    untruncated = again(wider)
    finer = again(replace(wider, dt=dt / 2)) if isinstance(first.schedule, Trotter) else untruncated
    removed = 1 - 0.5**method.order  # the share of the Trotter error that halving the step removes
    return replace(
        solution,
        truncation_error=solution.observables.shift_from(untruncated),
        trotter_error=untruncated.shift_from(finer) / removed,
    )
