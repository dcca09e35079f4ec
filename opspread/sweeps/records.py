"""What is stored of one chain: a part for each call that computed some of its times. No part is ever changed."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from opspread.model.results import Settings
from opspread.reference.ranking import is_better
from opspread.reference.selection import SOLVERS
from opspread.reference.solution import Answer, Solution
from opspread.sweeps.functions import Fingerprint


class Part(NamedTuple):
    times: list[float]
    values: dict[str, Any]  # each variable, with a row for each of the times
    settings: Settings  # of the method that gave them
    versions: str
    shots_seed: int | None = None
    redo: Settings | None = None  # the method that was asked for, if these times were doubtful and solved again
    better: list[bool] | None = None  # for each time of a redo, whether it stands in for the earlier result

    def is_doubtful(self, row: int) -> bool:
        return "doubtful" in self.values and bool(self.values["doubtful"][row])

    def answer(self, row: int) -> Answer:
        """A part does not keep a solver's estimate of its error, so that is known only from error bars."""
        solution = Solution.from_variables({name: rows[row] for name, rows in self.values.items()})
        bars = solution.errors
        error = max(float(bars.length), float(bars.mass)) if bars else math.nan
        return Answer(solution, error, self.settings)


@dataclass(frozen=True)
class TaskRecord:
    parts: list[Part] = field(default_factory=list)
    error: str | None = None  # why the last attempt at more times failed
    fingerprint: Fingerprint | None = None  # of the model, if a function gave it

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        parts = [Part(**part) for part in record.get("parts", [])]
        return cls(parts, record.get("error"), record.get("fingerprint"))

    def to_json(self) -> dict[str, Any]:
        parts = [_present(part._asdict()) for part in self.parts]
        return _present({"fingerprint": self.fingerprint, "error": self.error, "parts": parts})

    @property
    def sites(self) -> int:
        values = self.parts[0].values
        histograms = values["p_length"] if "p_length" in values else values["p_mass"]
        return len(histograms[0]) - 1

    def sources(self) -> dict[float, tuple[Part, int]]:
        """For each time, the part that holds its best result, and the row in that part."""
        return {
            time: (part, row)
            for part in self.parts
            for row, time in enumerate(part.times)
            if part.better is None or part.better[row]
        }

    def to_redo(self, method: Settings) -> set[float]:
        """The doubtful times at which this method has not been tried."""
        tried = {time for part in self.parts if part.redo == method for time in part.times}
        return {time for time, (part, row) in self.sources().items() if part.is_doubtful(row)} - tried

    def with_part(self, part: Part, fingerprint: Fingerprint | None) -> Self:
        if part.redo is None:
            return replace(self, parts=[*self.parts, part], error=None, fingerprint=fingerprint)
        sources = self.sources()
        better = []
        for row, time in enumerate(part.times):
            earlier, earlier_row = sources[time]
            better.append(is_better(part.answer(row), earlier.answer(earlier_row), SOLVERS, part.redo))
        return replace(self, parts=[*self.parts, part._replace(better=better)])


def _present(record: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if value is not None}
