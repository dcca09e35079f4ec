"""Which solver runs, and what it may cost. Every such decision is made here.

A solver estimates its own seconds and bytes, and this module weighs them. The seconds are estimates and never
measurements, so a problem always gets the same method. A new method joins `_CLOSED_FORMS` or `_candidates`.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError
from opspread.base.memory import free_for_this_process
from opspread.model.floquet import Floquet
from opspread.model.problem import Problem
from opspread.model.results import Observables, Settings
from opspread.model.schedule import Periods, schedule_for
from opspread.reference import closed_forms
from opspread.reference.exact.diagonalisation import Diagonalisation
from opspread.reference.methods import ED, MPS
from opspread.reference.mps import contractions
from opspread.reference.mps.evolution import Evolution, TooCostlyError
from opspread.reference.mps.workload import Workload
from opspread.reference.solution import Solution, Solver

# Estimated seconds.
_QUICK = 5.0  # An exact answer this quick is taken without looking at other methods.
_RESCUE = 600.0  # A doubtful answer is replaced if another method takes less than this.
_PATIENCE = 60.0  # On a long chain the default bond is halved until the run takes about this long.
_WORTH_COMPILING = 1.0  # The real engine takes shorter jobs, as the U(1) engine is slow to load.
_REFERENCE_BUDGET = 300.0  # For the reference of a run, unless the user chose its settings.
_TROTTER_BUDGET = 20.0  # For the Trotter error of a run.

_BUDGETS_FOR_A_LIST = 3  # The chains of a list share this many of those two budgets.
_HURRIED = 0.1  # A reference that only serves advice gets this share of the budget.
_EXACTNESS = 2  # An exact method is preferred unless it takes this many times as long as an approximate one.
_WIDE_BOND, _NARROW_BOND, _ROUGH_BOND = 256, 64, 16
_SHORT_CHAIN = 12  # Up to this many sites only a few bonds can grow wide, so the default bond stays wide.
_REFERENCE_CUTOFF = 1e-13
_REFERENCE_AMPLITUDE = 1e-4  # Too small for any number of shots to show, even if all steps lose it coherently.
_MOST_CLIFFORD_GATES = 1e7
_NO_EXTRAS: frozenset[str] = frozenset()


def _clifford_circuit(problem: Problem, extras: frozenset[str]) -> Observables | None:
    model = problem.model
    if isinstance(model, Floquet) and problem.times.max() * len(model.gates) < _MOST_CLIFFORD_GATES:
        return closed_forms.clifford(problem, Periods(list(model.gates)))
    return None


_CLOSED_FORMS = {
    "free_fermions": closed_forms.free_fermions,
    "lbits": closed_forms.lbits,
    "clifford": _clifford_circuit,
}


def solved(
    problem: Problem, method: MPS | ED | None, extras: frozenset[str], *, progress: bool
) -> tuple[Solution, Settings]:
    """The solution by the method asked for, or else by the cheapest one that is right."""
    if method is not None:
        solver = _asked_for(problem, method, extras)
        return solver.solve(progress=progress), solver.settings()
    if found := _closed_form(problem, extras):
        return found
    solver, *others = sorted(_candidates(problem, extras), key=_price)
    solution = solver.solve(progress=progress)
    for other in others:
        if solution.doubtful.any() and other.seconds < _RESCUE:
            solver, solution = other, other.solve(progress=progress)
    return solution, solver.settings()


def memory_needed(problem: Problem, method: MPS | ED | None, extras: frozenset[str]) -> float:
    """About the bytes that `solved` may need. What it would refuse is refused here too, at no cost."""
    if method is not None:
        return _asked_for(problem, method, extras).memory
    exact = Diagonalisation(problem, extras)
    return exact.memory if exact.seconds < _RESCUE and _fits(exact) else 0.0


def _closed_form(problem: Problem, extras: frozenset[str]) -> tuple[Solution, Settings] | None:
    for name, form in _CLOSED_FORMS.items():
        if observables := form(problem, extras):
            return Solution(observables=observables), {"method": name}
    return None


def _asked_for(problem: Problem, method: MPS | ED, extras: frozenset[str]) -> Solver:
    if isinstance(method, MPS):
        return evolution_for(problem, method, extras)
    exact = Diagonalisation(problem, extras)
    exact.check_memory()
    return exact


def _candidates(problem: Problem, extras: frozenset[str]) -> Iterator[Solver]:
    """The numerical methods that can take the problem."""
    exact = Diagonalisation(problem, extras)
    if fits := _fits(exact):
        yield exact
        if exact.seconds < _QUICK:
            return
    with suppress(*[InputError] * fits):  # The MPS refuses too many steps, which is no matter if another method fits.
        yield evolution_for(problem, MPS(), extras)


def _price(solver: Solver) -> float:
    return solver.seconds * (_EXACTNESS if solver.approximate else 1)


def _fits(solver: Solver) -> bool:
    return solver.memory < free_for_this_process()


def evolution_for(problem: Problem, method: MPS, extras: frozenset[str] = _NO_EXTRAS) -> Evolution:
    """The MPS solver, with a bond dimension and an engine chosen wherever `method` leaves them open."""
    workload = Workload(problem, method)
    engine = workload.engines[-1] if method.engine == "auto" else method.engine
    bond = method.max_bond or _WIDE_BOND
    if method.max_bond is None and problem.sites > _SHORT_CHAIN:
        while bond > _NARROW_BOND and workload.seconds(engine, bond) > _PATIENCE:
            bond //= 2
    if method.engine == "auto" and "real" in workload.engines and workload.seconds("real", bond) < _WORTH_COMPILING:
        engine = "real"
    return Evolution(workload, engine, bond, extras)


def patience_for(chains: int, *, hurried: bool = False) -> float:
    """The share of a reference's budget that each of so many chains may use."""
    return min(1.0, _BUDGETS_FOR_A_LIST / chains) * (_HURRIED if hurried else 1)


