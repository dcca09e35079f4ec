"""What the shots of a run are held against: its chains under the circuit's own gates, and in continuous time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from opspread.base.arrays import Bools, Floats
from opspread.base.progress import progress_bar
from opspread.model.ensemble import Ensemble
from opspread.model.floquet import Floquet
from opspread.model.origins import states_label
from opspread.model.problem import Problem
from opspread.model.results import Observables
from opspread.reference.cones import solve_cone_by_cone
from opspread.reference.for_runs import patience_for, reference_in_continuous_time, reference_under_gates
from opspread.reference.methods import Method
from opspread.reference.selection import SOLVERS, solver_type
from opspread.reference.solution import HISTOGRAMS, NO_EXTRAS, Solution, Truncation, Window
from opspread.reference.solver import solver_behind

_HALVINGS = 6  # A step is halved at most so often. This is a policy, and not a fit.

# A sampled reference may be off by so many of its error bars. `benchmarks/verdict.py sampled` checks how often sound
# data then fails, and wrong data passes.
_LEEWAY = 3
_OTOC = frozenset({"otoc"})

REMEDY_FOR_COST = "Set its max_bond or window, or name Typicality, to have it computed anyway."
"""What to do where `Reference.of` finds that the reference would take too long."""


@dataclass(frozen=True)
class Reference:
    """Each chain's solution under the gates. `weights` are always the (chain, time) shares of an average."""

    ensemble: Ensemble
    dt: float
    order: int
    solutions: list[Solution]
    method: Method | None = None

    @classmethod
    def of(
        cls,
        ensemble: Ensemble,
        dt: float,
        order: int,
        method: Method | None,
        *,
        progress: bool,
        shots: int = 0,
        hurried: bool = False,
    ) -> Self | None:
        """None if it would cost too much. A `hurried` reference only serves advice, and so may cost less.

        `shots` is the most that it is to judge at one time, which tells how good it must be.
        """
        patience = patience_for(len(ensemble), hurried=hurried)
        counts_chains = progress and len(ensemble) > 1
        counts_steps = progress and len(ensemble) == 1
        solutions = []

        def solve(problem: Problem, share: float) -> Solution | None:
            return reference_under_gates(problem, dt, order, method, share, shots=shots, progress=counts_steps)

        with progress_bar("Reference", len(ensemble), show=counts_chains) as report:
            for problem in ensemble.problems:
                solution = solve_cone_by_cone(problem, dt, order, patience, solve)
                if solution is None:
                    return None
                solutions.append(solution)
                report(len(solutions))
        return cls(ensemble, dt, order, solutions, method)

    def average(self, weights: Floats | None = None) -> Solution:
        """The mean over the chains. It has `errors` if the solver gives error bars."""
        return _average(self.solutions, weights)

    def otoc(self) -> Floats | None:
        """The (time, site, X Y Z) mean over the chains, or None if a solver gives no OTOC."""
        return _average(self.solutions, None, _OTOC).observables.otoc

    def nearest_to(self, measured: Observables, weights: Floats | None = None) -> Observables:
        """The mean over the chains, with the OTOC if every solver gives it, as the shots are to be tested against it.

        A value with an error bar is moved towards the `measured` one, as far as its error allows. So whichever test
        follows holds against the shots only what the reference's own error cannot explain.
        """
        exact = _average(self.solutions, weights, _OTOC)
        if exact.errors is None:
            return exact.observables
        moved = {}
        for name, bars in exact.errors.variables().items():
            value, goal = getattr(exact.observables, name), getattr(measured, name)
            if value is None:
                continue
            gap = 0 if goal is None else np.nan_to_num(goal - value)
            moved[name] = value + np.clip(gap, -_LEEWAY * bars, _LEEWAY * bars)
        moved |= {name: moved[name].clip(0) for name in HISTOGRAMS}
        return replace(exact.observables, **moved)

    def remedy(self, unsound: Bools) -> str:
        """What would improve the reference at the times that `unsound` marks, in sentences that call it "it"."""
        candidates = [solver_type(self.method)] if self.method else SOLVERS
        average = self.average()
        remedies = []
        for index in np.flatnonzero(unsound).tolist():
            solver = solver_behind(average.at(index), candidates)
            if solver and solver.remedy_for_a_reference not in remedies:
                remedies.append(solver.remedy_for_a_reference)
        return " ".join(remedies)

    @cached_property
    def _continuous(self) -> list[Solution] | None:
        patience = patience_for(len(self.ensemble))
        solutions = []
        for problem in self.ensemble.problems:
            solution = reference_in_continuous_time(problem, patience)
            if solution is None:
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
        for halvings in range(1, _HALVINGS + 1):
            dt = self.dt / 2**halvings
            finer = self.of(self.ensemble, dt, self.order, None, progress=False, hurried=True)
            if finer is None:
                return None
            shifts = _shift(finer.average(weights), exact)
            some_are_known = not np.isnan(shifts).all()
            some_are_too_large = (shifts > tolerances).any()
            if some_are_known and not some_are_too_large:
                return dt
        return None


