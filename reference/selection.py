"""The list of solvers, and the policy for choosing among them where the user names no method.

A solver estimates its own seconds and bytes, and this module weighs them. The seconds come from formulas and never from
a clock, so the speed of a machine plays no part. Its free memory does: a solver that does not fit is passed over.
So a problem gets the same methods wherever those that it calls for fit.
"""

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from opspread.base.errors import InputError, choose, shown
from opspread.base.text import duration
from opspread.model.problem import Problem
from opspread.model.results import Settings
from opspread.model.variables import TOLERANCE
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.closed_forms import solve_in_closed_form, xx_chain
from opspread.reference.exact.whole import WholeChain
from opspread.reference.exact.windows import Windows, WindowSolver
from opspread.reference.methods import AUTO, ED, MPS, Method, Typicality, method_name
from opspread.reference.mps.evolution import GiveUp, Outlook
from opspread.reference.mps.setup import NARROW_BOND
from opspread.reference.mps_solver import Budget, MPSSolver
from opspread.reference.ranking import keep_better
from opspread.reference.solution import NO_EXTRAS, NO_WINDOW, Answer, Answers, Solution, Truncation, assemble
from opspread.reference.solver import RunSteps, Solver
from opspread.reference.typicality.solver import TypicalitySolver

_FOR_THE_VERDICT = frozenset({"otoc"})  # It tests the letters of the shots by this.

SOLVERS: list[type[Solver[Any]]] = [MPSSolver, WindowSolver, WholeChain, TypicalitySolver]
"""Every solver. A method goes to the first that serves it."""

# These are policies, and not fits. They are in estimated seconds, which benchmarks/costs.py holds against a clock.
_QUICK = 5.0  # A solver this quick is tried without looking at the others.
_RESCUE = 600.0  # A doubtful answer is replaced by an exact one that takes less than this.
_WINDOW = 1.5  # The default window takes no longer for one time: 12 sites if total Z is conserved, else 10 or 11.
_WIDE_WINDOW = 3.0  # It may take this long where its error is over `_POOR`, which adds a site if total Z is conserved.
_SECONDS_PER_ERROR = 20.0  # Once its bond is full, the MPS gets this long for each site that a window may be off.
_SAMPLING_SECONDS_PER_ERROR = 100.0  # Typicality gets this long for a time, for each site of its estimated error.

# So are these, which are not in seconds.
_EXACTNESS = 2  # An exact solver is preferred unless it takes this many times as long as the MPS.
_SETTLED = 1e-4  # A window stops growing at this error, even if a resonance outside it drew on its edge all along.
_POOR = 0.1
_OUTGROWN = 0.15  # With this weight at its edge, the operator has plainly left a window.
_CLEARLY_WORSE = 0.2  # Typicality replaces an answer whose estimated error is larger. That estimate is cautious.
_FEWEST_TO_SAMPLE = 14  # sites, for the reference of a run
_WINDOW_SHARE = 0.1  # Where the MPS fails within a budget, a window gets this share of it.

# A window's estimated error is about so many times its real one. `benchmarks/windows.py headline` prints that ratio.
_CAUTION = 10

DEFAULT_SAMPLING = Typicality(error=TOLERANCE)
"""What the defaults ask of typicality: to be as near as an answer must be that is not doubtful."""


# Looking up the list


def method_types() -> dict[str, type[Method]]:
    """The methods by the names that flags and studies use."""
    return {method_name(solver.method_type): solver.method_type for solver in SOLVERS}


def method_names() -> list[str]:
    return [AUTO, *method_types()]


def methods_with(setting: str) -> list[str]:
    """The names of the methods that have this setting."""
    return [name for name, kind in method_types().items() if setting in {each.name for each in fields(kind)}]


def as_method(method: object) -> Method | None:
    """A method from itself or its name. None stands for "auto"."""
    if method is None or isinstance(method, Method):
        return method
    if not isinstance(method, str):
        calls = ", ".join(f"{each.__name__}()" for each in method_types().values())
        raise InputError(f'method must be {calls} or "auto", not {shown(method)}.')
    name = choose("method", method, method_names())
    return None if name == AUTO else method_types()[name]()


