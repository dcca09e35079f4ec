"""What the shots of a run are held against: its chains under the circuit's own gates, and in continuous time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from opspread.base.arrays import Bools, Floats
from opspread.base.progress import progress_bar
from opspread.model.ensemble import Ensemble
from opspread.model.floquet import Floquet
from opspread.model.results import Observables
from opspread.reference.for_runs import patience_for, reference_in_continuous_time, reference_under_gates
from opspread.reference.methods import Method
from opspread.reference.solution import Solution, Truncation, Window

_HALVINGS = 6

REMEDY_FOR_COST = "Set its max_bond or window to have it computed anyway."
"""What to do where `Reference.of` finds that the reference would take too long."""


@dataclass(frozen=True)
class Reference:
    """Each chain's solution under the gates. `weights` are always the (chain, time) shares of an average."""

    ensemble: Ensemble
    dt: float
    order: int
    solutions: list[Solution]

    @classmethod
    def of(
        cls,
        ensemble: Ensemble,
        dt: float,
        order: int,
        method: Method | None,
        *,
        progress: bool,
        hurried: bool = False,
    ) -> Self | None:
        """None if it would cost too much. A `hurried` reference only serves advice, and so may cost less."""
        solutions, patience = [], patience_for(len(ensemble), hurried=hurried)
        with progress_bar("Reference", len(ensemble), show=progress and len(ensemble) > 1) as report:
            for problem in ensemble.problems:
                alone = progress and len(ensemble) == 1
                if not (solution := reference_under_gates(problem, dt, order, method, patience, progress=alone)):
                    return None
                solutions.append(solution)
                report(len(solutions))
        return cls(ensemble, dt, order, solutions)

    def average(self, weights: Floats | None = None) -> Solution:
        return _average(self.solutions, weights)

    def remedy(self, unsound: Bools) -> str:
        """A sentence on what would improve the reference at the times that `unsound` marks. It calls it "it"."""
        if (self.average().window_error[unsound] > 0).any():
            return "Widen it with reference=ED(window=...), or use the MPS."
        return "Raise its max_bond."

    @cached_property
    def _continuous(self) -> list[Solution] | None:
        solutions = []
        for problem in self.ensemble.problems:
            if not (solution := reference_in_continuous_time(problem, patience_for(len(self.ensemble)))):
                return None
            solutions.append(solution)
        return solutions

    def trotter_error(self, weights: Floats | None = None) -> Floats | None:
        """How far the mean length or mass under the gates is from continuous time.

        It is NaN where that is not known, and None for circuits, which have no continuous time.
        """
        if all(isinstance(problem.model, Floquet) for problem in self.ensemble.problems):
            return None
        if self._continuous is None:
            return np.full(len(self.ensemble.times), np.nan)
        return _shift(self.average(weights), _average(self._continuous, weights))

    def step_that_would_do(self, tolerances: Floats, weights: Floats | None = None) -> float | None:
        """The first halving of the step that brings every time within its tolerance, if that is affordable.

        Each halving is tried in full, because resonances keep the error from following a power of the step.
        """
        assert self._continuous is not None
        exact = _average(self._continuous, weights)
        for dt in self.dt / 2.0 ** np.arange(1, _HALVINGS + 1):
            if not (finer := self.of(self.ensemble, dt, self.order, None, progress=False, hurried=True)):
                break
            shifts = _shift(finer.average(weights), exact)
            if not (shifts > tolerances).any() and np.isnan(shifts).sum() < len(shifts):
                return float(dt)
        return None


def _shift(stepped: Solution, exact: Solution) -> Floats:
    return np.where(exact.doubtful | stepped.doubtful, np.nan, stepped.observables.shift_from(exact.observables))


def _average(solutions: list[Solution], weights: Floats | None) -> Solution:
    doubtful = np.array([each.doubtful for each in solutions])
    shares = np.ones(doubtful.shape) if weights is None else weights
    shares = shares / shares.sum(axis=0)

    def mean(values: list[Floats]) -> Floats:
        return np.einsum("ct,ct...->t...", shares, np.array(values))

    truncation = Truncation(
        discarded_weight=mean([each.discarded_weight for each in solutions]),
        bond_dimension=np.max([each.bond_dimension for each in solutions], axis=0),
        doubtful=(doubtful & (shares > 0)).any(axis=0),
    )
    window = None
    if windows := [each.window for each in solutions if each.window]:
        sizes = np.max([each.window_sites for each in windows], axis=0)
        window = Window(window_sites=sizes, window_error=mean([each.window_error for each in solutions]))
    observables = Observables.combine([each.observables.only() for each in solutions], mean)
    return Solution(observables=observables, truncation=truncation, window=window)
