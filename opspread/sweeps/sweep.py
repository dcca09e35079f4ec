"""`sweep`: compute what a study asks for and its folder does not hold yet."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.errors import InputError, notify, warn
from opspread.base.limits import whole
from opspread.base.progress import progress_bar
from opspread.base.storage import contents, locked
from opspread.base.text import PathLike, as_path
from opspread.model.geometry import warn_unless_open_chain
from opspread.model.problem import Dynamics, pose
from opspread.readers.layouts import counted
from opspread.reference.methods import AUTO, ED, MPS, Method, Typicality
from opspread.reference.selection import DEFAULT_SAMPLING
from opspread.sweeps.compute import Failed, Task, advise_on_doubtful, compute, memory_per_task
from opspread.sweeps.editions import earlier_edition
from opspread.sweeps.functions import Point, described
from opspread.sweeps.pending import missing_tasks, redo_methods, tasks_to_redo
from opspread.sweeps.study_file import as_study
from opspread.sweeps.sweep_folder import SweepFolder
from opspread.sweeps.tasks import Study
from opspread.sweeps.workers.cluster import Scheduler, check_scheduler, on_cluster
from opspread.sweeps.workers.dealing import Outcomes
from opspread.sweeps.workers.local import affordable_workers, locally
from opspread.sweeps.workers.stopping import Work, exit_on_sigterm

if TYPE_CHECKING:
    import xarray as xr

_MOST_PRICED = 50  # A policy: so many doubtful chains show what typicality would take.


def sweep(
    study: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    realizations: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    redo: MPS | ED | Typicality | str | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Solve every chain of a study, store each in the folder `out`, and return all that it holds.

    Calling again computes only what is missing, also with more realizations, more times or more values in a list.
    A task that fails draws a warning, and the others are kept.

    Args:
        study: A TOML file, the same keys as a dict, or a figure of the paper such as `"figure1"`. It needs `times`,
            `seed` and the model's parameters, such as `sites` and `disorder`; a list of values makes an axis. In a
            dict, `model` may be a function that takes `rng` and the parameters, and returns what `solve` takes.
        out: The folder. It may be new, or hold an earlier call of this study.
        workers: The number of local processes. By default there is one for each core, as far as the memory allows.
        scheduler: A Dask cluster to use in place of local processes: its scheduler's address, a `Client` or a cluster
            object. The last two are left open. If it has no workers yet, the sweep says so and waits.
        realizations: The number of chains at each point, in place of the study's own.
        overrides: Other values in place of the study's own, such as `{"sites": 8, "mps.max_bond": 128}`.
        redo: A method, such as `MPS(max_bond=256)`, `ED(window=14)` or `Typicality()`, with which to solve the
            doubtful times again. Its result is taken only where it is surely better.
        progress: Whether to show a progress bar.

    Returns:
        The variables of `solve` for every chain in the folder, with an axis for each list and the axis `realization`
        in front of `time`. What has not been computed is NaN.

    Raises:
        InputError: If the study cannot be read or solved, or the folder holds another one or is in use.
        BackendError: If the scheduler cannot be reached, or is lost.

    Examples:
        >>> import opspread
        >>> study = {"sites": 4, "disorder": [1, 6], "times": [0, 5], "realizations": 3, "seed": 1}
        >>> result = opspread.sweep(study, "my_sweep", workers=1)
        >>> result.length.dims
        ('disorder', 'realization', 'time')
        >>> result.length.sel(time=5).mean("realization").values.round(2).tolist()
        [2.83, 1.2]
    """
    path = as_path(out)
    asked = as_study(earlier_edition(study, path) or study, realizations, overrides)
    result, _ = carry_out(asked, path, workers=workers, scheduler=scheduler, redo=redo, progress=progress)
    return result


@dataclass
class Tally:
    """What one call did."""

    tasks: int = 0
    failures: list[str] = field(default_factory=list)
    redone: list[list[bool]] = field(default_factory=list)  # for each chain, at which times the redo was better

    @property
    def redo_was_always_better(self) -> bool:
        return all(all(chain) for chain in self.redone)

    def describe_redo(self) -> str:
        if not self.redone:
            return "No chain was redone: none is doubtful at a time at which this method has not been tried."
        better = sum(chain.count(True) for chain in self.redone)
        tried = sum(len(chain) for chain in self.redone)
        chains = counted(len(self.redone), "chain")
        return f"Redid {chains}. The new result is better at {better} of {tried} doubtful times."


