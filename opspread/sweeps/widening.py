"""Joining a study to the one that a folder holds. Its grid and its times may grow, and nothing else may change."""

from pathlib import Path
from typing import Any

import numpy as np

from opspread.base.errors import InputError, notify, shown
from opspread.reference.methods import AUTO, method_settings
from opspread.sweeps.study_values import kind_of
from opspread.sweeps.tasks import Physics, Study, numbered
from opspread.upgrades.sweeps import both_mean_all


class _ConflictError(Exception):
    """Its arguments are the name of a setting, its stored value and its new one."""


def joined(old: Study, new: Study, folder: Path) -> Study:
    """The study that holds every task of both, or an error that names what they disagree on."""
    try:
        _require_same("model", old.physics.model, new.physics.model)
        physics = _join_physics(old, new)
        gained = _gained_parameters(old, new)
        grid = _join_grids(old, new, gained)
    except _ConflictError as conflict:
        raise _explain(conflict, new, folder) from None
    if physics.observables != new.physics.observables:
        notify(f"{folder} carries on with its own observables: {', '.join(physics.observables)}.")
    realizations = {
        method: max(old.realizations.get(method, 0), new.realizations.get(method, 0)) for method in grid["method"]
    }
    return Study(
        physics=physics,
        grid=grid,
        axes=[name for name in grid if name in old.axes + new.axes],
        realizations=realizations,
        most_sites=max(old.longest(), new.longest()) if new.most_sites else None,
        added=old.added | gained,
    )


def snapped(times: list[float], known: list[float]) -> list[float]:
    """Each time, or the known one from which only rounding parts it, as happens between two ranges.

    >>> snapped([0.1 + 0.2, 0.4], [0.3, 1.0])
    [0.3, 0.4]
    """
    given = np.array(times)
    ordered = np.unique(known)
    midpoints = (ordered[1:] + ordered[:-1]) / 2
    nearest = ordered[np.searchsorted(midpoints, given)]
    differ_by_rounding = np.isclose(given, nearest, rtol=1e-13, atol=0)
    return np.where(differ_by_rounding, nearest, given).tolist()


def _explain(conflict: _ConflictError, new: Study, folder: Path) -> InputError:
    name, stored, given = conflict.args
    table = name.partition(".")[0]
    is_of_a_method = table == "method" or table in new.physics.methods
    hint = " To solve its doubtful chains with other settings, use redo." if is_of_a_method else ""
    return InputError(
        f"{folder} holds a sweep with {name} = {shown(stored)}, and this study has {shown(given)}. Give it a new "
        f"folder; an old one takes only more realizations, more times and more values in a list.{hint}"
    )


def _require_same(name: str, old: Any, new: Any) -> None:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            _require_same(f"{name}.{key}", old.get(key), new.get(key))
        return
    only_one_is_a_flag = isinstance(old, bool) != isinstance(new, bool)  # In Python, True equals 1.
    if old != new or only_one_is_a_flag:
        raise _ConflictError(name, old, new)


def _gained_parameters(old: Study, new: Study) -> dict[str, Any]:
    """A function's new parameters, with the values at which it must still give the stored models."""
    for name, values in old.grid.items():
        if name not in new.grid:
            raise _ConflictError(name, values[0], "no such parameter")
    defaults = new.function.defaults if new.function else {}
    return {name: defaults.get(name, values[0]) for name, values in new.grid.items() if name not in old.grid}


def _join_grids(old: Study, new: Study, gained: dict[str, Any]) -> dict[str, list[Any]]:
    """The stored values of each parameter, followed by the new ones."""
    stored = {name: [value] for name, value in gained.items()} | old.grid
    for name, values in stored.items():
        is_listed = name in old.axes + new.axes
        is_of_one_kind = kind_of(values[0]) == kind_of(new.grid[name][0])
        if not (is_listed and is_of_one_kind):
            _require_same(name, values[0], new.grid[name][0])
    return {name: list(dict.fromkeys(stored[name] + values)) for name, values in new.grid.items()}


