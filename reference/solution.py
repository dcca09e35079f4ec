"""What every solver gives, and how the answers at several times become one solution."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints, Numbers
from opspread.model.results import Observables, Record, Settings, named_as
from opspread.model.variables import ERROR, PLAIN, SYSTEMATIC, Form

NO_EXTRAS: frozenset[str] = frozenset()
HISTOGRAMS = frozenset({"p_length", "p_mass"})
_WIDEST_HALF = 31  # The bond of more sites would not fit in an integer.
_OF_SAMPLED_ROWS = ("length_error", "length_systematic")


def some_observables(*, length: Floats, mass: Floats, **others: Floats) -> Observables:
    """Observables, or their error bars, that may lack a histogram. It then has no bins, and a result leaves it out."""
    no_bins = np.empty((*np.shape(length), 0))
    return Observables(length=length, mass=mass, **(dict.fromkeys(HISTOGRAMS, no_bins) | others))


@dataclass(frozen=True, kw_only=True)
class Truncation(Record):
    discarded_weight: Floats
    bond_dimension: Ints
    doubtful: Bools

    @classmethod
    def of_sites(cls, sites: int, edge_weight: float = 0.0, *, doubtful: bool = False) -> Self:
        """A diagonalisation as a truncation: the weight at its edge would have left, and its sites bound the bond."""
        return cls(
            discarded_weight=np.array(edge_weight),
            bond_dimension=np.array(4 ** min(sites // 2, _WIDEST_HALF)),
            doubtful=np.array(doubtful),
        )


@dataclass(frozen=True, kw_only=True)
class Window(Record):
    window_sites: Ints
    window_error: Floats


NO_WINDOW = Window(window_sites=np.array(0), window_error=np.array(0.0))
"""What a row has that no window gave, in a result with the variables of windows."""


@dataclass(frozen=True, kw_only=True)
class Doubt(Record):
    """The flag of a solver that can be doubtful although it truncates nothing."""

    doubtful: Bools


@dataclass(frozen=True, kw_only=True)
class Solution(Record):
    """The observables at one time or at each, with those errors that the solver has.

    It holds both means and at least one histogram. `errors` are the standard errors of a solver that samples every
    observable, and `magic_error` is that of a solver which samples the magic alone. `systematic` is the part of
    `errors`, in quadrature, that does not average out over chains, such as the time step's. The rest comes from the
    random states that `states_id` labels, as made by `origins.states_label`.
    """

    observables: Observables
    errors: Observables | None = field(default=None, metadata=named_as(ERROR))
    systematic: Observables | None = field(default=None, metadata=named_as(SYSTEMATIC))
    states_id: Floats | None = None
    magic_error: Floats | float | None = None
    truncation: Truncation | None = None
    window: Window | None = None
    doubt: Doubt | None = None
    truncation_error: Floats | None = None
    trotter_error: Floats | None = None

    def variables(self) -> dict[str, Numbers]:
        found = super().variables()
        for name in list(found):
            is_histogram = name.removesuffix("_error").removesuffix("_systematic") in HISTOGRAMS
            if is_histogram and found[name].size == 0:
                del found[name]
        return found

    @classmethod
    def from_variables(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `variables`, for what a solver gives."""

        def arrays_of(kind: type[Record], form: Form = PLAIN) -> dict[str, Any]:
            stored_as = {each.name: form.name.format(each.name) for each in fields(kind)}
            return {name: np.array(values[stored]) for name, stored in stored_as.items() if stored in values}

        labels = np.array(values["states_id"]) if "states_id" in values else None
        if labels is not None and np.isnan(labels).all():  # These rows of a mixed result are not sampled.
            values = {name: value for name, value in values.items() if name not in _OF_SAMPLED_ROWS}
            labels = None
        has_bars = "length_error" in values
        has_bias = "length_systematic" in values
        is_truncated = "discarded_weight" in values
        has_own_flag = "doubtful" in values and not is_truncated
        return cls(
            observables=some_observables(**arrays_of(Observables)),
            errors=some_observables(**arrays_of(Observables, ERROR)) if has_bars else None,
            systematic=some_observables(**arrays_of(Observables, SYSTEMATIC)) if has_bias else None,
            states_id=labels,
            magic_error=None if has_bars else values.get("magic_error"),
            truncation=Truncation(**arrays_of(Truncation)) if is_truncated else None,
            window=Window(**arrays_of(Window)) if "window_sites" in values else None,
            doubt=Doubt(**arrays_of(Doubt)) if has_own_flag else None,
        )

    def with_truncation(self) -> Self:
        """This row of one time, which gets the variables of a truncation even if it is exact."""
        if self.truncation:
            return self
        sites = max(len(self.observables.p_length), len(self.observables.p_mass)) - 1
        return replace(self, truncation=Truncation.of_sites(sites, doubtful=bool(self.doubtful)), doubt=None)

    @property
    def doubtful(self) -> Bools:
        flags = self.truncation or self.doubt
        return flags.doubtful if flags else np.zeros(self._shape, bool)

    @property
    def discarded_weight(self) -> Floats:
        return self.truncation.discarded_weight if self.truncation else np.zeros(self._shape)

    @property
    def bond_dimension(self) -> Ints:
        return self.truncation.bond_dimension if self.truncation else np.ones(self._shape, np.int64)

    @property
    def window_error(self) -> Floats:
        return self.window.window_error if self.window else np.zeros(self._shape)

    @property
    def _shape(self) -> tuple[int, ...]:
        return np.shape(self.observables.length)


class Answer(NamedTuple):
    """One solver's solution at one time. `settings["method"]` is the solver's name."""

    row: Solution
    error: float  # the estimated error of the mean length or mass; NaN if it is not known
    settings: Settings


Answers = dict[float, Answer]
"""By time."""


def assemble(answers: Answers, times: Floats) -> tuple[Solution, Settings]:
    """The answers in the order of `times`, and the settings of the solvers that gave them."""
    chosen = [answers[time] for time in times.tolist()]
    rows = _with_the_same_variables([answer.row for answer in chosen])
    settings: Settings = {}
    widest_window_last = sorted(chosen, key=lambda answer: answer.settings.get("window", 0))
    for answer in widest_window_last:
        settings |= answer.settings
    names = sorted({answer.settings["method"] for answer in chosen})
    return Solution.stack(rows), settings | {"method": "+".join(names)}


def _with_the_same_variables(rows: list[Solution]) -> list[Solution]:
    """Give each row the errors that any has, as stacking would otherwise drop them."""
    if any(row.truncation for row in rows):
        rows = [row.with_truncation() for row in rows]
    if any(row.doubt for row in rows):
        rows = [replace(row, doubt=Doubt(doubtful=row.doubtful)) for row in rows]
    if any(row.window for row in rows):
        rows = [replace(row, window=row.window or NO_WINDOW) for row in rows]
    if any(row.magic_error is not None for row in rows):
        rows = [replace(row, magic_error=row.magic_error or 0.0) for row in rows]
    if any(row.errors for row in rows):
        rows = [replace(row, errors=row.errors or _zeros_like(row.observables)) for row in rows]
    if any(row.systematic for row in rows):
        rows = [replace(row, systematic=row.systematic or _zeros_like(row.observables)) for row in rows]
    if any(row.states_id is not None for row in rows):
        no_states = np.array(np.nan)
        rows = [replace(row, states_id=no_states if row.states_id is None else row.states_id) for row in rows]
    return rows


def _zeros_like(observables: Observables) -> Observables:
    """The error bars of a row that is not sampled. Its other errors have variables of their own."""
    return Observables.combine([observables], lambda values: np.zeros(np.shape(values[0])))