def solver_type(method: Method) -> type[Solver[Any]]:
    return next(solver for solver in SOLVERS if solver.serves(method))


def solver_for(
    problem: Problem, method: Method, extras: frozenset[str] = NO_EXTRAS, steps: RunSteps | None = None
) -> Solver[Any]:
    return solver_type(method)(problem, method, extras, steps)


def solver_for_run(problem: Problem, method: Method, steps: RunSteps) -> Solver[Any]:
    """The solver of a run's reference, which gives the OTOC too if it can."""
    return solver_for(problem, method, _FOR_THE_VERDICT & solver_type(method).gives, steps)


# The default method of `solve` and of sweeps


def solve_by_default(
    problem: Problem, extras: frozenset[str], checkpoint: Checkpoint, *, progress: bool
) -> tuple[Solution, Settings]:
    """The solution by the cheapest solvers that are right, and their settings."""
    closed_form = solve_in_closed_form(problem, extras)
    if closed_form:
        return closed_form
    return assemble(_Default(problem, extras, checkpoint, progress).answers(), problem.times)


def memory_needed(problem: Problem, method: Method | None, extras: frozenset[str]) -> float:
    """About the bytes that solving may need. What a solver would refuse is refused here too, at no cost."""
    if method:
        solver = solver_for(problem, method, extras)
        solver.check()
        return solver.memory
    whole = WholeChain(problem, ED(), extras)
    if whole.seconds_if_taken() < _RESCUE:
        return whole.memory
    windows = Windows(problem, extras)
    needs = [windows.diagonalisation(size).memory for size in windows.affordable_sizes(_WIDE_WINDOW)]
    sampling = _Sampling(problem, extras)
    later_times = [time for time in whole.times if time > 0]
    if later_times and sampling.seconds(later_times[:1]) < _RESCUE:
        needs.append(sampling.solver(later_times[:1]).memory)
    return max(needs, default=0)


def seconds_to_sample(problem: Problem, extras: frozenset[str]) -> float:
    """The estimated time of `DEFAULT_SAMPLING`, which is infinite for a problem that it refuses."""
    return TypicalitySolver(problem, DEFAULT_SAMPLING, extras).seconds_if_taken()


def advise_sampling(problem: Problem, extras: frozenset[str], what: str) -> str:
    """A sentence on what typicality would take for the times that the default has left doubtful, if it takes them."""
    lacking = extras - TypicalitySolver.gives
    seconds = seconds_to_sample(problem, extras - lacking)
    if np.isinf(seconds):
        return ""
    without = f", but without {', '.join(sorted(lacking))}" if lacking else ""
    return f"Typicality(error={DEFAULT_SAMPLING.error:g}) would solve {what} in about {duration(seconds)}{without}."


class _Sampling:
    """Typicality as the defaults use it: at some of a problem's times, in place of other answers."""

    def __init__(self, problem: Problem, extras: frozenset[str], steps: RunSteps | None = None) -> None:
        self.problem = problem
        self.extras = extras
        self.steps = steps
        self._seconds: dict[float, float] = {}

    def solver(self, times: list[float]) -> TypicalitySolver:
        problem = replace(self.problem, times=np.array(times))
        return TypicalitySolver(problem, DEFAULT_SAMPLING, self.extras, self.steps)

    def seconds(self, times: Iterable[float]) -> float:
        """Each time is solved apart, so their costs add up."""
        total = 0.0
        for time in times:
            if time not in self._seconds:
                self._seconds[time] = self.solver([time]).seconds_if_taken()
            total += self._seconds[time]
        return total

    def affordable(self, times: Iterable[float], budget: float) -> list[float]:
        """As many of the times as fit in the budget. The first have priority."""
        taken = []
        for time in times:
            if self.seconds([time]) < budget:
                taken.append(time)
                budget -= self.seconds([time])
        return taken

    def replace_in(self, answers: Answers, times: list[float], checkpoint: Checkpoint, progress: bool) -> Answers:
        """The answers with new ones at these times. Those keep the variables that the old ones had."""
        if not times:
            return answers
        replaced = dict(answers)
        for time, new in self.solver(times).answers(checkpoint, progress=progress).items():
            had_a_window = time in answers and answers[time].row.window is not None
            row = replace(new.row.with_truncation(), window=NO_WINDOW if had_a_window else None)
            if time not in answers or not row.doubtful:
                replaced[time] = new._replace(row=row)
        return replaced


