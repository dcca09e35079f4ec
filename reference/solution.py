"""What every solver gives, and how the answers of several are put together."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.model.results import Observables, Record, Settings

TOLERANCE = 0.02
"""A result is doubtful once its mean length or mass may be off by this much."""
NO_EXTRAS: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class Truncation(Record):
    discarded_weight: Floats
    bond_dimension: Ints
    doubtful: Bools

    @classmethod
    def of_sites(cls, sites: int, edge_weight: float = 0.0, error: float = 0.0) -> Self:
        """A diagonalisation as a truncation: the weight at its edge would have left, and its sites bound the bond."""
        return cls(
            discarded_weight=np.array(edge_weight),
            bond_dimension=np.array(4 ** (sites // 2)),
            doubtful=np.array(error > TOLERANCE),
        )


@dataclass(frozen=True, kw_only=True)
class Window(Record):
    window_sites: Ints
    window_error: Floats


@dataclass(frozen=True, kw_only=True)
class Solution(Record):
    """The observables at each time, with those errors that the method has."""

    observables: Observables
    magic_error: Floats | float | None = None
    truncation: Truncation | None = None
    window: Window | None = None
    truncation_error: Floats | None = None
    trotter_error: Floats | None = None

    @classmethod
    def from_variables(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `variables`, for what a solver gives."""

        def part(kind: type[Record]) -> Any:
            found = {each.name: np.array(values[each.name]) for each in fields(kind) if each.name in values}
            return kind(**found) if found else None

        return cls(
            observables=part(Observables),
            magic_error=values.get("magic_error"),
            truncation=part(Truncation),
            window=part(Window),
        )

    def with_truncation(self) -> Self:
        """This row of one time, which gets the variables of a truncation even if it is exact."""
        return replace(self, truncation=self.truncation or Truncation.of_sites(len(self.observables.p_length) - 1))

    @property
    def doubtful(self) -> Bools:
        return self.truncation.doubtful if self.truncation else np.zeros(len(self.observables.length), bool)

    @property
    def discarded_weight(self) -> Floats:
        return self.truncation.discarded_weight if self.truncation else np.zeros(len(self.observables.length))

    @property
    def bond_dimension(self) -> Ints:
        return self.truncation.bond_dimension if self.truncation else np.ones(len(self.observables.length), np.int64)

    @property
    def window_error(self) -> Floats:
        return self.window.window_error if self.window else np.zeros(len(self.observables.length))


class Answer(NamedTuple):
    """One solver's solution at one time."""

    row: Solution
    error: float  # the estimated error of the mean length or mass, which passes `TOLERANCE` where it is doubtful
    settings: Settings

    def beats(self, other: "Answer") -> bool:
        """Windows and truncation both shorten an operator, so of two doubtful answers the larger is the better."""
        if min(self.error, other.error) > TOLERANCE and self.settings["method"] != other.settings["method"]:
            mine, theirs = self.row.observables, other.row.observables
            return bool(mine.length + mine.mass > theirs.length + theirs.mass)
        if self.row.window and other.row.window:
            return bool(self.row.window.window_sites > other.row.window.window_sites)
        return self.error < other.error


Answers = dict[float, Answer]
"""By time."""


def improved(answers: Answers, others: Answers) -> Answers:
    """The better answer at each time."""
    return answers | {time: new for time, new in others.items() if time not in answers or new.beats(answers[time])}


def assembled(answers: Answers, times: Floats) -> tuple[Solution, Settings]:
    """The answers in the order of `times`, and the settings of the methods that gave them."""
    chosen = [answers[time] for time in times.tolist()]
    rows = [answer.row for answer in chosen]
    if any(row.truncation for row in rows):
        rows = [row.with_truncation() for row in rows]
    if any(row.window for row in rows):
        no_window = Window(window_sites=np.array(0), window_error=np.array(0.0))
        rows = [replace(row, window=row.window or no_window) for row in rows]
    if any(row.magic_error is not None for row in rows):
        rows = [replace(row, magic_error=row.magic_error or 0.0) for row in rows]
    settings: Settings = {}
    for answer in sorted(chosen, key=lambda answer: answer.settings.get("window", 0)):
        settings |= answer.settings
    return Solution.stack(rows), settings | {"method": "+".join(sorted({each.settings["method"] for each in chosen}))}
