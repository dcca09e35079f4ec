"""All that a sweep's folder holds, as one dataset."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.base.limits import require_memory
from opspread.model.origins import CHAIN_ID, drawn_label
from opspread.model.results import Settings, label_setup, tabulated, versions
from opspread.model.variables import (
    AXES,
    HISTOGRAM_AXES,
    VARIABLES,
)
from opspread.sweeps.compute import is_from_shots
from opspread.sweeps.functions import Point
from opspread.sweeps.records import Part, TaskRecord
from opspread.sweeps.tasks import Study, numbered
from opspread.upgrades.results import with_shots_labels

if TYPE_CHECKING:
    import xarray as xr

Place = tuple[int, ...]


class _Table:
    """The arrays of the result, which are made as their names turn up."""

    def __init__(self, study: Study, shape: Place, folder: Path) -> None:
        self.folder, self.shape, times = folder, shape, study.physics.times
        self.sizes = {name: axis.size(study.longest()) for name, axis in AXES.items()}
        self.sizes["time"] = len(times)
        self._row_of = {key: row for row, key in enumerate(numbered(times))}
        self._rows: dict[tuple[float, ...], Any] = {}
        self.arrays: dict[str, Any] = {}
        self.redone = np.zeros((*shape, len(times)), bool)
        for name in ("length", "mass", "p_length", "p_mass"):
            self._array(name)

    def _array(self, name: str) -> Floats:
        if name not in self.arrays:
            full = (*self.shape, *(self.sizes[axis] for axis in VARIABLES[name].axes))
            require_memory(8 * math.prod(full), f"Loading {name} from {self.folder}", "Use a larger machine.")
            self.arrays[name] = np.full(full, np.nan)
        return self.arrays[name]

    def enter(self, place: Place, record: TaskRecord) -> None:
        for part in record.parts:
            taken, rows = self._rows_of(part)
            if part.redo:
                self._clear_for_redo(place, rows)
            for name, listed in with_shots_labels(part.values, part.shots_seed).items():
                target = self._array(name)[place]
                value = np.array(listed, float)[taken]
                if VARIABLES[name].axes[-1] in HISTOGRAM_AXES:  # A shorter chain has no longer strings.
                    target[rows] = 0
                target[(rows, *map(slice, value.shape[1:]))] = value

    def _rows_of(self, part: Part) -> tuple[Bools, Ints]:
        """Which of the part's rows are shown, and where they go along the time axis."""
        times = tuple(part.times)
        if times not in self._rows:
            # A sweep that is running may have added times since its study was read here.
            self._rows[times] = np.array([self._row_of.get(key, -1) for key in numbered(times)])
        taken = self._rows[times] >= 0
        if part.better is not None:
            taken &= np.array(part.better)
        return taken, self._rows[times][taken]

    def _clear_for_redo(self, place: Place, rows: Ints) -> None:
        self.redone[place][rows] = True
        for name, array in self.arrays.items():
            if not is_from_shots(name):
                array[place][rows] = np.nan


def tabulate_sweep(study: Study, records: Iterable[tuple[Point, TaskRecord]], folder: Path) -> "xr.Dataset":
    """All tasks on one grid, with NaN for what is missing."""
    physics = study.physics
    axes = {name: sorted(study.grid[name]) for name in study.axes}
    axes["realization"] = list(range(max(study.realizations.values())))
    places = {name: {value: index for index, value in enumerate(values)} for name, values in axes.items()}
    shape = tuple(map(len, axes.values()))
    table = _Table(study, shape, folder)
    solvers, details, files = (np.full(shape, "", dtype=object) for _ in range(3))
    sites = np.zeros(shape, int)
    labels = np.full(shape, np.nan)
    used: set[str] = set()
    finished = failed = 0
    times = np.array(physics.times)
    keeps_shots = "keep_shots" in (physics.circuit or {})
    for point, record in records:
        if record.error is not None:
            failed += 1
        if not record.parts:
            continue
        place = tuple(places[name][point[name]] for name in axes)
        table.enter(place, record)
        wanted = times <= physics.last_time(point["method"], record.sites)
        if not np.isnan(table.arrays["length"][place][wanted]).any():
            finished += 1
        solvers[place], details[place] = _provenance(record)
        sites[place] = record.sites
        labels[place] = _chain_label(study, point)
        if keeps_shots:
            files[place] = study.shots_file(point)
        used.update(part.versions for part in record.parts)
    attrs = _settings(study) | {"tasks": study.size(), "finished": finished, "failed": failed}
    attrs["versions"] = "; ".join(sorted(used)) or versions()
    texts = {"solved_by": solvers.astype(str)} | ({"shots_file": files.astype(str)} if keeps_shots else {})
    arrays = table.arrays | texts | {"solved_with": details, CHAIN_ID: labels}
    if "doubtful" in arrays:  # A solver without this flag leaves no doubt.
        arrays["doubtful"] = np.where(np.isnan(arrays["length"]), np.nan, np.nan_to_num(arrays["doubtful"]))
    if table.redone.any():
        arrays["redone"] = np.where(np.isnan(arrays["length"]), np.nan, table.redone)
    arrays = {name: array for name, array in arrays.items() if name not in axes}  # A parameter keeps its name.
    result = tabulated(arrays, {**axes, "time": physics.times}, attrs, outer=list(axes))
    if "sites" not in study.grid:
        result = _with_sites(result, list(axes), sites, study.longest())
        label_setup(result)
    # sel(method=...) is an option of xarray's, and would silently select nothing.
    return result.rename({"method": "solver"}) if "method" in axes else result


