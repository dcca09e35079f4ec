"""`sweep`: compute the tasks of a study that its folder does not hold yet."""

import warnings
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.errors import InputError, warn
from opspread.base.limits import whole
from opspread.base.progress import progress_bar
from opspread.base.storage import contents, locked
from opspread.base.text import PathLike, as_path
from opspread.sweeps.compute import Failed, compute, memory_per_task
from opspread.sweeps.study_file import as_study
from opspread.sweeps.sweep_folder import SweepFolder
from opspread.sweeps.workers import affordable_workers, locally, on_cluster

if TYPE_CHECKING:
    import xarray as xr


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
    task_bytes = 0 if scheduler else memory_per_task(asked)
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
                if isinstance(outcome, Failed):
                    failures.append(f"{', '.join(f'{k} = {v}' for k, v in point.items())}. {outcome.error}")
                report(count)
        result = folder.dataset()
    if failures:
        message = f"{len(failures)} of {len(points)} tasks failed; the rest are kept. The first: {failures[0]}"
        warnings.warn(message, stacklevel=2)
    for flag, cause in (("doubtful", "Truncation or too long a step"), ("too_noisy", "Noise too strong to undo")):
        if flag in result and (count := int((result[flag] == 1).any("time").sum())):
            warn(f"{cause} spoils {count} chains at some times; the variable `{flag}` marks them.")
    if "reference_length" in result:
        _check_steps(result)
    return result


def _check_steps(result: "xr.Dataset") -> None:
    """Warn if the circuits' Trotter error shows in the disorder mean, where it can pass for slow growth."""
    from opspread.experiment.verdict import NOTABLE_TROTTER_ERROR

    length, mass = (
        abs((result[f"reference_{name}"] - result[name]).mean("realization")) for name in ("length", "mass")
    )
    shift = length.where(length > mass, mass)
    errors = result.measured_length_error
    bar = np.sqrt((errors**2).mean("realization") / errors.count("realization"))
    if (large := shift.where(shift > np.fmax(bar, NOTABLE_TROTTER_ERROR))).notnull().any():
        dt, worst = result.attrs["circuit_dt"], float(large.max())
        step = dt / 2 * (NOTABLE_TROTTER_ERROR / worst) ** (1 / result.attrs["circuit_order"])
        warn(
            f"The circuits' steps of {dt:g} move the mean length or mass by up to {worst:.2g} from continuous time, "
            f"which is more than the shot noise. About dt = {step:.2g} in [circuit] should do."
        )
