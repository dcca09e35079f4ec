"""The solutions that a run needs, and what each may cost. The seconds are estimates, as in `selection.py`."""

import numpy as np

from opspread.base import interrupts
from opspread.base.arrays import Codes
from opspread.base.errors import InputError
from opspread.model.problem import Problem
from opspread.reference import closed_forms
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.methods import MPS, Method
from opspread.reference.mps import contractions
from opspread.reference.mps.setup import evolution_for
from opspread.reference.mps_solver import Budget
from opspread.reference.selection import solve_continuously_within, solve_steps_within, solver_for_run
from opspread.reference.solution import Solution
from opspread.reference.solver import RunSteps

# These are policies, and not fits.
_REFERENCE_BUDGET = 300.0  # seconds for the reference of a run, unless the user chose its settings
_TROTTER_BUDGET = 20.0  # seconds for the Trotter error of a run
_BUDGETS_FOR_A_LIST = 3  # The chains of a list share this many of those two budgets.
_HURRIED = 0.1  # A reference that only serves advice gets this share of the budget.
_EXACT_SHARE = 0.1  # A whole chain is diagonalised for the Trotter error if it takes at most this share of that budget.
_ROUGH_BOND = 16


def patience_for(chains: int, *, hurried: bool = False) -> float:
    """The share of a reference's budget that each of so many chains may use."""
    share = min(1.0, _BUDGETS_FOR_A_LIST / chains)
    return share * _HURRIED if hurried else share


def check_reference(problem: Problem, dt: float, order: int, method: Method) -> None:
    """Refuse a reference that its solver would refuse, such as one that does not fit in memory, before any shot."""
    steps = RunSteps(dt, order)
    try:
        solver_for_run(problem, method, steps).check()
    except InputError:
        needs_the_solver = closed_forms.clifford(problem, steps.schedule(problem)) is None
        if needs_the_solver:
            raise


@interrupts.deferred()
def reference_under_gates(
    problem: Problem,
    dt: float,
    order: int,
    method: Method | None,
    patience: float = 1.0,
    *,
    shots: int = 0,
    progress: bool,
) -> Solution | None:
    """The solution under a circuit's own gates, or None if it would cost too much. A given `method` has no limit.

    `shots` is the most that it is to judge at one time, and 0 if it only serves advice.
    """
    steps = RunSteps(dt, order)
    one_string = closed_forms.clifford(problem, steps.schedule(problem))
    if one_string:
        return Solution(observables=one_string)
    if method is None:
        return solve_steps_within(problem, steps, patience * _REFERENCE_BUDGET, shots, progress=progress)
    solution, _ = solver_for_run(problem, method, steps).solve(Checkpoint(), progress=progress)
    return solution


@interrupts.deferred()
def reference_in_continuous_time(problem: Problem, patience: float = 1.0) -> Solution | None:
    """The solution that a run's Trotter error is measured from, or None if it would cost too much."""
    exact_budget = _TROTTER_BUDGET * min(patience, _EXACT_SHARE)
    return solve_continuously_within(problem, patience * _TROTTER_BUDGET, exact_budget)


@interrupts.deferred()
def strings_under_gates(
    problem: Problem, dt: float, order: int, count: int, rng: np.random.Generator
) -> list[Codes] | None:
    """For each time, (draw, site) strings that are roughly those of O(t), or None if they would cost too much.

    They are drawn from a narrow MPS, since no solution holds the strings themselves.
    """
    times, places = np.unique(problem.times, return_inverse=True)
    evolution = evolution_for(problem, MPS(dt=dt, order=order, max_bond=_ROUGH_BOND))
    give_up = Budget(_HURRIED * _TROTTER_BUDGET, float(times[-1])).is_exceeded
    drawn = []
    for tensors, _ in evolution.snapshots(progress=False, give_up=give_up):
        drawn.append(contractions.sample(tensors, count, rng)[0])
    if len(drawn) < len(times):
        return None
    return [drawn[place] for place in places]
