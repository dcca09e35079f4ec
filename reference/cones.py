"""A run on a lattice as one small problem for each time, on the sites and with the gates of its pruned light cone.

A solver lays the sites out in a row. The cone's own row is far shorter than the lattice's, and so are its bonds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from opspread.base.arrays import Codes
from opspread.model.floquet import Floquet
from opspread.model.gates import Gate
from opspread.model.geometry.lattices import lattice_bonds
from opspread.model.paulis import support
from opspread.model.problem import Problem
from opspread.model.pruning import Pruning
from opspread.model.results import Observables
from opspread.model.schedule import Schedule, schedule_for
from opspread.reference import closed_forms
from opspread.reference.for_runs import strings_under_gates
from opspread.reference.solution import Answer, Answers, Solution, assemble

Solve = Callable[[Problem, float], Solution | None]
"""Solves a problem within so much of a reference's budget."""


def solve_cone_by_cone(problem: Problem, dt: float, order: int, patience: float, solve: Solve) -> Solution | None:
    """What `solve` gives under a run's gates, or None if it gives up. A chain is passed on whole."""
    if not lattice_bonds(problem.model):
        return solve(problem, patience)
    schedule = schedule_for(problem.model, dt, order)
    one_string = closed_forms.clifford(problem, schedule)
    if one_string:
        return Solution(observables=one_string)
    cones = _cones(problem, schedule)
    all_gates = sum(cone.gates + 1 for cone in cones.values())
    answers: Answers = {}
    for time, cone in cones.items():
        solution = solve(cone.problem, patience * (cone.gates + 1) / all_gates)
        if solution is None:
            return None
        answers[time] = Answer(cone.widen_solution(solution.at(0)), np.nan, {"method": "light cone"})
    return assemble(answers, problem.times)[0]


def draw_strings(problem: Problem, dt: float, order: int, count: int, rng: np.random.Generator) -> list[Codes] | None:
    """As `strings_under_gates`, which on a lattice sees one cone at a time."""
    if not lattice_bonds(problem.model):
        return strings_under_gates(problem, dt, order, count, rng)
    drawn = {}
    for time, cone in _cones(problem, schedule_for(problem.model, dt, order)).items():
        strings = strings_under_gates(cone.problem, dt, order, count, rng)
        if strings is None:
            return None
        drawn[time] = np.zeros((count, problem.sites), np.uint8)
        drawn[time][:, cone.active] = strings[0]
    return [drawn[time] for time in problem.times.tolist()]


@dataclass(frozen=True)
class _Cone:
    """One time. Its `problem` has all its gates in a single period, and only the `active` of the lattice's `sites`."""

    problem: Problem
    gates: int
    active: list[int]
    sites: int

    def widen_solution(self, row: Solution) -> Solution:
        """A row of the cone's solution as one of the whole lattice, where the other sites hold identities."""
        errors = None
        if row.errors:
            widest_gap = np.diff([-1, *self.active]).max()  # One site of the cone's length stands for up to so many.
            errors = self._widen(row.errors, otoc=0.0)
            errors = replace(errors, length=widest_gap * row.errors.length, mass=row.errors.mass)
        return replace(row, observables=self._widen(row.observables, otoc=1.0), errors=errors)

    def _widen(self, found: Observables, otoc: float) -> Observables:
        """`otoc` is the value outside the cone."""
        p_length = np.zeros(self.sites + 1)
        p_length[[0, *(site + 1 for site in self.active)]] = found.p_length
        p_mass = np.pad(found.p_mass, (0, self.sites - len(self.active)))
        otocs = None
        if found.otoc is not None:
            otocs = np.full((self.sites, 3), otoc)
            otocs[self.active] = found.otoc
        return Observables(p_length=p_length, p_mass=p_mass, otoc=otocs)


def _cones(problem: Problem, schedule: Schedule) -> dict[float, _Cone]:
    """The cone of each time, from the latest, which is the likeliest to cost too much."""
    pruning = Pruning(schedule, problem.operator)
    latest_first = np.unique(problem.times)[::-1].tolist()
    return {time: _cone(problem, list(pruning.gates(time))) for time in latest_first}


def _cone(problem: Problem, gates: list[Gate]) -> _Cone:
    reached = {site for gate in gates for site in gate.sites}.union(support(problem.operator))
    active = sorted(reached) or [0]
    place = {site: index for index, site in enumerate(active)}
    moved = {gate: replace(gate, sites=tuple(place[site] for site in gate.sites)) for gate in set(gates)}
    period = Floquet(len(active), tuple(moved[gate] for gate in gates))
    operator = {}
    for string, value in problem.operator.items():
        operator[tuple((place[site], pauli) for site, pauli in string)] = value
    return _Cone(Problem(period, operator, np.ones(1)), len(gates), active, problem.sites)
