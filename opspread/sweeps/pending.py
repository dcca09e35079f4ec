"""The tasks that a call of `sweep` has to compute: those that its folder lacks, and those that are to be redone."""

from collections.abc import Iterator

from opspread.base.errors import InputError, shown
from opspread.reference.methods import AUTO, Method, method_name, method_settings
from opspread.reference.selection import as_method, method_names, solver_type
from opspread.sweeps.compute import Task, seed_for_shots
from opspread.sweeps.functions import Point
from opspread.sweeps.sweep_folder import SweepFolder
from opspread.sweeps.tasks import Study
from opspread.sweeps.widening import snapped


def missing_tasks(asked: Study, folder: SweepFolder) -> list[Task]:
    """A task for each chain that lacks any of the times asked for."""
    physics = folder.study.physics
    methods = {name: physics.method(name) for name in asked.grid["method"]}
    tasks = []
    for point, rows in _rows_asked_for(asked, folder):
        stored_times = folder.record(point).sources()
        missing = [row for row in rows if physics.times[row] not in stored_times]
        if not missing:
            continue
        added_times = [physics.times[row] for row in missing] if stored_times else None
        seed = seed_for_shots(folder.study, point, added_times) if physics.circuit else None
        tasks.append(Task(point, missing, methods[point["method"]], shots_seed=seed))
    return tasks


def tasks_to_redo(asked: Study, folder: SweepFolder, methods: dict[str, Method | None]) -> list[Task]:
    """A task for each chain that is doubtful at a time at which its method in `methods` has not been tried."""
    if not methods:
        return []
    times = folder.study.physics.times
    tasks = []
    for point, rows in _rows_asked_for(asked, folder):
        if point["method"] not in methods:
            continue
        method = methods[point["method"]]
        doubtful_times = folder.record(point, quiet=True).to_redo(method_settings(method))
        doubtful = [row for row in rows if times[row] in doubtful_times]
        if doubtful:
            tasks.append(Task(point, doubtful, method, redo=True))
    return tasks


def redo_methods(study: Study, redo: Method | str | None) -> dict[str, Method | None]:
    """For each method of the study whose chains are to be redone, the method to do it with."""
    if redo is None:
        return {}
    if not isinstance(redo, Method) and str(redo).lower() not in method_names():
        raise InputError(
            "redo names the method with which to solve the doubtful chains again, such as MPS(max_bond=256), "
            f'ED(window=14), "typicality", "ed" or "auto"; not {shown(redo)}.'
        )
    method = as_method(redo)
    own_name = method_name(type(method)) if method else AUTO
    names = study.grid["method"]
    if "method" in study.axes:  # What is listed under one solver must not come from another.
        names = [name for name in names if name in (AUTO, own_name)]
        if not names:
            raise InputError(f"The study compares {' and '.join(study.grid['method'])}. Redo it with one of those.")
    return {name: _with_settings_of(study.physics.method(name), method) for name in names}


def _with_settings_of(earlier: Method | None, redo: Method | None) -> Method | None:
    """A redo by the study's own method may keep some of its settings."""
    if redo is None or type(earlier) is not type(redo):
        return redo
    return solver_type(redo).method_for_redo(redo, earlier)


def _rows_asked_for(asked: Study, folder: SweepFolder) -> Iterator[tuple[Point, list[int]]]:
    """Each point of the study, with the places of its times among those of the folder."""
    times = folder.study.physics.times
    wanted = set(snapped(asked.physics.times, times))
    rows = [row for row, time in enumerate(times) if time in wanted]
    for point in asked.points():
        last = asked.physics.last_time(point["method"], asked.sites_at(point))
        yield point, [row for row in rows if times[row] <= last]
