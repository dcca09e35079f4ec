"""Diagonalising a whole chain, in double precision."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from opspread.base.limits import require_memory
from opspread.model.problem import Problem
from opspread.model.schedule import Trotter
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.exact.diagonalisation import TOO_LONG, Diagonalisation
from opspread.reference.exact.patch import Patch
from opspread.reference.solution import Answers, Solution


class WholeChain:
    """With `steps` it follows those gates, and without them continuous time."""

    def __init__(self, problem: Problem, extras: frozenset[str], steps: Trotter | None = None) -> None:
        self.problem, self.extras = problem, extras
        self.times: Sequence[float] = np.unique(problem.times).tolist()
        self.seconds = self.memory = math.inf
        if problem.sites < TOO_LONG:
            self._solver = Diagonalisation(Patch(problem, range(problem.sites), steps), extras)
            self.seconds, self.memory = self._solver.seconds(len(self.times)), self._solver.memory

    def check_memory(self) -> None:
        what = f"Exact diagonalisation of {self.problem.sites} sites"
        require_memory(self.memory, what, "Use a window, such as ED(window=12), or the MPS.")

    def answers(self, checkpoint: Checkpoint, *, progress: bool) -> Answers:
        self.check_memory()
        return checkpoint.completed({"method": "ed"}, self.times, self._rows, label="ED", progress=progress)

    def _rows(self, times: list[float]) -> Iterator[tuple[Solution, float]]:
        for row in self._solver.rows(times):
            yield Solution(observables=row.observables.only(self.extras)), 0.0
