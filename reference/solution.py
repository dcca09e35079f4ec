"""What every solver gives, and what it must say about itself to be chosen."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.model.results import Observables, Record, Settings


@dataclass(frozen=True, kw_only=True)
class Truncation(Record):
    discarded_weight: Floats
    bond_dimension: Ints
    doubtful: Bools


@dataclass(frozen=True, kw_only=True)
class Solution(Record):
    """The observables at each time, with those errors that the method has."""

    observables: Observables
    magic_error: Floats | float | None = None
    truncation: Truncation | None = None
    truncation_error: Floats | None = None
    trotter_error: Floats | None = None

    @property
    def doubtful(self) -> Bools:
        return self.truncation.doubtful if self.truncation else np.zeros(len(self.observables.length), bool)

    @property
    def discarded_weight(self) -> Floats:
        return self.truncation.discarded_weight if self.truncation else np.zeros(len(self.observables.length))

    @property
    def bond_dimension(self) -> Ints:
        return self.truncation.bond_dimension if self.truncation else np.ones(len(self.observables.length), np.int64)


class Solver(Protocol):
    """A numerical method that is set up for one problem, and knows its cost before it does any work."""

    approximate: bool  # whether its solution can come out doubtful
    seconds: float  # a rough estimate for one core, which is the same on every machine
    memory: float  # bytes

    def solve(self, *, progress: bool) -> Solution: ...

    def settings(self) -> Settings:
        """What a result records of the method."""