class _Default:
    """The choice for one problem that has no closed form at first sight. A cost is worked out only if it matters."""

    def __init__(self, problem: Problem, extras: frozenset[str], checkpoint: Checkpoint, progress: bool) -> None:
        self.problem = problem
        self.extras = extras
        self.checkpoint = checkpoint
        self.progress = progress
        self.whole = WholeChain(problem, ED(), extras)
        self.whole_seconds = self.whole.seconds_if_taken()
        self.can_rescue = self.whole_seconds < _RESCUE
        self.mps = MPSSolver(problem, MPS(), extras)
        self.sampling = _Sampling(problem, extras)
        self.times = self.whole.times

    def answers(self) -> Answers:
        """The whole chain if it is cheap. Else windows and the MPS, the cheaper first, and the other where it fails.

        What is doubtful then goes to the whole chain after all, or else to typicality.
        """
        recognised = self._solve_as_xx_chain() if self.whole_seconds >= _QUICK else None
        if recognised:
            return recognised
        if self._prefers_whole_chain():
            return self.whole.answers(self.checkpoint, progress=self.progress)
        if self._starts_with_mps():
            self.mps.check()
            answers = self.mps.answers(self.checkpoint, progress=self.progress)
            if not self.can_rescue:
                answers = _fall_back(answers, self.times, self._solve_by_windows)
            worth_sampling = self._times_worth_sampling(answers)
        else:
            windowed = self._solve_by_windows(self.times)
            worth_sampling = self._times_worth_sampling(windowed)
            answers = _fall_back(windowed, self.times, partial(self._challenge_by_mps, windowed, worth_sampling))
        if self.can_rescue and _unsettled(answers, self.times):
            return self._rescue()
        return self.sampling.replace_in(answers, _unsettled(answers, worth_sampling), self.checkpoint, self.progress)

    @cached_property
    def mps_seconds(self) -> float:
        return self.mps.seconds_if_taken()

    @cached_property
    def windows(self) -> Windows:
        return Windows(self.problem, self.extras)

    @cached_property
    def window_sizes(self) -> list[int]:
        return self.windows.affordable_sizes(_WINDOW)  # Pricing them is slow on a very long chain.

    def _solve_as_xx_chain(self) -> Answers | None:
        """The closed form, if a sum of Paulis has one. It keeps the variables that any other long chain may have."""
        observables = xx_chain(replace(self.problem, times=np.array(self.times)), self.extras)
        if observables is None:
            return None
        bond = 4  # Each of the string's two ends lies to the left of a cut or to its right.
        untruncated = Truncation(
            discarded_weight=np.array(0.0), bond_dimension=np.array(bond), doubtful=np.array(False)
        )
        answers: Answers = {}
        for index, time in enumerate(self.times):
            row = Solution(
                observables=observables.at(index).only(self.extras), truncation=untruncated, window=NO_WINDOW
            )
            answers[time] = Answer(row, 0.0, {"method": "free_fermions"})
        return answers

    def _prefers_whole_chain(self) -> bool:
        if self.whole_seconds < _QUICK:
            return True
        if np.isinf(self.whole_seconds) or self.whole_seconds > _EXACTNESS * self.mps_seconds:
            return False
        return self.can_rescue or not self.window_sizes

    def _starts_with_mps(self) -> bool:
        if self.mps_seconds < _QUICK or not self.window_sizes:
            return True
        widest = self.windows.diagonalisation(self.window_sizes[-1])
        return self.mps_seconds < widest.seconds(len(self.times))

    def _solve_by_windows(self, times: list[float]) -> Answers:
        """Widen the window a site at a time, for those times that gain by it."""
        answers: Answers = {}
        if not self.window_sizes:
            return answers
        for size in self.window_sizes:
            answers |= self.windows.answers(size, times, self.checkpoint, progress=self.progress)
            coupling = self.windows.strongest_cut(size)
            times = [time for time in times if not _is_settled(answers[time], coupling * time)]
        poor = [time for time in times if answers[time].error > _POOR and not _is_outgrown(answers[time])]
        if poor:
            wider_sizes = self.windows.affordable_sizes(_WIDE_WINDOW)[len(self.window_sizes) :]
            for size in wider_sizes:
                answers |= self.windows.answers(size, poor, self.checkpoint, progress=self.progress)
        return answers

    def _times_worth_sampling(self, answers: Answers) -> list[float]:
        """The times at which typicality is clearly better, and worth the wait."""
        if self.can_rescue:
            return []
        wanted = []
        for time in _unsettled(answers, self.times):
            answer = answers[time]
            patience = _RESCUE if _is_outgrown(answer) else _SAMPLING_SECONDS_PER_ERROR * answer.error
            if answer.error > _CLEARLY_WORSE and self.sampling.seconds([time]) < patience:
                wanted.append(time)
        return self.sampling.affordable(wanted, _RESCUE)

    def _challenge_by_mps(self, windowed: Answers, worth_sampling: list[float], times: list[float]) -> Answers:
        """The MPS at as many of the ascending times as its limit on steps allows, while it may beat the windows."""
        while times:
            mps = MPSSolver(replace(self.problem, times=np.array(times)), MPS(), self.extras)
            if np.isfinite(mps.seconds_if_taken()):
                give_up = _give_up_when_outdone({time: windowed[time] for time in times}, worth_sampling)
                return mps.answers(self.checkpoint, progress=self.progress, give_up=give_up)
            times = [time for time in times if time < times[-1] / 2]
        return {}

    def _rescue(self) -> Answers:
        """The whole chain after all. Its answers keep the variables that the doubtful ones had."""
        exact = self.whole.answers(self.checkpoint, progress=self.progress)
        return {time: answer._replace(row=answer.row.with_truncation()) for time, answer in exact.items()}


