"""The work of one task: solving its chain and, if the study asks for them, taking shots."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from opspread.base.arrays import Bools, Floats, Ints
from opspread.base.storage import STUDY_FILE, digest
from opspread.model.chains import LBit, terms_of
from opspread.model.floquet import Floquet
from opspread.model.paulis import largest_coupling
from opspread.model.problem import Dynamics, Problem, pose
from opspread.model.results import Observables, Record, named_as, versions
from opspread.model.variables import MEASURED, RAW, REFERENCE, REFERENCE_ERROR
from opspread.reference.methods import Method, method_settings
from opspread.reference.selection import advise_sampling, memory_needed, seconds_to_sample
from opspread.reference.solving import solve_chain
from opspread.shadows.estimates import Estimates
from opspread.shadows.noise.ratio import NoiseRatio
from opspread.sweeps.functions import Point
from opspread.sweeps.records import Part
from opspread.sweeps.tasks import PARAMETERS, Physics, Study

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
    reference_errors: Observables | None = field(metadata=named_as(REFERENCE_ERROR))
    reference_states_id: Floats | None
    shots: Ints
    shots_id: Floats
    p_value: Floats | None
    too_noisy: Bools | None
    noise: NoiseRatio | None


def is_from_shots(variable: str) -> bool:
    """Whether it is one of `ChainShots`, and not of the solver."""
    has_prefix = variable.startswith(("measured_", "raw_", "reference_", "noise_ratio"))
    return has_prefix or variable in ("shots", "shots_id", "p_value", "too_noisy")


class Finished(NamedTuple):
    part: Part
    shots: "xr.Dataset | None" = None  # if the study keeps them


class Failed(NamedTuple):
    error: str

    @classmethod
    def of(cls, error: Exception) -> "Failed":
        return cls(f"{type(error).__name__}: {error}")


Outcome = Finished | Failed


class Task(NamedTuple):
    point: Point
    rows: list[int]  # which of the folder's times
    method: Method | None
    model: Dynamics | Failed | None = None  # what a function gave; a worker draws a built-in model itself
    shots_seed: int | None = None  # None if it takes no shots
    redo: bool = False
    store: Path | None = None  # where a long solve keeps its state, two levels inside the sweep's folder


def compute(physics: Physics, task: Task) -> Outcome:
    """One task. Its result depends on its arguments alone, and not on the worker or the order of the tasks."""
    if isinstance(task.model, Failed):
        return task.model
    problem = _problem(physics, task)
    extras = frozenset(physics.observables)
    with threadpool_limits(1):
        solution, settings = solve_chain(problem, task.method, extras, progress=False, store=_within_reach(task.store))
        redo = method_settings(task.method) if task.redo else None
        values = solution.variables()
        if physics.model not in PARAMETERS:  # A time average must know how fast the models of a function are.
            values["largest_coupling"] = np.full(len(problem.times), _largest_coupling(problem.model))
        part = Part(problem.times.tolist(), values, settings, versions(), task.shots_seed, redo)
        if not physics.circuit or task.shots_seed is None:
            return Finished(part)
        simulation = _simulation(problem, physics, task.rows, task.shots_seed)
        measured = simulation.measure(progress=False)
        run = simulation.evaluate(measured, progress=False, advise=False).measurement
    kept = simulation.stored(measured).dataset() if physics.circuit.get("keep_shots") else None
    return Finished(part._replace(values=part.values | _part_of(run, extras).variables()), kept)


def _largest_coupling(model: Dynamics) -> float:
    if isinstance(model, Floquet):
        return 0.0
    if isinstance(model, LBit):  # A long one has too many terms to list.
        return 4 * float(np.abs(model.couplings).max())
    return largest_coupling(terms_of(model).items())


def _within_reach(store: Path | None) -> Path | None:
    """A cluster's worker may not see the sweep's folder, and then does without."""
    return store if store and os.access(store.parents[1] / STUDY_FILE, os.W_OK) else None


def memory_per_task(study: Study, redo: list[Method | None]) -> float:
    """The bytes that a task may need. What the longest chain would fail on later is refused now."""
    physics = study.physics
    extras = frozenset(physics.observables)
    needs = []
    model = _hardest_model(study)
    for name in study.grid["method"]:
        last = max(physics.last_time(name, model.sites), min(physics.times))
        rows = [row for row, time in enumerate(physics.times) if time <= last]
        problem = _problem(physics, Task({}, rows, None, model))
        for method in (physics.method(name), *redo):
            needs.append(memory_needed(problem, method, extras))
        if physics.circuit:
            needs.append(_simulation(problem, physics, rows, seed=0).memory)
    return max(needs)


def advise_on_doubtful(physics: Physics, tasks: Iterable[Task]) -> str:
    """What typicality would take for the median of these tasks, among those that it takes."""
    extras = frozenset(physics.observables)
    problems = [_problem(physics, task) for task in tasks if not isinstance(task.model, Failed)]
    priced = sorted(((seconds_to_sample(each, extras), each) for each in problems), key=lambda pair: pair[0])
    taken = [problem for seconds, problem in priced if np.isfinite(seconds)]
    return advise_sampling(taken[len(taken) // 2], extras, "a typical one") if taken else ""


def _hardest_model(study: Study) -> Dynamics:
    if study.function is None:
        point = {name: max(values, key=abs) for name, values in study.grid.items() if name != "method"}
        return study.physics.chain(point | {"realization": 0})
    longest = [model for model in study.function.examples if model.sites == study.longest()]
    return next((model for model in longest if not pose(model, [0], None).model_conserves_total_z()), longest[-1])


def seed_for_shots(study: Study, point: Point, later_times: list[float] | None) -> int:
    """A run counts its streams by the position of a time, so times that are added later need a seed of their own."""
    named = {name: value for name, value in study.identity(point).items() if name != "method"}
    if study.physics.function:
        words = [int(digest(named), 16)]
    else:
        words = np.array(list(named.values()), float).view(np.uint64).tolist()
    words += [int(digest(later_times), 16)] if later_times else []
    return int(np.random.SeedSequence([study.physics.seed, *words]).generate_state(1)[0])


def _problem(physics: Physics, task: Task) -> Problem:
    model = task.model if isinstance(task.model, Dynamics) else physics.chain(task.point)
    return pose(model, np.array(physics.times)[task.rows], physics.operator)


def _simulation(problem: Problem, physics: Physics, rows: list[int], seed: int) -> "Simulation":
    from opspread.experiment.simulation import Simulation  # Qiskit is slow to import, and most sweeps do without it.

    circuit = physics.circuit
    assert circuit is not None
    if isinstance(circuit["shots"], list):
        circuit = circuit | {"shots": [circuit["shots"][row] for row in rows]}
    return Simulation.from_settings(problem, circuit, seed, device_seed=physics.seed)


def _part_of(run: "Measurement", extras: frozenset[str]) -> ChainShots:
    value, error, bias = run.estimates.value, run.estimates.error, run.estimates.systematic
    return ChainShots(
        measured=Estimates(
            value=value.only(extras), error=error.only(extras), systematic=bias.only(extras) if bias else None
        ),
        raw=run.raw.value.only(extras) if run.raw else None,
        reference=run.comparison.reference.only() if run.comparison else None,
        reference_errors=run.comparison.reference_errors if run.comparison else None,
        reference_states_id=run.comparison.reference_states_id if run.comparison else None,
        shots=run.shots,
        shots_id=run.shots_id,
        p_value=run.comparison.p_value if run.comparison else None,
        too_noisy=run.too_noisy,
        noise=run.noise,
    )