def _shift(stepped: Solution, exact: Solution) -> Floats:
    shift = stepped.observables.shift_from(exact.observables)
    is_unknown = exact.doubtful | stepped.doubtful
    if stepped.errors:
        is_lost_in_the_bars = shift < _LEEWAY * np.maximum(stepped.errors.length, stepped.errors.mass)
        is_unknown = is_unknown | is_lost_in_the_bars
    return np.where(is_unknown, np.nan, shift)


def _average(solutions: list[Solution], weights: Floats | None, extras: frozenset[str] = NO_EXTRAS) -> Solution:
    doubtful = np.array([each.doubtful for each in solutions])  # (chain, time)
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
    sizes = [each.window.window_sites for each in solutions if each.window]
    if sizes:
        window_error = mean([each.window_error for each in solutions])
        window = Window(window_sites=np.max(sizes, axis=0), window_error=window_error)
    return Solution(
        observables=Observables.combine([each.observables.only(extras) for each in solutions], mean),
        errors=_errors_of_mean(solutions, shares, extras),
        states_id=_label_of_all_states(solutions),
        truncation=truncation,
        window=window,
    )


def _errors_of_mean(solutions: list[Solution], shares: Floats, extras: frozenset[str]) -> Observables | None:
    """The random parts of the chains' bars add in quadrature, and the systematic ones in full.

    A chain in closed form adds nothing. One that is listed several times has the same states each time, and so enters
    as one with the sum of its shares.
    """
    sampled = {chain: each.errors.only(extras) for chain, each in enumerate(solutions) if each.errors}
    if not sampled:
        return None
    labels = np.array([_states_of(solutions[chain]) for chain in sampled])  # (chain, time)
    own_shares = shares[list(sampled)]
    shares_of_same_states = np.array([((labels == own) * own_shares).sum(axis=0) for own in labels])
    squared_shares = own_shares * np.maximum(own_shares, shares_of_same_states)

    biases = [_systematic_part(solutions[chain]).only(extras) for chain in sampled]

    def of_the_mean(bars_and_biases: list[Floats]) -> Floats:
        bars, systematic = np.split(np.array(bars_and_biases), 2)
        variance = np.einsum("ct,ct...->t...", squared_shares, (bars**2 - systematic**2).clip(0))
        bias = np.einsum("ct,ct...->t...", own_shares, systematic)
        return np.asarray(np.sqrt(variance + bias**2))

    return Observables.combine([*sampled.values(), *biases], of_the_mean)


def _systematic_part(solution: Solution) -> Observables:
    """Of its error bars. It is 0 for a solver that names none."""
    assert solution.errors is not None
    return solution.systematic or Observables.combine([solution.errors], lambda bars: 0 * bars[0])


def _states_of(solution: Solution) -> Floats:
    """The label of each time's random states, or NaN."""
    return np.full(solution.doubtful.shape, np.nan) if solution.states_id is None else solution.states_id


def _label_of_all_states(solutions: list[Solution]) -> Floats | None:
    """For each time, one chain's own label, or one for the states of all. It is NaN where no chain has any."""
    by_time = np.array([_states_of(each) for each in solutions]).T
    if np.isnan(by_time).all():
        return None
    labels = []
    for of_the_chains in by_time:
        distinct = np.unique(of_the_chains[~np.isnan(of_the_chains)]).tolist() or [np.nan]
        labels.append(distinct[0] if len(distinct) == 1 else states_label(distinct))
    return np.array(labels)
