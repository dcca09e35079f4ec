"""Diagonalising the sites around the operator, with an estimate of what the others would change.

A localised operator stays near its start, though its entanglement fills any bond that an MPS can afford.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from opspread.base.errors import InputError
from opspread.base.limits import require_memory
from opspread.base.memory import free_for_this_process
from opspread.model.problem import Problem
from opspread.model.results import Observables, Settings
from opspread.model.schedule import Trotter
from opspread.model.variables import TOLERANCE
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.exact.diagonalisation import TOO_LONG, Diagonalisation, Row
from opspread.reference.exact.fermions.outside import REACH, Outside
from opspread.reference.exact.neighbourhood import Neighbourhood
from opspread.reference.exact.patch import Patch
from opspread.reference.methods import ED, Method
from opspread.reference.solution import NO_EXTRAS, Answer, Answers, Solution, Truncation, Window
from opspread.reference.solver import Solver

# These are policies, and not fits.
CHEAP = 8
"""A window of so many sites takes a few hundredths of a second."""
_SINGLE_FROM = 10  # On fewer sites, single precision saves nothing that a user would notice.
_SEEN = 2  # Where a wider window is solved, the error is at least so many times the shift to it.

# The error estimate. Its constants were fitted to wider windows. The sum that they make is checked on other chains by
# `benchmarks/windows.py headline harder`.
_DRIFTS = (0.8, 0.48, 0.24)  # the weights of the shifts from the windows of one, two and three sites less
_LEAK = 2.4  # More sites also make a better bath, which frees weight that never came near the edge.
_LEAST_DECAY = 0.75  # Each further site is taken to add at least this share of what the one before it added.
_ESCAPED = 0.25  # With this weight at an edge the operator is taken not to decay, as a free particle does not.


class WindowSolver(Solver[ED]):
    """The one window that `ED(window=...)` asks for."""

    name = "window"
    method_type = ED
    mark = "window_sites"
    shortens = True
    remedy_for_a_reference = "Widen it with reference=ED(window=...), or use the MPS."

    @classmethod
    def serves(cls, method: Method) -> bool:
        return isinstance(method, ED) and method.window is not None

    def check_problem(self) -> None:
        if self._size < self._windows.smallest:
            raise InputError(
                f"The operator lies on {self._windows.smallest} sites, which a window of {self._size} cannot hold. "
                "Widen the window, or use the MPS."
            )
        what = f"Exact diagonalisation of {self._size} sites"
        require_memory(self.memory, what, "Narrow the window, or use the MPS.")

    @property
    def seconds(self) -> float:
        return self._windows.diagonalisation(self._size).seconds(len(self.times))

    @property
    def memory(self) -> float:
        return self._windows.diagonalisation(self._size).memory

    def answers(self, checkpoint: Checkpoint, *, progress: bool) -> Answers:
        return self._windows.answers(self._size, self.times, checkpoint, progress=progress)

    @property
    def _size(self) -> int:
        assert self.method.window is not None
        return self.method.window

    @cached_property
    def _windows(self) -> "Windows":
        return Windows(self.problem, self.extras, self.trotter())

    def explain_doubt(self, rows: Solution) -> str:
        assert rows.window is not None
        size = int(rows.window.window_sites.max())
        error = float(rows.window_error.max())
        alternative = ", or the MPS if the operator is not localised" if error > 1 else ""
        return (
            f"The sites outside a window of {size} may move the mean length or mass by up to {error:.2g}. "
            f"Try ED(window={size + 1}){alternative}."
        )

    @classmethod
    def improves_on(cls, new: Answer, old: Answer, redo: Settings | None) -> bool:
        """The wider window is the better, even if the narrower one estimates a smaller error."""
        assert new.row.window is not None
        assert old.row.window is not None
        return bool(new.row.window.window_sites > old.row.window.window_sites)


class _Summary(NamedTuple):
    """What the error estimate needs of one window at one time."""

    means: Observables
    edge_weight: float
    first_shift: float  # of the mean length or mass, if the weight at the edge went one coupling further


class Windows:
    """The windows of every size around one problem's operator. With `steps`, they follow those gates."""

    def __init__(self, problem: Problem, extras: frozenset[str], steps: Trotter | None = None) -> None:
        self.problem = problem
        self.extras = extras
        self.steps = steps
        self.around = Neighbourhood(problem, max(TOO_LONG, REACH))
        self.smallest = len(self.around.occupied)
        self.largest = min(len(self.around.nearest), TOO_LONG)
        self._patches: dict[int, Patch] = {}
        self._summaries: dict[tuple[int, float], _Summary] = {}  # by size and time

    def diagonalisation(self, size: int, extras: frozenset[str] | None = None) -> Diagonalisation:
        if size not in self._patches:
            self._patches[size] = Patch(self.problem, self.around.window(size), self.steps)
        patch = self._patches[size]
        return Diagonalisation(patch, self.extras if extras is None else extras, single=patch.size >= _SINGLE_FROM)

    def affordable_sizes(self, seconds: float) -> list[int]:
        """The sizes worth trying that fit in memory, and take no more seconds for one time.

        The extra observables do not count towards the seconds, as every solver must pay for them.
        """
        first = max(min(CHEAP, self.largest), self.smallest)
        sizes = []
        for size in range(first, self.largest + 1):
            is_quick = self.diagonalisation(size, NO_EXTRAS).seconds(1) <= seconds
            if not is_quick or self.diagonalisation(size).memory >= free_for_this_process():
                break
            sizes.append(size)
        return sizes

    def strongest_cut(self, size: int) -> float:
        """The strongest of the couplings that a window drops, or 0 if it drops none."""
        return float(self.around.edge(size).strengths.max(initial=0))

    def answers(self, size: int, times: Sequence[float], checkpoint: Checkpoint, *, progress: bool) -> Answers:
        """From the window of `size` sites, at the ascending `times`."""
        diagonalisation = self.diagonalisation(size)
        sites = diagonalisation.patch.size  # fewer, if the operator cannot reach so many
        settings = {"method": WindowSolver.name, "window": sites}
        rows = partial(self._rows, diagonalisation)
        answers = checkpoint.complete(settings, times, rows, label=f"ED of {sites} sites", progress=progress)
        return {time: self._reassess(sites, time, answer) for time, answer in answers.items()}

    @cached_property
    def _outside(self) -> Outside:
        return Outside(self.problem, self.around.nearest, self.steps)

    def _has_edge(self, size: int) -> bool:
        return len(self.around.edge(size).inside) > 0

    def _reassess(self, size: int, time: float, answer: Answer) -> Answer:
        """An older release's log has the right observables, but errors that took no look outside."""
        row = answer.row
        assert row.truncation is not None
        assert row.window is not None
        if not self._has_edge(size):
            return answer
        error = max(answer.error, self._outside.estimate_error(size, time, density=None))
        truncation = replace(row.truncation, doubtful=np.array(error > TOLERANCE))
        window = replace(row.window, window_error=np.array(error))
        return Answer(replace(row, truncation=truncation, window=window), error, answer.settings)

    def _rows(self, diagonalisation: Diagonalisation, times: list[float]) -> Iterator[tuple[Solution, float]]:
        size = diagonalisation.patch.size
        has_edge = self._has_edge(size)
        if has_edge:
            for other in (*self._smaller(size), *self._wider(size)):
                self._solve_for_comparison(other, times)
        for time, row in zip(times, diagonalisation.rows(times), strict=True):
            summary = self._summarise(size, time, row)
            error = 0.0
            if has_edge:
                from_outside = self._outside.estimate_error(size, time, row.observables.density)
                error = max(self._estimate_from_within(size, time), from_outside)
            solution = Solution(
                observables=row.observables.only(self.extras),
                truncation=Truncation.of_sites(size, summary.edge_weight, doubtful=error > TOLERANCE),
                window=Window(window_sites=np.array(size), window_error=np.array(error)),
            )
            yield solution, error

    def _smaller(self, size: int) -> range:
        """The sizes from which the drift is taken, descending."""
        narrowest = max(size - len(_DRIFTS), self.smallest)
        return range(size - 1, narrowest - 1, -1)

    def _wider(self, size: int) -> list[int]:
        """A narrow window can miss a resonance with a site just outside, and a wider one then costs next to nothing."""
        wider = min(CHEAP, self.largest)
        return [wider] if size < wider else []

    def _solve_for_comparison(self, size: int, times: list[float]) -> None:
        missing = [time for time in times if (size, time) not in self._summaries]
        rows = self.diagonalisation(size, NO_EXTRAS).rows(missing)
        for time, row in zip(missing, rows, strict=True):
            self._summarise(size, time, row)

    def _summarise(self, size: int, time: float, row: Row) -> _Summary:
        density = row.observables.density
        assert density is not None
        edge_weight, first_shift = self.around.edge(size).leak(np.maximum(density, row.crossed), time)
        summary = _Summary(row.observables.only(), edge_weight, first_shift)
        self._summaries[size, time] = summary
        return summary

    def _estimate_from_within(self, size: int, time: float) -> float:
        """From how the means drift with the size, and from what would leak out.

        Neither will do alone. The drift is not monotonic, so one step of it can be small by chance; and a far site can
        detune a resonance inside the window without taking much weight.
        """
        window = self._summaries[size, time]
        smaller = [self._summaries[other, time] for other in self._smaller(size)]
        wider = [self._summaries[other, time] for other in self._wider(size)]

        # What the next site would add
        shifts = [window.means.shift_from(other.means) for other in smaller]
        drifts = [weight * shift for weight, shift in zip(_DRIFTS, shifts, strict=False)]
        next_site = max(drifts, default=0) + _LEAK * window.first_shift

        # Each further site within the light cone adds a share of that.
        edge_weight = max(other.edge_weight for other in (window, *smaller))
        decay = np.clip((edge_weight / _ESCAPED) ** (1 / size), _LEAST_DECAY, 1)
        light_cone = 2 + 2 * self.strongest_cut(size) * time
        further_sites = np.arange(min(self.problem.sites - size, light_cone))
        extrapolated = next_site * (decay**further_sites).sum()

        seen = [_SEEN * window.means.shift_from(other.means) for other in wider]
        error = max([extrapolated, *seen])
        return float(min(error, self.problem.sites))
