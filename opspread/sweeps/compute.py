"""The work of one task: solving its chain and, if the study asks for them, taking shots."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from opspread.base.arrays import Bools, Floats, Ints
from opspread.model.problem import Problem
from opspread.model.results import Observables, Record, Settings, named_as, versions
from opspread.model.variables import MEASURED, RAW, REFERENCE
from opspread.reference.selection import memory_needed
from opspread.reference.solution import Solution
from opspread.reference.solver import solution_of
from opspread.shadows.estimates import Estimates
from opspread.sweeps.tasks import Physics, Point, Study

if TYPE_CHECKING:
    import xarray as xr

    from opspread.experiment.evaluation import Measurement
    from opspread.experiment.simulation import Simulation


@dataclass(frozen=True, kw_only=True)
class ChainShots(Record):
    """The part of a run's result that a sweep keeps for each chain."""

    measured: Estimates = field(metadata=named_as(MEASURED))
    raw: Observables | None = field(metadata=named_as(RAW))
    reference: Observables | None = field(metadata=named_as(REFERENCE))
    shots: Ints
    p_value: Floats | None
    too_noisy: Bools | None


@dataclass(frozen=True, kw_only=True)
class ChainResult(Record):
    solution: Solution
    circuit: ChainShots | None


class Finished(NamedTuple):
    result: ChainResult
    settings: Settings
    versions: str
    shots: "xr.Dataset | None" = None  # if the study keeps them


class Failed(NamedTuple):
    error: str

    @classmethod
    def of(cls, error: Exception) -> "Failed":
        return cls(f"{type(error).__name__}: {error}")


Outcome = Finished | Failed


def compute(physics: Physics, point: Point) -> Finished:
    """One task. Its result depends on its arguments alone, and not on the worker or the order of the tasks."""
    problem = physics.problem(point)
    with threadpool_limits(1):
        solution, settings = solution_of(problem, physics.method(point), frozenset(physics.observables), progress=False)
        if not physics.circuit:
            return Finished(ChainResult(solution=solution, circuit=None), settings, versions())
        simulation = _simulation(problem, physics.circuit, _seed(physics, point))
        measured = simulation.measure(progress=False)
        run = simulation.evaluate(measured, progress=False, advise=False).measurement
    kept = simulation.stored(measured).dataset() if physics.circuit.get("keep_shots") else None
    return Finished(ChainResult(solution=solution, circuit=_part_of(run)), settings, versions(), kept)


def memory_per_task(study: Study) -> float:
    """The bytes that a task may need. What the longest chain would fail on later is refused now."""
    physics, needs = study.physics, []
    for method in study.grid["method"]:
        point = {name: max(values, key=abs) for name, values in study.grid.items() if name != "method"}
        point |= {"method": method, "realization": 0}
        problem = physics.problem(point)
        needs.append(memory_needed(problem, physics.method(point), frozenset(physics.observables)))
        if physics.circuit:
            needs.append(_simulation(problem, physics.circuit, seed=0).memory)
    return max(needs)


def _seed(physics: Physics, point: Point) -> int:
    numbers = [number for name, number in point.items() if name != "method"]
    sequence = np.random.SeedSequence([physics.seed, *np.array(numbers, float).view(np.uint64).tolist()])
    return int(sequence.generate_state(1)[0])


def _simulation(problem: Problem, circuit: Settings, seed: int) -> "Simulation":
    from opspread.experiment.simulation import Simulation  # Qiskit is slow to import, and most sweeps do without it.

    return Simulation.from_settings(problem, circuit, seed)


def _part_of(run: "Measurement") -> ChainShots:
    value, error, bias = run.estimates.value, run.estimates.error, run.estimates.systematic
    return ChainShots(
        measured=Estimates(value=value.only(), error=error.only(), systematic=bias.only() if bias else None),
        raw=run.raw.value.only() if run.raw else None,
        reference=run.comparison.reference if run.comparison else None,
        shots=run.shots,
        p_value=run.comparison.p_value if run.comparison else None,
        too_noisy=run.too_noisy,
    )
