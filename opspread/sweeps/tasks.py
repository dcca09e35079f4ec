"""What a sweep is asked to compute: the shared physics, and a grid of tasks."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from opspread.base.storage import digest
from opspread.model.chains import XXZ, LBit
from opspread.reference.methods import AUTO, Method
from opspread.reference.selection import method_types
from opspread.sweeps.functions import ModelFunction, Point

PARAMETERS: dict[str, dict[str, float | None]] = {  # of the built-in models, with their defaults
    "xxz": {"sites": None, "disorder": None, "delta": 1.0, "hopping": 1.0, "transverse": 0.0},
    "lbit": {"sites": None, "kappa": None, "strength": 1.0, "disorder": 0.0},
}


def numbered(times: Iterable[float]) -> list[tuple[float, int]]:
    """Each time with how often it came before, which tells apart the rows of a time that is listed twice.

    >>> numbered([1.0, 2.0, 1.0])
    [(1.0, 0), (2.0, 0), (1.0, 1)]
    """
    seen: Counter[float] = Counter()
    pairs = []
    for time in times:
        pairs.append((time, seen[time]))
        seen[time] += 1
    return pairs


class Physics(BaseModel, frozen=True):
    """What every task of a folder shares, with all defaults filled in."""

    model: str  # a key of PARAMETERS, or "function"
    function: str | None = None  # its name, which is only a label
    times: list[float]
    until: dict[str, float | Literal["sites"]]  # by method
    seed: int
    operator: str
    observables: list[str]
    methods: dict[str, dict[str, Any]]  # the settings of each by its name, which in a file is a key of its own
    circuit: dict[str, Any] | None

    @model_validator(mode="before")
    @classmethod
    def _gather_methods(cls, given: dict[str, Any]) -> dict[str, Any]:
        if "methods" in given:
            return given
        return given | {"methods": {key: value for key, value in given.items() if key not in cls.model_fields}}

    @model_serializer(mode="wrap")
    def _spread_methods(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        stored = dump(self)
        methods = stored.pop("methods")
        circuit = stored.pop("circuit")
        return stored | methods | {"circuit": circuit}

    def chain(self, point: Point) -> XXZ | LBit:
        """The chain of a built-in model."""
        parameters = {name: point[name] for name in PARAMETERS[self.model]}
        draw = XXZ.random if self.model == "xxz" else LBit.random
        return draw(**parameters, seed=self.seed, realization=point["realization"])

    def last_time(self, method: str, sites: int) -> float:
        """Later times are left out."""
        until = self.until.get(method, math.inf)
        last = sites if until == "sites" else until
        return last * (1 + 1e-12)

    def method(self, name: str) -> Method | None:
        return None if name == AUTO else method_types()[name](**self.methods[name])


class Study(BaseModel, frozen=True, arbitrary_types_allowed=True):
    physics: Physics
    grid: dict[str, list[Any]]  # the values of each model parameter, and of the method
    axes: list[str]  # those that were given as lists
    realizations: dict[str, int]  # by method
    most_sites: int | None = None  # of the models of a function, which need have no parameter `sites`
    added: dict[str, Any] = {}  # parameters that a function gained later, with their values in the earlier tasks
    function: ModelFunction | None = Field(default=None, exclude=True)  # A study that is read from a folder has none.

    @model_validator(mode="after")
    def _check_methods(self) -> Self:
        if not set(self.grid["method"]) <= {AUTO, *self.physics.methods}:
            raise ValueError("The settings of a method are missing.")
        return self

    def size(self) -> int:
        chains = math.prod(len(values) for name, values in self.grid.items() if name != "method")
        return chains * sum(self.realizations.values())

    def longest(self) -> int:
        return self.most_sites or max(self.grid["sites"])

    def sites_at(self, point: Point) -> int:
        return self.function.example(point).sites if self.function else point["sites"]

    def points(self) -> Iterator[Point]:
        """Realisation by realisation, so that a sweep cut short is even across the grid."""
        for realization in range(max(self.realizations.values())):
            for values in itertools.product(*self.grid.values()):
                point: Point = dict(zip(self.grid, values, strict=True), realization=realization)
                if realization < self.realizations[point["method"]]:
                    yield point

    def identity(self, point: Point) -> Point:
        """A point as its file names it. That stays the same when a function gains a parameter, or 2 becomes 2.0."""
        if self.physics.model in PARAMETERS:
            return point
        kept = {name: value for name, value in point.items() if name not in self.added or value != self.added[name]}
        return {name: int(v) if isinstance(v, float) and v.is_integer() else v for name, v in kept.items()}

    def name_of(self, point: Point) -> str:
        return digest(self.identity(point))

    def shots_file(self, point: Point) -> str:
        return f"shots/{self.name_of(point)}.nc"
