"""What a sweep is asked to compute: the shared physics, and a grid of tasks."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from opspread.base.errors import InputError, shown
from opspread.model.chains import XXZ, LBit
from opspread.model.problem import Problem, pose
from opspread.reference.methods import ED, MPS, as_method

Point = dict[str, Any]
"""One value for each model parameter, the method and the realization."""

PARAMETERS: dict[str, dict[str, float | None]] = {  # with their defaults
    "xxz": {"sites": None, "disorder": None, "delta": 1.0, "hopping": 1.0, "transverse": 0.0},
    "lbit": {"sites": None, "kappa": None, "strength": 1.0, "disorder": 0.0},
}


class Physics(BaseModel, frozen=True):
    """What every task of a folder shares, with all defaults filled in."""

    model: str
    times: list[float]
    until: dict[str, float | Literal["sites"]]  # by method
    seed: int
    operator: str
    observables: list[str]
    mps: dict[str, Any]
    circuit: dict[str, Any] | None

    def problem(self, point: Point) -> Problem:
        parameters = {name: point[name] for name in PARAMETERS[self.model]}
        draw = XXZ.random if self.model == "xxz" else LBit.random
        chain = draw(**parameters, seed=self.seed, realization=point["realization"])
        return pose(chain, np.array(self.times)[self.wanted(point)], self.operator)

    def wanted(self, point: Point) -> Any:
        """Which of the times a task computes."""
        until = self.until.get(point["method"], math.inf)
        last = point["sites"] if until == "sites" else until
        return np.array(self.times) <= last * (1 + 1e-12)

    def method(self, point: Point) -> MPS | ED | None:
        return MPS(**self.mps) if point["method"] == "mps" else as_method(point["method"])


class Study(BaseModel, frozen=True):
    physics: Physics
    grid: dict[str, list[Any]]  # the values of each model parameter, and of the method
    axes: list[str]  # those that were given as lists
    realizations: dict[str, int]  # by method

    def size(self) -> int:
        chains = math.prod(len(values) for name, values in self.grid.items() if name != "method")
        return chains * sum(self.realizations.values())

    def points(self) -> Iterator[Point]:
        """Realisation by realisation, so that a sweep cut short is even across the grid."""
        for realization in range(max(self.realizations.values())):
            for values in itertools.product(*self.grid.values()):
                point: Point = dict(zip(self.grid, values, strict=True), realization=realization)
                if realization < self.realizations[point["method"]]:
                    yield point

    def joined(self, new: "Study", folder: Path) -> "Study":
        """The stored study widened by a new one, which must have the same physics."""
        methods, new_methods = self.grid["method"], new.grid["method"]
        # What concerns one method alone is taken from the study that has that method.
        until = {m: last for m, last in new.physics.until.items() if m not in methods} | self.physics.until
        physics = self.physics.model_copy(
            update={"until": until, "mps": (self if "mps" in methods else new).physics.mps}
        )
        old_settings, new_settings = physics.model_dump(), new.physics.model_dump()
        old_settings["until"] = {m: last for m, last in until.items() if m in new_methods}
        if "mps" not in new_methods:
            del old_settings["mps"]
        changes = [(name, old, new_settings[name]) for name, old in old_settings.items()]
        if self.physics.model == new.physics.model:
            single = [name for name in self.grid if name not in self.axes + new.axes]
            changes += [(name, self.grid[name][0], new.grid[name][0]) for name in single]
        for name, old, value in changes:
            if isinstance(old, dict) and isinstance(value, dict):
                differing = [key for key in old if key in value and old[key] != value[key]]
                name, old, value = next(((f"{name}.{k}", old[k], value[k]) for k in differing), (name, old, value))
            if old != value:
                raise InputError(
                    f"{folder} holds a sweep with {name} = {shown(old)}, and this study has {shown(value)}. "
                    "Give it a new folder; an old one takes only more realizations and more values in a list."
                )
        grid = {name: list(dict.fromkeys(values + new.grid[name])) for name, values in self.grid.items()}
        counts = {m: max(self.realizations.get(m, 0), new.realizations.get(m, 0)) for m in grid["method"]}
        axes = [name for name in grid if name in self.axes + new.axes]
        return Study(physics=physics, grid=grid, axes=axes, realizations=counts)
