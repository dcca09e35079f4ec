"""The exact answers that shots are held against, computed only as far as is affordable."""

from dataclasses import replace

import numpy as np

from opspread.base.errors import InputError
from opspread.model.floquet import Floquet
from opspread.model.problem import Problem
from opspread.model.results import Values
from opspread.model.schedule import schedule_for
from opspread.reference import closed_forms
from opspread.reference.exact.diagonalisation import Diagonalisation
from opspread.reference.methods import MPS
from opspread.reference.mps.defaults import WIDE_BOND
from opspread.reference.mps.evolution import Evolution, TooCostlyError, shift

_BUDGET = 300.0  # estimated seconds for the reference, unless the user chose its settings
_EXTRA_BUDGET = 20.0  # and for the Trotter error
_PLAIN: frozenset[str] = frozenset()


def under_gates(problem: Problem, dt: float, order: int, method: MPS | None, *, progress: bool) -> Values | None:
    """The distributions under the circuit's own gates, or None if they would cost too much."""
    if values := closed_forms.clifford(problem, schedule_for(problem.model, dt, order)):
        return values | {"discarded_weight": np.zeros(len(problem.times))}
    chosen = method or MPS()
    cutoff = 1e-13 if chosen.cutoff is None else chosen.cutoff
    settings = replace(chosen, dt=dt, order=order, cutoff=cutoff, max_bond=chosen.max_bond or WIDE_BOND)
    try:
        return Evolution(problem, settings).measure(_PLAIN, progress=progress, budget=np.inf if method else _BUDGET)
    except TooCostlyError:
        return None


def trotter_error(problem: Problem, stepped: Values) -> Values:
    """How far the mean length or mass under the gates is from continuous time; NaN where that is not known."""
    if isinstance(problem.model, Floquet):
        return {}
    exact = closed_forms.free_fermions(problem, _PLAIN) or closed_forms.lbits(problem, _PLAIN) or _solved(problem)
    if exact is None:
        return {"trotter_error": np.full(len(problem.times), np.nan)}
    unsure = exact.get("doubtful", False) | stepped.get("doubtful", False)
    return {"trotter_error": np.where(unsure, np.nan, shift(stepped, exact))}


def _solved(problem: Problem) -> Values | None:
    exact = Diagonalisation(problem, _PLAIN)
    if exact.seconds < _EXTRA_BUDGET / 10 and exact.fits():
        return exact.measure(progress=False)
    try:
        return Evolution(problem, MPS(max_bond=64)).measure(_PLAIN, progress=False, budget=_EXTRA_BUDGET)
    except (TooCostlyError, InputError):
        return None