def _is_settled(window: Answer, edge_angle: float) -> bool:
    """`edge_angle` is the strongest coupling that the window drops, multiplied by the time."""
    return window.error * max(1, edge_angle) ** 2 <= _SETTLED


def _is_outgrown(window: Answer) -> bool:
    return bool(window.row.discarded_weight > _OUTGROWN)


def _give_up_when_outdone(windowed: Answers, worth_sampling: list[float]) -> GiveUp:
    """The MPS is as good as exact until its bond is full. From then on it must promise to beat a window in time.

    Once it is doubtful, it leaves the times that are `worth_sampling` to typicality.
    """

    def is_outdone(outlook: Outlook) -> bool:
        if not outlook.is_full:
            return False
        ahead = [time for time in windowed if time > outlook.time]
        if outlook.error > TOLERANCE:
            ahead = [time for time in ahead if time not in worth_sampling]
        return not any(_promises_to_beat(outlook, time, windowed[time]) for time in ahead)

    return is_outdone


def _promises_to_beat(outlook: Outlook, time: float, window: Answer) -> bool:
    seconds = outlook.seconds_until(time)
    if _is_outgrown(window):
        return outlook.error <= TOLERANCE or seconds < _RESCUE
    window_error = window.error / _CAUTION
    # On a full bond, the error of the MPS grows at least in proportion to the time.
    may_be_nearer = outlook.error * time < window_error * outlook.time
    is_worth_the_wait = seconds < _SECONDS_PER_ERROR * window_error
    return may_be_nearer and is_worth_the_wait


# The default within a budget of seconds, which serves runs