def _join_physics(old_study: Study, new_study: Study) -> Physics:
    old, new = old_study.physics, new_study.physics
    _require_same("seed", old.seed, new.seed)
    _require_same("operator", old.operator, new.operator)
    if not both_mean_all(old.observables, new.observables):
        _require_same("observables", old.observables, new.observables)
    new_times = snapped(new.times, old.times)
    times = _join_times(old.times, new_times)
    changes = {
        "function": new.function,
        "methods": _join_method_tables(old_study, new_study),
        "until": _join_last_times(old_study, new_study),
        "times": times,
        "circuit": _join_circuits(old, new, new_times, times),
    }
    joined = old.model_copy(update=changes)
    has_budget = "qpu_seconds" in (old.circuit or {})
    adds_times = (joined.times, joined.until) != (old.times, old.until)
    if has_budget and adds_times:
        raise InputError(
            "The folder's circuit.qpu_seconds were shared among its times, so it can take no others. Use a new folder."
        )
    keeps_copies = {"copies", "keep_shots"} <= (old.circuit or {}).keys()
    if keeps_copies and adds_times:
        raise InputError(
            "The folder keeps the shots of copies that were placed for its times, so it can take no others. "
            "Use a new folder."
        )
    return joined


def _join_method_tables(old: Study, new: Study) -> dict[str, dict[str, Any]]:
    """A method that the folder has used keeps its settings, and a new one brings its own."""
    tables = dict(old.physics.methods)
    for name in new.grid["method"]:
        if name in old.grid["method"]:
            _require_same(name, method_settings(old.physics.method(name)), method_settings(new.physics.method(name)))
        if name != AUTO:
            tables[name] = new.physics.methods[name]
    return tables


def _join_last_times(old: Study, new: Study) -> dict[str, Any]:
    """For each method, the later `until`. It has none if a study that uses it has none."""
    last_times = {}
    for name in old.grid["method"] + new.grid["method"]:
        given: list[Any] = [study.physics.until.get(name) for study in (old, new) if name in study.grid["method"]]
        if None in given:
            continue
        if "sites" in given:
            _require_same("until", given[0], given[-1])
        last_times[name] = max(given)
    return last_times


def _join_times(old: list[float], new: list[float]) -> list[float]:
    """In the order of the study that has them all, and else ascending."""
    known = set(old)
    ascending = sorted(old + [time for time in new if time not in known])
    for times in (old, new):
        if sorted(times) == ascending:
            return times
    return ascending


def _join_circuits(old: Physics, new: Physics, new_times: list[float], times: list[float]) -> dict[str, Any] | None:
    """A list of shots goes with the times, and grows with them."""
    if not old.circuit or not new.circuit:
        _require_same("circuit", old.circuit, new.circuit)
        return old.circuit
    protocols = [physics.get("protocol", "bell") for physics in (old.circuit, new.circuit)]
    _require_same("circuit.protocol", *protocols)  # first, since the default layers follow from it
    lists_its_shots = isinstance(old.circuit["shots"], list) or isinstance(new.circuit["shots"], list)
    if not lists_its_shots:
        _require_same("circuit", old.circuit, new.circuit)
        return old.circuit

    _require_same("circuit", old.circuit | {"shots": 0}, new.circuit | {"shots": 0})
    shots = _shots_by_time(old.times, old.circuit["shots"])
    for (time, repeat), count in _shots_by_time(new_times, new.circuit["shots"]).items():
        stored = shots.setdefault((time, repeat), count)
        _require_same(f"circuit.shots at t = {time:g}", stored, count)
    return old.circuit | {"shots": [shots[key] for key in numbered(times)]}


def _shots_by_time(times: list[float], shots: int | list[int]) -> dict[tuple[float, int], int]:
    counts = np.broadcast_to(shots, len(times)).tolist()
    return dict(zip(numbered(times), counts, strict=True))
