"""What a solver says of itself: whether it takes a problem, what that costs, its answers, and how to improve them.

A new solver is a `Method` for its settings, a `Solver` for the work, and a place in the list in `selection.py`.
It then serves `solve`, sweeps and runs. Given its method and problem, it must always give the same numbers, because
interrupted work carries on by running again. So a solver that samples seeds itself from those two.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from opspread.base.errors import InputError
from opspread.model.problem import Problem
from opspread.model.results import Settings
from opspread.model.schedule import Schedule, Trotter, schedule_for
from opspread.model.variables import ON_REQUEST
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.methods import Method
from opspread.reference.solution import HISTOGRAMS, NO_EXTRAS, Answer, Answers, Solution, assemble

M = TypeVar("M", bound=Method)


class RunSteps(NamedTuple):
    """The Trotter steps of a run's circuits, which its reference follows in place of continuous time."""

    dt: float
    order: int

    def schedule(self, problem: Problem) -> Schedule:
        return schedule_for(problem.model, self.dt, self.order)


class Solver(ABC, Generic[M]):
    """One problem with one method. Making it costs nothing and refuses nothing.

    `extras` are the observables asked for beyond the means and histograms. With `steps` it is the reference of a run.
    """

    name: ClassVar[str]
    """What a result records as its method."""
    method_type: ClassVar[type[Method]]
    gives: ClassVar[frozenset[str]] = HISTOGRAMS | frozenset(ON_REQUEST)
    """Its observables, beside the two means."""
    mark: ClassVar[str | None] = None
    """A variable that is positive only at the times that it solved, which tells them apart in a mixed result."""
    shortens: ClassVar[bool] = False
    """Whether its error makes the operator come out too short and too light."""
    remedy_for_a_reference: ClassVar[str] = "Choose another reference."
    """What to do where it is too poor to judge a run by."""

    def __init__(
        self, problem: Problem, method: M, extras: frozenset[str] = NO_EXTRAS, steps: RunSteps | None = None
    ) -> None:
        self.problem = problem
        self.method = method
        self.extras = extras
        self.steps = steps
        self.times: list[float] = np.unique(problem.times).tolist()

    @classmethod
    def serves(cls, method: Method) -> bool:
        return isinstance(method, cls.method_type)

    # Whether it takes the problem, and at what cost

    def check(self) -> None:
        """Raise an `InputError` that names the cause and the way out, unless it takes the problem."""
        lacking = self.extras - self.gives
        if lacking:
            raise InputError(
                f"The method {self.name} does not give {', '.join(sorted(lacking))}. "
                "Ask for fewer observables, or use another method."
            )
        if self.steps and not self.gives.issuperset(HISTOGRAMS):
            raise InputError(
                f"A run is judged by both p_length and p_mass, and the method {self.name} gives only one of them. "
                "Choose another reference."
            )
        self.check_problem()

    @abstractmethod
    def check_problem(self) -> None:
        """As `check`, for the model, the operator, the times and the memory."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The running time on one core, from a formula and never from a clock."""

    @property
    @abstractmethod
    def memory(self) -> float:
        """About the most bytes that it needs at once."""

    def seconds_if_taken(self) -> float:
        """Infinite for a problem that it refuses."""
        try:
            self.check()
        except InputError:
            return math.inf
        return self.seconds

    # Its answers

    @abstractmethod
    def answers(self, checkpoint: Checkpoint, *, progress: bool) -> Answers:
        """The answer at each of `times`, for a problem that it takes. `checkpoint` keeps the work."""

    def solve(self, checkpoint: Checkpoint, *, progress: bool) -> tuple[Solution, Settings]:
        """The solution at the problem's times in their own order, and the settings that gave it."""
        self.check()
        return assemble(self.answers(checkpoint, progress=progress), self.problem.times)

    def trotter(self) -> Trotter | None:
        """The gates that stand in for the Hamiltonian. It is None in continuous time, and for a circuit."""
        schedule = self.steps.schedule(self.problem) if self.steps else None
        return schedule if isinstance(schedule, Trotter) else None

    # What would improve them

    def explain_doubt(self, rows: Solution) -> str:
        """Sentences on why these rows of its solution are doubtful, and on what would help."""
        return f"Try other settings for the method {self.name}, or another method."

    @classmethod
    def improves_on(cls, new: Answer, old: Answer, redo: Settings | None) -> bool:
        """Whether one of its answers is better than another. `redo` is as in `ranking.is_better`."""
        return new.error < old.error

    @classmethod
    def is_rough(cls, answer: Answer, redo: Settings) -> bool:
        """Whether the settings that a user gave in `redo` may have made the operator too long, and not too short."""
        return False

    @classmethod
    def method_for_redo(cls, redo: M, earlier: M) -> M:
        """The method with which to solve again what it has solved with `earlier`."""
        return redo


SolverTypes = Sequence[type[Solver[Any]]]


def solver_behind(row: Solution, solvers: SolverTypes) -> type[Solver[Any]] | None:
    """Which of the solvers gave a row of one time: the one whose mark it bears, or else the first that leaves none."""
    variables = row.variables()
    marked = [solver for solver in solvers if solver.mark and variables.get(solver.mark, 0) > 0]
    unmarked = [solver for solver in solvers if solver.mark is None]
    return next(iter(marked + unmarked + list(solvers)), None)


def solvers_named(recorded: str, solvers: SolverTypes) -> SolverTypes:
    """Those that a result names as its method, such as "mps+window". A closed form is none of them."""
    return [solver for solver in solvers if solver.name in recorded.split("+")]
