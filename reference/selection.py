"""Which solver runs. With no method given, the choice is made here, by estimated error and cost.

A solver estimates its own seconds and bytes, and this module weighs them. The seconds are estimates and never
measurements, so a problem always gets the same method.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from opspread.base.errors import InputError
from opspread.base.memory import free_for_this_process
from opspread.model.floquet import Floquet
from opspread.model.problem import Problem
from opspread.model.results import Observables, Settings
from opspread.model.schedule import Periods, Trotter
from opspread.reference import closed_forms
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.exact.whole import WholeChain
from opspread.reference.exact.windows import CHEAP, Windows
from opspread.reference.methods import ED, MPS
from opspread.reference.mps.evolution import Evolution, GiveUp, Outlook
from opspread.reference.mps.setup import evolution_for
from opspread.reference.solution import NO_EXTRAS, TOLERANCE, Answer, Answers, Solution, assembled, improved

# Estimated seconds.
_QUICK = 5.0  # A method this quick is tried without looking at the others.
_RESCUE = 600.0  # A doubtful answer is replaced by an exact one that takes less than this.
_WINDOW = 1.5  # The default window takes no longer for one time: 12 sites if total Z is conserved, else 10 or 11.
_WIDE_WINDOW = 3.0  # It may take this long where its error is over `_POOR`, which adds a site if total Z is conserved.
_SECONDS_PER_ERROR = 20.0  # Once its bond is full, the MPS gets this long for each site that a window may be off.

_EXACTNESS = 2  # An exact method is preferred unless it takes this many times as long as the MPS.
_SETTLED = 1e-4  # A window stops growing at this error, even if a resonance outside it drew on its edge all along.
_POOR = 0.1
_OUTGROWN = 0.15  # With this weight at its edge, the operator has plainly left a window.
_CAUTION = 10  # A window's estimated error is about so many times its real one.
_MOST_CLIFFORD_GATES = 1e7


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
    problem: Problem, method: MPS | ED | None, extras: frozenset[str], checkpoint: Checkpoint, *, progress: bool
) -> tuple[Solution, Settings]:
    """The solution by the method asked for, or else by the cheapest ones that are right."""
    if isinstance(method, MPS):
        answers = evolution_for(problem, method, extras, checkpoint).answers(progress=progress)
    elif method:
        answers = diagonalised(problem, method, extras, None, checkpoint, progress=progress)
    elif found := closed_form(problem, extras):
        return found
    else:
        answers = _best_answers(problem, extras, checkpoint, progress)
    return assembled(answers, problem.times)


def diagonalised(
    problem: Problem,
    method: ED,
    extras: frozenset[str],
    steps: Trotter | None,
    checkpoint: Checkpoint,
    *,
    progress: bool,
) -> Answers:
    """By the window that was asked for, or else the whole chain. With `steps` it follows those gates."""
    if method.window:
        times = np.unique(problem.times).tolist()
        return Windows(problem, extras, steps).answers(method.window, times, checkpoint, progress=progress)
    return WholeChain(problem, extras, steps).answers(checkpoint, progress=progress)


def memory_needed(problem: Problem, method: MPS | ED | None, extras: frozenset[str]) -> float:
    """About the bytes that `solved` may need. What it would refuse is refused here too, at no cost."""
    if isinstance(method, MPS):
        return evolution_for(problem, method, extras).memory
    if method and method.window:
        return Windows(problem, extras).checked(method.window).memory
    exact = WholeChain(problem, extras)
    if method:
        exact.check_memory()
    elif exact.seconds >= _RESCUE or not fits(exact.memory):
        windows = Windows(problem, extras)
        return max(
            (windows.diagonalisation(size).memory for size in affordable_sizes(windows, _WIDE_WINDOW)), default=0
        )
    return exact.memory


def closed_form(problem: Problem, extras: frozenset[str]) -> tuple[Solution, Settings] | None:
    for name, form in _CLOSED_FORMS.items():
        if observables := form(problem, extras):
            return Solution(observables=observables.only(extras)), {"method": name}
    return None


def fits(memory: float) -> bool:
    return memory < free_for_this_process()


def _best_answers(problem: Problem, extras: frozenset[str], checkpoint: Checkpoint, progress: bool) -> Answers:
    """The whole chain if that is cheap. Else windows and the MPS, the cheaper first, and the other where it fails."""
    exact = WholeChain(problem, extras)
    exact_seconds = exact.seconds if fits(exact.memory) else math.inf
    if exact_seconds < _QUICK:
        return exact.answers(checkpoint, progress=progress)
    try:
        mps_seconds = evolution_for(problem, MPS(), extras).seconds
    except InputError:  # too many steps
        mps_seconds = math.inf
    windows = Windows(problem, extras)
    sizes = cache(lambda: affordable_sizes(windows, _WINDOW))  # Pricing them is slow on a very long chain.
    if (
        exact_seconds < math.inf
        and exact_seconds <= _EXACTNESS * mps_seconds
        and (exact_seconds < _RESCUE or not sizes())
    ):
        return exact.answers(checkpoint, progress=progress)

    if (
        mps_seconds < _QUICK
        or not sizes()
        or mps_seconds < windows.diagonalisation(sizes()[-1]).seconds(len(exact.times))
    ):
        answers = evolution_for(problem, MPS(), extras, checkpoint).answers(progress=progress)
        if _doubtful(answers) and exact_seconds >= _RESCUE:
            answers = improved(
                answers, _by_windows(windows, sizes(), _doubtful(answers), checkpoint, progress=progress)
            )
    else:
        answers = _by_windows(windows, sizes(), exact.times, checkpoint, progress=progress)
        if evolution := _evolution_within_reach(problem, _doubtful(answers), extras, checkpoint):
            give_up = _when_outdone({time: answers[time] for time in evolution.times})
            answers = improved(answers, evolution.answers(progress=progress, give_up=give_up))
    if _doubtful(answers) and exact_seconds < _RESCUE:
        rescued = exact.answers(checkpoint, progress=progress)
        return {time: answer._replace(row=answer.row.with_truncation()) for time, answer in rescued.items()}
    return answers


def _doubtful(answers: Answers) -> list[float]:
    return sorted(time for time, answer in answers.items() if answer.error > TOLERANCE)


def affordable_sizes(windows: Windows, seconds: float) -> list[int]:
    """The windows worth trying that take no longer for one time. The observables do not count, as all must pay them."""
    sizes = []
    for size in range(max(min(CHEAP, windows.largest), windows.smallest), windows.largest + 1):
        is_quick = windows.diagonalisation(size, NO_EXTRAS).seconds(1) <= seconds
        if not (is_quick and fits(windows.diagonalisation(size).memory)):
            break
        sizes.append(size)
    return sizes


def _by_windows(
    windows: Windows, sizes: list[int], times: Sequence[float], checkpoint: Checkpoint, *, progress: bool
) -> Answers:
    """Widen the window a site at a time, for those times that gain by it."""
    answers: Answers = {}
    for size in sizes:
        answers |= windows.answers(size, times, checkpoint, progress=progress)
        rate = windows.around.edge(size).strengths.max(initial=0)
        times = [time for time in times if answers[time].error * max(1, rate * time) ** 2 > _SETTLED]
    poor = [time for time in times if sizes and answers[time].error > _POOR and not _is_outgrown(answers[time])]
    for size in affordable_sizes(windows, _WIDE_WINDOW)[len(sizes) :] if poor else ():
        answers |= windows.answers(size, poor, checkpoint, progress=progress)
    return answers


def _is_outgrown(window: Answer) -> bool:
    return bool(window.row.discarded_weight > _OUTGROWN)


def _evolution_within_reach(
    problem: Problem, times: list[float], extras: frozenset[str], checkpoint: Checkpoint
) -> Evolution | None:
    """The default MPS for as many of the ascending times as its limit on steps allows."""
    while times:
        try:
            return evolution_for(replace(problem, times=np.array(times)), MPS(), extras, checkpoint)
        except InputError:
            times = [time for time in times if time < times[-1] / 2]
    return None


def _when_outdone(windows: Answers) -> GiveUp:
    """The MPS is as good as exact until its bond is full. From then on it must promise to beat a window in time.

    Its error then grows at least in proportion to the time.
    """

    def promises(outlook: Outlook, time: float, window: Answer) -> bool:
        seconds, error = outlook.seconds_until(time), window.error / _CAUTION
        if _is_outgrown(window):
            return outlook.error <= TOLERANCE or seconds < _RESCUE
        return outlook.error * time < error * outlook.time and seconds < _SECONDS_PER_ERROR * error

    return lambda outlook: (
        outlook.is_full
        and not any(promises(outlook, time, window) for time, window in windows.items() if time > outlook.time)
    )