def reference_under_gates(
    problem: Problem, dt: float, order: int, method: MPS | None, patience: float = 1.0, *, progress: bool
) -> Solution | None:
    """The solution under a circuit's own gates, or None if it would cost too much. A given `method` has no limit."""
    schedule = schedule_for(problem.model, dt, order)
    if observables := closed_forms.clifford(problem, schedule):
        return Solution(observables=observables)
    chosen = method or MPS()
    settings = replace(chosen, dt=dt, order=order, max_bond=chosen.max_bond or _WIDE_BOND)
    if chosen.cutoff is None:
        steps = max(schedule.steps(problem.times.max()), 1)
        settings = replace(settings, cutoff=min(_REFERENCE_CUTOFF, (_REFERENCE_AMPLITUDE / steps) ** 2))
    evolution = evolution_for(problem, settings)
    evolution.plan = evolution.plan._replace(longest_step=math.inf)  # These very gates are what is asked for.
    with suppress(TooCostlyError):
        return evolution.solve(progress=progress, budget=math.inf if method else patience * _REFERENCE_BUDGET)
    return None


def strings_under_gates(
    problem: Problem, dt: float, order: int, count: int, rng: np.random.Generator
) -> list[Codes] | None:
    """For each time, (draw, site) strings that are roughly those of O(t), or None if they would cost too much."""
    evolution = evolution_for(problem, MPS(dt=dt, order=order, max_bond=_ROUGH_BOND))
    with suppress(TooCostlyError):
        snapshots = evolution.snapshots(progress=False, budget=_HURRIED * _TROTTER_BUDGET)
        drawn = [contractions.sample(tensors, count, rng)[0] for tensors, _ in snapshots]
        return [drawn[index] for index in np.unique(problem.times, return_inverse=True)[1]]
    return None


def reference_in_continuous_time(problem: Problem, patience: float = 1.0) -> Solution | None:
    """The solution that a run's Trotter error is measured from, or None if it would cost too much."""
    if found := _closed_form(problem, _NO_EXTRAS):
        return found[0]
    exact = Diagonalisation(problem, _NO_EXTRAS)
    if exact.seconds < _TROTTER_BUDGET * min(patience, 0.1) and _fits(exact):
        return exact.solve(progress=False)
    with suppress(TooCostlyError, InputError):
        return evolution_for(problem, MPS(max_bond=_NARROW_BOND)).solve(
            progress=False, budget=patience * _TROTTER_BUDGET
        )
    return None
