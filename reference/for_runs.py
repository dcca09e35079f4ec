"""The solvers that serve a run, and what they may cost. The seconds are estimates, as in `selection`."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from opspread.base import interrupts
from opspread.base.arrays import Codes
from opspread.base.errors import InputError
from opspread.model.problem import Problem
from opspread.model.schedule import Trotter, schedule_for
from opspread.reference import closed_forms
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.exact.whole import WholeChain
from opspread.reference.exact.windows import Windows
from opspread.reference.methods import ED, MPS, Method
from opspread.reference.mps import contractions
from opspread.reference.mps.evolution import Evolution, GiveUp, Outlook
from opspread.reference.mps.setup import NARROW_BOND, WIDE_BOND, evolution_for
from opspread.reference.selection import affordable_sizes, closed_form, diagonalised, fits
from opspread.reference.solution import NO_EXTRAS, TOLERANCE, Answers, Solution, assembled, improved

_REFERENCE_BUDGET = 300.0  # For the reference of a run, unless the user chose its settings.
_TROTTER_BUDGET = 20.0  # For the Trotter error of a run.
_BUDGETS_FOR_A_LIST = 3  # The chains of a list share this many of those two budgets.
_HURRIED = 0.1  # A reference that only serves advice gets this share of the budget.
_WINDOW_SHARE = 0.1  # Where the MPS fails, a window gets this share of its budget.
_ROUGH_BOND = 16
_REFERENCE_CUTOFF = 1e-13
_REFERENCE_AMPLITUDE = 1e-4  # Too small for any number of shots to show, even if all steps lose it coherently.


def patience_for(chains: int, *, hurried: bool = False) -> float:
    """The share of a reference's budget that each of so many chains may use."""
    return min(1.0, _BUDGETS_FOR_A_LIST / chains) * (_HURRIED if hurried else 1)


def check_reference(problem: Problem, dt: float, order: int, method: Method) -> None:
    """Refuse a reference that cannot hold the operator or does not fit in memory, before any shot is taken."""
    if not isinstance(method, ED):
        return
    schedule = schedule_for(problem.model, dt, order)
    steps = schedule if isinstance(schedule, Trotter) else None
    if method.window:
        Windows(problem, NO_EXTRAS, steps).checked(method.window)
    else:
        WholeChain(problem, NO_EXTRAS, steps).check_memory()


@interrupts.deferred()
def reference_under_gates(
    problem: Problem, dt: float, order: int, method: Method | None, patience: float = 1.0, *, progress: bool
) -> Solution | None:
    """The solution under a circuit's own gates, or None if it would cost too much. A given `method` has no limit."""
    schedule = schedule_for(problem.model, dt, order)
    if observables := closed_forms.clifford(problem, schedule):
        return Solution(observables=observables)
    steps = schedule if isinstance(schedule, Trotter) else None
    if isinstance(method, ED):
        answers = diagonalised(problem, method, NO_EXTRAS, steps, Checkpoint(), progress=progress)
        return assembled(answers, problem.times)[0]
    chosen = method if isinstance(method, MPS) else MPS()
    settings = replace(chosen, dt=dt, order=order, max_bond=chosen.max_bond or WIDE_BOND)
    if chosen.cutoff is None:
        count = max(schedule.steps(problem.times.max()), 1)
        settings = replace(settings, cutoff=min(_REFERENCE_CUTOFF, (_REFERENCE_AMPLITUDE / count) ** 2))
    evolution = evolution_for(problem, settings)
    evolution.plan = evolution.plan._replace(longest_step=math.inf)  # These very gates are what is asked for.
    if method:
        return evolution.solve(progress=progress)
    return _within_budget(evolution, steps, patience * _REFERENCE_BUDGET, progress)


@interrupts.deferred()
def strings_under_gates(
    problem: Problem, dt: float, order: int, count: int, rng: np.random.Generator
) -> list[Codes] | None:
    """For each time, (draw, site) strings that are roughly those of O(t), or None if they would cost too much."""
    evolution = evolution_for(problem, MPS(dt=dt, order=order, max_bond=_ROUGH_BOND))
    snapshots = evolution.snapshots(progress=False, give_up=_beyond(_HURRIED * _TROTTER_BUDGET, evolution))
    drawn = [contractions.sample(tensors, count, rng)[0] for tensors, _ in snapshots]
    if len(drawn) < len(evolution.times):
        return None
    return [drawn[index] for index in np.unique(problem.times, return_inverse=True)[1]]


@interrupts.deferred()
def reference_in_continuous_time(problem: Problem, patience: float = 1.0) -> Solution | None:
    """The solution that a run's Trotter error is measured from, or None if it would cost too much."""
    if found := closed_form(problem, NO_EXTRAS):
        return found[0]
    exact = WholeChain(problem, NO_EXTRAS)
    if exact.seconds < _TROTTER_BUDGET * min(patience, 0.1) and fits(exact.memory):
        return assembled(exact.answers(Checkpoint(), progress=False), problem.times)[0]
    with suppress(InputError):
        return _within_budget(
            evolution_for(problem, MPS(max_bond=NARROW_BOND)), None, patience * _TROTTER_BUDGET, False
        )
    return None


def _within_budget(evolution: Evolution, steps: Trotter | None, budget: float, progress: bool) -> Solution | None:
    """The MPS as far as it gets, and a window at the other times and at the doubtful ones, if that is enough."""
    answers: Answers = evolution.answers(progress=progress, give_up=_beyond(budget, evolution))
    if left := [time for time in evolution.times if time not in answers or answers[time].error > TOLERANCE]:
        windows = Windows(evolution.problem, NO_EXTRAS, steps)
        for size in affordable_sizes(windows, _WINDOW_SHARE * budget / len(left))[-1:]:
            found = windows.answers(size, left, Checkpoint(), progress=progress)
            answers = improved(answers, {time: each for time, each in found.items() if each.error <= TOLERANCE})
    return assembled(answers, evolution.problem.times)[0] if len(answers) == len(evolution.times) else None


def _beyond(budget: float, evolution: Evolution) -> GiveUp:
    """Whether the steps so far, and the rest at today's bonds, take more seconds than the budget."""
    spent = 0.0

    def give_up(outlook: Outlook) -> bool:
        nonlocal spent
        spent += outlook.step_seconds
        return spent + outlook.seconds_until(evolution.times[-1]) > budget

    return give_up