def _chain_label(study: Study, point: Point) -> float:
    """The label of a task's chain. That of a built-in model is the one that `solve` and `run` give it."""
    parameters = {name: value for name, value in study.identity(point).items() if name not in ("method", "realization")}
    return drawn_label(study.physics.model, parameters, study.physics.seed, point["realization"])


def _provenance(record: TaskRecord) -> tuple[str, str]:
    """The names of the methods whose results are shown, and their settings in words."""
    if len(record.parts) == 1:
        return record.parts[0].settings["method"], _in_words(record.parts[0].settings)
    sources = record.sources()
    groups: dict[int, tuple[Part, list[float]]] = {}
    for time in sorted(sources):
        part, _ = sources[time]
        _, own_times = groups.setdefault(id(part), (part, []))
        own_times.append(time)
    names = dict.fromkeys(name for part, _ in groups.values() for name in part.settings["method"].split("+"))
    texts = {_in_words(part.settings) for part, _ in groups.values()}
    if len(texts) == 1:
        return "+".join(names), texts.pop()
    spans = [f"{_in_words(part.settings)} at t = {_span(times, sorted(sources))}" for part, times in groups.values()]
    return "+".join(names), "; ".join(spans)


def _in_words(settings: Settings) -> str:
    """
    >>> _in_words({"method": "mps", "max_bond": 64, "dt": 0.31234}), _in_words({"method": "ed"})
    ('mps (max_bond 64, dt 0.3123)', 'ed')
    """
    words = [f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in settings.items() if k != "method"]
    return settings["method"] + (f" ({', '.join(words)})" if words else "")


def _span(times: list[float], among: list[float]) -> str:
    """
    >>> _span([2, 3, 4], [1, 2, 3, 4]), _span([1, 2, 4], [1, 2, 3, 4])
    ('2 to 4', '1, 2, 4')
    """
    unbroken = len(times) > 2 and among.index(times[-1]) - among.index(times[0]) == len(times) - 1
    return f"{times[0]:g} to {times[-1]:g}" if unbroken else ", ".join(f"{time:g}" for time in times)


def _with_sites(result: "xr.Dataset", axes: list[str], sites: Any, longest: int) -> "xr.Dataset":
    """The size of a function's models: an attribute, or a coordinate along the axes on which it changes."""
    import xarray as xr

    sizes = np.unique(sites[sites > 0])
    if len(sizes) < 2:
        return result.assign_attrs(sites=int(sizes[0]) if len(sizes) else longest)
    known = xr.DataArray(sites, dims=axes).where(sites > 0)
    for axis in reversed(axes):
        if not (known.max(axis) > known.min(axis)).any():
            known = known.max(axis)
    return result.assign_coords(sites=known.fillna(0).astype(int))


def _settings(study: Study) -> Settings:
    physics, methods = study.physics, study.grid["method"]
    settings = {"model": physics.function or physics.model, "operator": physics.operator, "seed": physics.seed}
    settings |= {name: values[0] for name, values in study.grid.items() if name not in study.axes}
    tables = {name: table for name, table in physics.methods.items() if name in methods}
    tables["circuit"] = physics.circuit or {}
    settings |= {f"{table}_{key}": value for table, keys in tables.items() for key, value in keys.items()}
    return {
        key: int(value) if isinstance(value, bool) else value for key, value in settings.items() if value is not None
    }
