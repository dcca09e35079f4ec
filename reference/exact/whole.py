"""Diagonalising a whole chain, in double precision."""

import math
from collections.abc import Iterator
from functools import cached_property

from opspread.base.limits import require_memory
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.exact.diagonalisation import TOO_LONG, Diagonalisation
from opspread.reference.exact.patch import Patch
from opspread.reference.methods import ED
from opspread.reference.solution import Answers, Solution
from opspread.reference.solver import Solver


class WholeChain(Solver[ED]):
    name = "ed"
    method_type = ED

    def check_problem(self) -> None:
        what = f"Exact diagonalisation of {self.problem.sites} sites"
        require_memory(self.memory, what, "Use a window, such as ED(window=12), or the MPS.")

    @property
    def seconds(self) -> float:
        return self._diagonalisation.seconds(len(self.times)) if self.problem.sites < TOO_LONG else math.inf

    @property
    def memory(self) -> float:
        return self._diagonalisation.memory if self.problem.sites < TOO_LONG else math.inf

    def answers(self, checkpoint: Checkpoint, *, progress: bool) -> Answers:
        return checkpoint.complete({"method": self.name}, self.times, self._rows, label="ED", progress=progress)

    @cached_property
    def _diagonalisation(self) -> Diagonalisation:
        return Diagonalisation(Patch(self.problem, range(self.problem.sites), self.trotter()), self.extras)

    def _rows(self, times: list[float]) -> Iterator[tuple[Solution, float]]:
        for row in self._diagonalisation.rows(times):
            yield Solution(observables=row.observables.only(self.extras)), 0.0
