"""`sweep`: compute the tasks of a study that its folder does not hold yet."""

import warnings
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from opspread.base.errors import InputError, warn
from opspread.base.limits import whole
from opspread.base.progress import progress_bar
from opspread.base.storage import contents, locked
from opspread.base.text import PathLike, as_path
from opspread.model.results import ALWAYS, versions
from opspread.reference.solver import checked_memory, solution
from opspread.sweeps.study_file import as_study
from opspread.sweeps.sweep_folder import SweepFolder
from opspread.sweeps.tasks import Physics, Point, Study
from opspread.sweeps.workers import Outcome, affordable_workers, locally, on_cluster

if TYPE_CHECKING:
    import xarray as xr

_OF_SHOTS = ("shots", "p_value", "too_noisy", *(f"{kind}_{name}" for kind in ("reference", "raw") for name in ALWAYS))


def sweep(
    study: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    realizations: int | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Solve every chain of a study, store each in the folder `out`, and return all that it holds.

    `study` is a TOML file, the same keys as a dict, or a figure of the paper such as "figure1".
    The work goes to `workers` local processes, by default one a core, or to the Dask `scheduler`.
    `realizations` replaces the study's own number. Calling again computes only what is missing.
    """
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or scheduler, not both: a cluster has its own workers.")
    workers = None if workers is None else whole("workers", workers, 1, 10_000)
    asked, path = as_study(study, realizations), as_path(out)
    contents(path)
    task_bytes = 0 if scheduler else _check_largest(asked)
    with locked(path):
        folder = SweepFolder.for_study(path, asked)
        done = {tuple(point.values()) for point, record in folder.records() if "error" not in record}
        points = [point for point in asked.points() if tuple(point.values()) not in done]
        work, failures = partial(compute, asked.physics), []
        workers = min(affordable_workers(workers, task_bytes), max(len(points), 1))
        outcomes = on_cluster(work, points, scheduler) if scheduler else locally(work, points, workers)
        with closing(outcomes), progress_bar("Sweep", len(points), show=progress) as report:
            for count, (point, outcome) in enumerate(outcomes if points else (), 1):
                folder.store(point, outcome)
                if "error" in outcome:
                    failures.append(f"{', '.join(f'{k} = {v}' for k, v in point.items())}. {outcome['error']}")
                report(count)
        result = folder.dataset()
    if failures:
        message = f"{len(failures)} of {len(points)} tasks failed; the rest are kept. The first: {failures[0]}"
        warnings.warn(message, stacklevel=2)
    for flag, cause in (("doubtful", "Truncation"), ("too_noisy", "Noise too strong to undo")):
        if flag in result and (count := int((result[flag] == 1).any("time").sum())):
            warn(f"{cause} spoils {count} chains at some times; the variable `{flag}` marks them.")
    return result


def _check_largest(study: Study) -> float:
    """Refuse now what the longest chain would fail on later, and give the bytes that a task may need."""
    physics, needs = study.physics, []
    for method in study.grid["method"]:
        point = {name: max(values, key=abs) for name, values in study.grid.items() if name != "method"}
        point |= {"method": method, "realization": 0}
        problem = physics.problem(point)
        needs.append(checked_memory(problem, physics.method(point), frozenset(physics.observables)))
        if physics.circuit:
            from opspread.experiment.run import Simulation

            needs.append(Simulation.from_settings(problem, physics.circuit, seed=0).memory)
    return max(needs)


def compute(physics: Physics, point: Point) -> Outcome:
    """One task. It depends on its arguments alone, so on no worker and no order."""
    problem = physics.problem(point)
    with threadpool_limits(1):
        values, settings = solution(problem, physics.method(point), frozenset(physics.observables), progress=False)
        if physics.circuit:
            from opspread.experiment.run import Simulation

            numbers = [number for name, number in point.items() if name != "method"]
            seed = np.random.SeedSequence([physics.seed, *np.array(numbers, float).view(np.uint64).tolist()])
            simulation = Simulation.from_settings(problem, physics.circuit, seed=int(seed.generate_state(1)[0]))
            shots = simulation.result(simulation.measure(progress=False), progress=False)
            for name, variable in shots.data_vars.items():
                if str(name).removesuffix("_error") in ALWAYS:
                    values[f"measured_{name}"] = variable.values
                elif name in _OF_SHOTS:
                    values[str(name)] = variable.values
    return {"settings": settings, "versions": versions(), "values": values}
