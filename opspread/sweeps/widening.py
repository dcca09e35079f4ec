"""Joining a study to the one that a folder holds. Its grid and its times may grow, and nothing else may change."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from opspread.base.errors import InputError, notify, shown
from opspread.reference.methods import AUTO, method_settings
from opspread.sweeps.tasks import Physics, Study, numbered
from opspread.upgrades.sweeps import both_mean_all


class _ConflictError(Exception):
    """Its arguments are the name of a setting, its stored value and its new one."""


def joined(old: Study, new: Study, folder: Path) -> Study:
    try:
        _same("model", old.physics.model, new.physics.model)
        physics = _physics(old, new)
        gained = _gained_parameters(old, new)
        stored = {name: [value] for name, value in gained.items()} | old.grid
        for name, values in stored.items():
            if name not in old.axes + new.axes or kind_of(values[0]) != kind_of(new.grid[name][0]):
                _same(name, values[0], new.grid[name][0])
    except _ConflictError as conflict:
        name, was, value = conflict.args
        is_of_a_method = name.partition(".")[0] in ("method", *new.physics.methods)
        hint = " To solve its doubtful chains with other settings, use redo." if is_of_a_method else ""
        raise InputError(
            f"{folder} holds a sweep with {name} = {shown(was)}, and this study has {shown(value)}. Give it a new "
            f"folder; an old one takes only more realizations, more times and more values in a list.{hint}"
        ) from None
    if physics.observables != new.physics.observables:
        notify(f"{folder} carries on with its own observables: {', '.join(physics.observables)}.")
    grid = {name: list(dict.fromkeys(stored[name] + values)) for name, values in new.grid.items()}
    return Study(
        physics=physics,
        grid=grid,
        axes=[name for name in grid if name in old.axes + new.axes],
        realizations={m: max(old.realizations.get(m, 0), new.realizations.get(m, 0)) for m in grid["method"]},
        most_sites=new.most_sites and max(old.longest(), new.longest()),
        added=old.added | gained,
    )


def kind_of(value: object) -> str:
    if isinstance(value, bool):
        return "true or false"
    return "text" if isinstance(value, str) else "numbers"


def snapped(times: list[float], known: list[float]) -> list[float]:
    """Each time, or the known one from which only rounding parts it, as happens between two ranges.

    >>> snapped([0.1 + 0.2, 0.4], [0.3, 1.0])
    [0.3, 0.4]
    """
    given, ordered = np.array(times), np.unique(known)
    nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, given)]
    return np.where(np.isclose(given, nearest, rtol=1e-13, atol=0), nearest, given).tolist()


def _same(name: str, old: Any, new: Any) -> None:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            _same(f"{name}.{key}", old.get(key), new.get(key))
    elif old != new or isinstance(old, bool) != isinstance(new, bool):
        raise _ConflictError(name, old, new)


def _gained_parameters(old: Study, new: Study) -> dict[str, Any]:
    """A function's new parameters, with the values at which it must still give the stored models."""
    for name in old.grid.keys() - new.grid.keys():
        raise _ConflictError(name, old.grid[name][0], "no such parameter")
    defaults = new.function.defaults if new.function else {}
    return {name: defaults.get(name, values[0]) for name, values in new.grid.items() if name not in old.grid}


def _physics(old_study: Study, new_study: Study) -> Physics:
    old, new = old_study.physics, new_study.physics
    methods, new_methods = old_study.grid["method"], new_study.grid["method"]
    _same("seed", old.seed, new.seed)
    _same("operator", old.operator, new.operator)
    if not both_mean_all(old.observables, new.observables):
        _same("observables", old.observables, new.observables)
    tables = dict(old.methods)
    for name in new_methods:
        if name in methods:
            _same(name, method_settings(old.method(name)), method_settings(new.method(name)))
        if name != AUTO:
            tables[name] = new.methods[name]
    until = {}
    for name in methods + new_methods:
        users = [study for study in (old_study, new_study) if name in study.grid["method"]]
        last = _later([study.physics.until.get(name) for study in users])
        if last is not None:
            until[name] = last
    update: dict[str, Any] = {"function": new.function, "methods": tables, "until": until}
    asked = snapped(new.times, old.times)
    update["times"] = _all_times(old.times, asked)
    return old.model_copy(update=update | {"circuit": _circuit(old, new, asked, update["times"])})


def _later(untils: list[Any]) -> Any:
    if None in untils:
        return None
    if "sites" in untils:
        _same("until", untils[0], untils[-1])
    return max(untils, key=lambda until: math.inf if until == "sites" else until)


def _all_times(old: list[float], new: list[float]) -> list[float]:
    """In the order of the study that has them all, and else ascending."""
    known = set(old)
    both = sorted(old + [time for time in new if time not in known])
    return next((times for times in (old, new) if sorted(times) == both), both)


def _circuit(old: Physics, new: Physics, asked: list[float], times: list[float]) -> dict[str, Any] | None:
    """A list of shots goes with the times, and grows with them."""
    if not (
        old.circuit and new.circuit and any(isinstance(each["shots"], list) for each in (old.circuit, new.circuit))
    ):
        _same("circuit", old.circuit, new.circuit)
        return old.circuit
    _same("circuit", old.circuit | {"shots": 0}, new.circuit | {"shots": 0})
    shots: dict[tuple[float, int], int] = {}
    for own, counts in ((old.times, old.circuit["shots"]), (asked, new.circuit["shots"])):
        for key, count in zip(numbered(own), np.broadcast_to(counts, len(own)).tolist(), strict=True):
            _same(f"circuit.shots at t = {key[0]:g}", shots.setdefault(key, count), count)
    return old.circuit | {"shots": [shots[key] for key in numbered(times)]}