def solve_steps_within(
    problem: Problem, steps: RunSteps, seconds: float, shots: int, *, progress: bool
) -> Solution | None:
    """The solution under a run's own gates, or None if it would cost too much.

    Typicality takes the times that the MPS and a window leave open, or too rough to judge so many `shots` by.
    A reference that judges no shots does without it.
    """
    mps = MPSSolver(problem, MPS(), _FOR_THE_VERDICT, steps)
    budget = Budget(seconds, mps.times[-1])
    if not shots or problem.sites < _FEWEST_TO_SAMPLE:
        return _complete(_solve_within(mps, seconds, budget.is_exceeded, progress), problem)
    sampling = _Sampling(problem, _FOR_THE_VERDICT, steps)

    def is_over_budget_or_outdone(outlook: Outlook) -> bool:
        if budget.is_exceeded(outlook):
            return True
        ahead = (time for time in mps.times if time >= outlook.time)
        return outlook.error > TOLERANCE and sampling.seconds(ahead) < budget.left

    answers = _solve_within(mps, seconds, is_over_budget_or_outdone, progress)
    missing = [time for time in mps.times if time not in answers]
    if missing and sampling.seconds(missing) >= budget.left:
        return None
    rough = [time for time in mps.times if time in answers and _is_too_rough(answers[time].row, shots)]
    times = sampling.affordable(missing + rough, budget.left)
    return _complete(sampling.replace_in(answers, times, Checkpoint(), progress), problem)


def _is_too_rough(row: Solution, shots: int) -> bool:
    """Whether so many shots could show the error of this row, so that the verdict would not use it."""
    half_a_bar = 0.5 / shots**0.5  # of a mean whose strings spread by one site
    return bool(row.doubtful or row.discarded_weight * shots > 1 or row.window_error > half_a_bar)


def solve_continuously_within(problem: Problem, budget: float, exact_budget: float) -> Solution | None:
    """The solution in continuous time, or None if it would cost too much. The whole chain gets `exact_budget`."""
    closed_form = solve_in_closed_form(problem, NO_EXTRAS)
    if closed_form:
        return closed_form[0]
    whole = WholeChain(problem, ED())
    if whole.seconds_if_taken() < exact_budget:
        return whole.solve(Checkpoint(), progress=False)[0]
    mps = MPSSolver(problem, MPS(max_bond=NARROW_BOND))
    try:
        return _complete(_solve_within(mps, budget, Budget(budget, mps.times[-1]).is_exceeded, progress=False), problem)
    except InputError:  # It takes too many steps.
        return None


def _solve_within(mps: MPSSolver, budget: float, give_up: GiveUp, progress: bool) -> Answers:
    """The MPS as far as it gets, and a window at the other times and at the doubtful ones, where that is good."""

    def solve_by_widest_window(times: list[float]) -> Answers:
        windows = Windows(mps.problem, mps.extras, mps.trotter())
        sizes = windows.affordable_sizes(_WINDOW_SHARE * budget / len(times))
        if not sizes:
            return {}
        windowed = windows.answers(sizes[-1], times, Checkpoint(), progress=progress)
        return {time: answer for time, answer in windowed.items() if not answer.row.doubtful}

    answers = mps.answers(Checkpoint(), progress=progress, give_up=give_up)
    return _fall_back(answers, mps.times, solve_by_widest_window)


def _complete(answers: Answers, problem: Problem) -> Solution | None:
    """The solution, if every time has an answer."""
    if not answers.keys() >= set(problem.times.tolist()):
        return None
    return assemble(answers, problem.times)[0]


# What both defaults share


def _fall_back(answers: Answers, times: list[float], solve_otherwise: Callable[[list[float]], Answers]) -> Answers:
    """Give the times that one solver has left open or doubtful to another, and keep the better answer at each."""
    unsettled = _unsettled(answers, times)
    if not unsettled:
        return answers
    return keep_better(answers, solve_otherwise(unsettled), SOLVERS)


def _unsettled(answers: Answers, times: list[float]) -> list[float]:
    return [time for time in times if time not in answers or answers[time].row.doubtful]
