"""The one rule for the better of two answers at one time, for the default method and for the redo of a sweep."""

from opspread.model.results import Settings
from opspread.model.variables import TOLERANCE
from opspread.reference.solution import Answer, Answers, Solution
from opspread.reference.solver import SolverTypes, solver_behind, solvers_named


def is_better(new: Answer, old: Answer, solvers: SolverTypes, redo: Settings | None = None) -> bool:
    """Whether the new answer should replace the old one.

    The default method has chosen the settings of both, and takes the one that is likely to be nearer. If `redo` holds
    the method with which a user asked for the new one, that may be rough, so it must be surely better.
    """
    new_solver = solver_behind(new.row, solvers_named(new.settings["method"], solvers))
    old_solver = solver_behind(old.row, solvers_named(old.settings["method"], solvers))
    if new_solver and new_solver is old_solver:
        return new_solver.improves_on(new, old, redo)
    if new.row.errors and not old.row.errors and not _is_sharp_enough(new.row, old.row):
        return False
    if new.row.doubtful != old.row.doubtful:
        return bool(old.row.doubtful)
    if not (new.row.doubtful and new_solver and new_solver.shortens and old_solver and old_solver.shortens):
        return new.error < old.error

    # Both are doubtful, and both come out too small. So the larger operator is the nearer.
    mine, theirs = new.row.observables, old.row.observables
    if redo is None:
        return bool(mine.length + mine.mass > theirs.length + theirs.mass)
    is_larger = bool(mine.length > theirs.length and mine.mass > theirs.mass)
    return is_larger and not new_solver.is_rough(new, redo)


def _is_sharp_enough(sampled: Solution, other: Solution) -> bool:
    """Whether error bars are small enough to settle a doubt, or else show that the other answer is wrong."""
    assert sampled.errors
    bar = max(sampled.errors.length, sampled.errors.mass)
    return bool(bar <= TOLERANCE or sampled.observables.shift_from(other.observables) > 2 * bar)


def keep_better(answers: Answers, others: Answers, solvers: SolverTypes) -> Answers:
    """The better answer at each time that either has."""
    kept = dict(answers)
    for time, new in others.items():
        if time not in kept or is_better(new, kept[time], solvers):
            kept[time] = new
    return kept