def carry_out(
    asked: Study,
    path: Path,
    *,
    workers: int | None,
    scheduler: "Scheduler | None",
    redo: Method | str | None,
    progress: bool,
) -> tuple["xr.Dataset", Tally]:
    """Compute what the folder lacks, then redo what is doubtful, and give all that it holds."""
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or scheduler, not both: a cluster has its own workers.")
    if workers is not None:
        workers = whole("workers", workers, 1, 10_000)
    if scheduler is not None:
        check_scheduler(scheduler)
    methods_for_redo = redo_methods(asked, redo)
    contents(path)  # It refuses a place where no folder can be written.
    task_bytes = 0 if scheduler else memory_per_task(asked, list(methods_for_redo.values()))
    if asked.function:
        warn_unless_open_chain(pose(model, [0], None) for model in asked.function.examples)

    def run(work: Work, tasks: Iterator[Task], count: int) -> Outcomes:
        if scheduler:
            return on_cluster(work, tasks, scheduler)
        return locally(work, tasks, min(affordable_workers(workers, task_bytes), count))

    tally = Tally()
    with exit_on_sigterm(), locked(path):
        folder = SweepFolder.for_study(path, asked, progress=progress)
        _work_off(missing_tasks(asked, folder), asked, folder, run, tally, progress)
        _work_off(tasks_to_redo(asked, folder, methods_for_redo), asked, folder, run, tally, progress)
        folder.tidy()
        result = folder.dataset()
        advice = _advice_on_sampling(asked, folder) if _count_chains_marked(result, "doubtful") else ""
    if tally.failures:
        notify(
            f"{len(tally.failures)} of {tally.tasks} tasks failed; the rest are kept. The first: {tally.failures[0]}"
        )
    for message in _doubts(result, tally, advice):
        warn(message)
    return result, tally


def _work_off(
    tasks: list[Task],
    asked: Study,
    folder: SweepFolder,
    run: Callable[[Work, Iterator[Task], int], Outcomes],
    tally: Tally,
    progress: bool,
) -> None:
    if not tasks:
        return
    tally.tasks += len(tasks)
    ready = (folder.with_store(_for_a_worker(task, asked)) for task in tasks)
    outcomes = run(partial(compute, folder.study.physics), ready, len(tasks))
    label = "Redo" if tasks[0].redo else "Sweep"
    with closing(outcomes), progress_bar(label, len(tasks), show=progress) as report:
        for count, (task, outcome) in enumerate(outcomes, 1):
            record = folder.store(task, outcome)
            if isinstance(outcome, Failed):
                tally.failures.append(f"{described(task.point)}. {outcome.error}")
            elif task.redo:
                tally.redone.append(record.parts[-1].better or [])
            report(count)


def _for_a_worker(task: Task, study: Study) -> Task:
    """The task with its model, and with plain values in place of any members of the user's own enums."""
    return task._replace(model=_model_for(study, task.point), point=json.loads(json.dumps(task.point)))


def _model_for(study: Study, point: Point) -> Dynamics | Failed | None:
    if study.function is None:
        return None
    try:
        model = study.function.model(point)
    except InputError as error:
        return Failed(str(error))
    first = study.sites_at(point)
    if model.sites != first:
        return Failed(f"Its model has {model.sites} sites, and that of realization 0 has {first}. They must agree.")
    return model


def _advice_on_sampling(asked: Study, folder: SweepFolder) -> str:
    """What typicality would take for the chains that the default has left doubtful."""
    tasks = tasks_to_redo(asked, folder, {AUTO: DEFAULT_SAMPLING})
    some = tasks[:_MOST_PRICED]  # They come realisation by realisation, and so cover the grid.
    return advise_on_doubtful(folder.study.physics, (_for_a_worker(task, asked) for task in some))


def _doubts(result: "xr.Dataset", tally: Tally, advice: str) -> Iterator[str]:
    """What to warn of, once the sweep is done. The `advice` is on its doubtful chains."""
    if not tally.redo_was_always_better:
        yield f"{tally.describe_redo()} At the others it is not surely better, so the earlier one stays."
    doubtful = _count_chains_marked(result, "doubtful")
    if doubtful:
        yield (
            f"Truncation, a narrow window or too long a step spoils {counted(doubtful, 'chain')} at some times; "
            f"the variable `doubtful` marks them. `redo` solves those again with more effort. {advice}"
        ).rstrip()
    too_noisy = _count_chains_marked(result, "too_noisy")
    if too_noisy:
        yield (
            f"Noise too strong to undo spoils {counted(too_noisy, 'chain')} at some times; "
            "the variable `too_noisy` marks them."
        )
    if "reference_length" in result:
        yield from _long_steps(result)


def _count_chains_marked(result: "xr.Dataset", flag: str) -> int:
    if flag not in result:
        return 0
    return int((result[flag] == 1).any("time").sum())


def _long_steps(result: "xr.Dataset") -> Iterator[str]:
    """A warning if the circuits' Trotter error shows in the disorder mean, where it can pass for slow growth."""
    from opspread.experiment.verdict import trotter_advice

    length_shift = abs((result.reference_length - result.length).mean("realization"))
    mass_shift = abs((result.reference_mass - result.mass).mean("realization"))
    shifts = np.fmax(length_shift, mass_shift)
    variances = result.measured_length_error**2
    bars = np.sqrt(variances.mean("realization") / variances.count("realization"))
    dt, order = result.attrs["circuit_dt"], result.attrs["circuit_order"]
    advice = trotter_advice(result.time.values, np.asarray(shifts), np.asarray(bars), dt, order)
    if advice:
        yield f"{advice} Set dt in the study's [circuit]."
