"""Diagonalising the sites around the operator, with an estimate of what the others would change.

A localised operator stays near its start, though its entanglement fills any bond that an MPS can afford.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from opspread.base.errors import InputError
from opspread.base.limits import require_memory
from opspread.model.problem import Problem
from opspread.model.results import Observables
from opspread.model.schedule import Trotter
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.exact.diagonalisation import TOO_LONG, Diagonalisation, Row
from opspread.reference.exact.neighbourhood import Neighbourhood
from opspread.reference.exact.patch import Patch
from opspread.reference.solution import NO_EXTRAS, Answers, Solution, Truncation, Window

CHEAP = 8
"""A window of so many sites takes a few hundredths of a second."""
_SINGLE_FROM = 10  # sites; on fewer, single precision saves nothing that a user would notice

# The error estimate. Its constants are fitted to wider windows; benchmarks/windows.py checks them on other chains.
_DRIFTS = (0.8, 0.48, 0.24)  # the weights of the shifts from the windows of one, two and three sites less
_LEAK = 2.4  # More sites also make a better bath, which frees weight that never came near the edge.
_LEAST_DECAY = 0.75  # Each further site is taken to add at least this share of what the one before it added.
_SEEN = 2  # the weight of the shift to a wider window, where one is solved
_ESCAPED = 0.25  # With this weight at an edge the operator is taken not to decay, as a free particle does not.


class _Summary(NamedTuple):
    """What the error estimate needs of one window at one time."""

    means: Observables
    edge_weight: float
    first_shift: float  # of the mean length or mass, if the weight at the edge went one coupling further


class Windows:
    """The windows of every size around one problem's operator. With `steps`, they follow those gates."""

    def __init__(self, problem: Problem, extras: frozenset[str], steps: Trotter | None = None) -> None:
        self.problem, self.extras, self.steps = problem, extras, steps
        self.around = Neighbourhood(problem, TOO_LONG)
        self.smallest, self.largest = len(self.around.occupied), len(self.around.nearest)
        self._summaries: dict[tuple[int, float], _Summary] = {}

    def diagonalisation(self, size: int, extras: frozenset[str] | None = None) -> Diagonalisation:
        patch = Patch(self.problem, self.around.window(size), self.steps)
        return Diagonalisation(patch, self.extras if extras is None else extras, single=patch.size >= _SINGLE_FROM)

    def checked(self, size: int) -> Diagonalisation:
        if size < self.smallest:
            raise InputError(
                f"The operator lies on {self.smallest} sites, which a window of {size} cannot hold. "
                "Widen the window, or use the MPS."
            )
        solver = self.diagonalisation(size)
        require_memory(solver.memory, f"Exact diagonalisation of {size} sites", "Narrow the window, or use the MPS.")
        return solver

    def answers(self, size: int, times: Sequence[float], checkpoint: Checkpoint, *, progress: bool) -> Answers:
        """From the window of `size` sites, at the ascending `times`."""
        solver = self.checked(size)
        settings = {"method": "window", "window": solver.patch.size}
        label = f"ED of {solver.patch.size} sites"
        return checkpoint.completed(settings, times, partial(self._rows, solver), label=label, progress=progress)

    def _rows(self, solver: Diagonalisation, times: list[float]) -> Iterator[tuple[Solution, float]]:
        size = solver.patch.size
        is_whole = not len(self.around.edge(size).inside)
        for other in () if is_whole else (*self._smaller(size), *self._wider(size)):
            needed = [time for time in times if (other, time) not in self._summaries]
            for time, row in zip(needed, self.diagonalisation(other, NO_EXTRAS).rows(needed), strict=True):
                self._note(other, time, row)
        for time, row in zip(times, solver.rows(times), strict=True):
            edge_weight = self._note(size, time, row).edge_weight
            error = 0.0 if is_whole else self._error(size, time)
            truncation = Truncation.of_sites(size, edge_weight, error)
            window = Window(window_sites=np.array(size), window_error=np.array(error))
            yield Solution(observables=row.observables.only(self.extras), truncation=truncation, window=window), error

    def _smaller(self, size: int) -> range:
        return range(size - 1, max(size - len(_DRIFTS), self.smallest) - 1, -1)

    def _wider(self, size: int) -> list[int]:
        """A narrow window can miss a resonance with a site just outside, and a wider one then costs next to nothing."""
        return [wider] if size < (wider := min(CHEAP, self.largest)) else []

    def _note(self, size: int, time: float, row: Row) -> _Summary:
        density = row.observables.density
        assert density is not None
        leak = self.around.edge(size).leak(np.maximum(density, row.crossed), time)
        self._summaries[size, time] = summary = _Summary(row.observables.only(), *leak)
        return summary

    def _error(self, size: int, time: float) -> float:
        """From how the means drift with the size, and from what would leak out.

        Neither will do alone. The drift is not monotonic, so one step of it can be small by chance; and a far site can
        detune a resonance inside the window without taking much weight.
        """
        window, *smaller = (self._summaries[each, time] for each in (size, *self._smaller(size)))
        drifts = [weight * window.means.shift_from(each.means) for weight, each in zip(_DRIFTS, smaller, strict=False)]
        next_site = max(drifts, default=0) + _LEAK * window.first_shift
        edge_weight = max(each.edge_weight for each in (window, *smaller))
        decay = np.clip((edge_weight / _ESCAPED) ** (1 / size), _LEAST_DECAY, 1)
        light_cone = 2 + 2 * self.around.edge(size).strengths.max() * time
        further_sites = np.arange(min(self.problem.sites - size, light_cone))
        seen = [_SEEN * window.means.shift_from(self._summaries[each, time].means) for each in self._wider(size)]
        return float(min(max([next_site * (decay**further_sites).sum(), *seen]), self.problem.sites))
