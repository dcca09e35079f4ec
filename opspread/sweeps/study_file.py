"""Reading a study from TOML, however it was saved, or from the same keys in Python."""

import dataclasses
import difflib
import math
import re
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from opspread.base.errors import InputError, choose, shown
from opspread.base.limits import MAX_SEED, MAX_SWEEP_VALUES, MAX_TASKS, flag, whole
from opspread.base.text import PathLike, as_path
from opspread.model.chains import XXZ, LBit
from opspread.model.floquet import Floquet
from opspread.model.operators import as_operator
from opspread.model.paulis import sum_label
from opspread.model.results import as_observables
from opspread.model.times import as_periods, as_times
from opspread.readers.toml import read_toml
from opspread.reference.methods import AUTO
from opspread.reference.selection import method_types
from opspread.sweeps.functions import ModelFunction, Point
from opspread.sweeps.overrides import names_a_function, overridden
from opspread.sweeps.study_keys import (
    KEYS_BY_METHOD,
    REHEARSAL_KEYS,
    SAMPLING_KEYS,
    Keys,
    keys_for_built_in,
    keys_for_function,
    reserved_keys,
)
from opspread.sweeps.study_values import as_count, as_number, as_until, grid_values, in_plain_types
from opspread.sweeps.tasks import PARAMETERS, Physics, Study


def shipped() -> dict[str, Path]:
    """The paper's studies by name."""
    package = Path(str(files("opspread.sweeps")))
    return {path.stem: path for path in sorted(package.glob("paper/*.toml"))}


def as_study(
    study: PathLike | Mapping[str, Any], realizations: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Study:
    """From a file, the name of a shipped study, or the keys of a file. The other two arguments replace its values."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'overrides must be a dict, such as {{"sites": 8}}, not {shown(overrides)}.')
    own = in_plain_types(study if isinstance(study, Mapping) else _read_file(study))
    changes = in_plain_types(overrides or {})
    changed_count = changes.pop("realizations", None)
    if realizations is None:
        realizations = changed_count

    model, function = _choose_model(own | changes)
    if function:
        keys = keys_for_function(overridden(own, changes, function.parameters), function)
    else:
        keys = keys_for_built_in(overridden(own, changes, ()), model)
    return _build_study(keys, model, function, realizations)


def model_function(function: Callable[..., Any]) -> ModelFunction:
    """The user's function as the model of a study."""
    return ModelFunction(function, reserved_keys())


def _read_file(study: PathLike) -> dict[str, Any]:
    path = as_path(study)
    is_a_bare_name = re.fullmatch(r"[\w-]+", str(study))
    if is_a_bare_name and not path.is_file():
        name = choose("study (it is no file either)", study, shipped())
        path = shipped()[name]
    return read_toml(path, whole_numbers={"sites"})


def _choose_model(given: Point) -> tuple[str, ModelFunction | None]:
    """The name of the model, and the user's function if it is one."""
    in_lower_case = {str(key).lower(): value for key, value in given.items()}
    model = in_lower_case.get("model", "xxz")
    if callable(model):
        return "function", model_function(model)
    if names_a_function(model):
        raise InputError(
            f"A study never runs code by itself. Give --model {model} on the command line, "
            "or the function itself as `model` in Python."
        )
    if not isinstance(model, str):
        raise InputError(f'model must be "xxz", "lbit" or a function that returns a model, not {shown(model)}.')
    is_near_a_built_in = difflib.get_close_matches(model.lower()[:100], PARAMETERS)
    if not is_near_a_built_in:
        raise InputError(
            f"Unknown model {shown(model)}. Choose xxz or lbit, or give --model FILE.py:NAME for your own."
        )
    return choose("model", model, PARAMETERS), None


def _build_study(keys: Keys, model: str, function: ModelFunction | None, realizations: int | None) -> Study:
    varied = keys.parameters | {"method": keys.general.get("method", _implied_method(keys))}
    grid = {name: grid_values(name, value, of_a_function=function is not None) for name, value in varied.items()}
    axes = [name for name, value in varied.items() if isinstance(value, list)]
    _refuse_unused_tables(keys, grid["method"])
    counts = {method: _realizations_of(method, keys, realizations) for method in grid["method"]}

    points = math.prod(len(grid[name]) for name in keys.parameters)
    tasks = points * sum(counts.values())
    if tasks > MAX_TASKS:
        raise InputError(f"The study has {tasks:,} tasks, over the limit of {MAX_TASKS:,}. Thin the grid.")

    seed = whole("seed", as_number("seed", keys.general["seed"]), 0, MAX_SEED)
    if function:
        function.survey(grid, seed, max(counts.values()))
        sizes = [example.sites for example in function.examples]
    else:
        sizes = grid["sites"]
    physics = _build_physics(keys, model, function, grid["method"], seed, min(sizes))

    values = tasks * len(physics.times) * (max(sizes) + 1)
    if values > MAX_SWEEP_VALUES:
        raise InputError(
            f"Tasks × times × sites is {values:.2g}, over the limit of {MAX_SWEEP_VALUES:.0g}. Split the study."
        )
    most_sites = max(sizes) if function else None
    return Study(physics=physics, grid=grid, axes=axes, realizations=counts, most_sites=most_sites, function=function)


def _implied_method(keys: Keys) -> str:
    """A study that names no method means the one whose table it fills in."""
    for method in method_types():
        if keys.tables[method]:
            return method
    return AUTO


def _refuse_unused_tables(keys: Keys, methods: list[str]) -> None:
    for method in method_types():
        if keys.tables[method] and method not in methods:
            raise InputError(f'The [{method}] table would go unused. Set method = "{method}", or remove it.')


def _realizations_of(method: str, keys: Keys, instead: int | None) -> int:
    """`instead` replaces the study's number, but a number in the method's own table stays as a cap."""
    count = as_count(keys.for_method(method).get("realizations", 1))
    if instead is None:
        return count
    has_its_own_count = "realizations" in keys.tables.get(method, {})
    if has_its_own_count:
        return min(as_count(instead), count)
    return as_count(instead)


def _build_physics(
    keys: Keys, model: str, function: ModelFunction | None, methods: list[str], seed: int, fewest_sites: int
) -> Physics:
    kinds = _kinds_of_model(model, function)
    operator = _choose_operator(keys, kinds)
    read_times = as_periods if Floquet in kinds else as_times
    times = read_times(keys.general["times"])
    until = _last_times(keys, methods, first_time=times.min(), fewest_sites=fewest_sites)
    has_circuit = "circuit" in keys.general
    return Physics(
        model=model,
        function=function.name if function else None,
        times=times.tolist(),
        until=until,
        seed=seed,
        operator=sum_label(as_operator(operator, fewest_sites)),
        observables=sorted(as_observables(keys.general.get("observables"))),
        methods=_settings_by_method(keys),
        circuit=_circuit_settings(keys.tables["circuit"], len(times)) if has_circuit else None,
    )


def _kinds_of_model(model: str, function: ModelFunction | None) -> set[type]:
    if function:
        return {type(example) for example in function.examples}
    return {LBit if model == "lbit" else XXZ}


def _choose_operator(keys: Keys, kinds: set[type]) -> Any:
    if "operator" in keys.general:
        return keys.general["operator"]
    if LBit not in kinds:
        return "Z1"
    if len(kinds) > 1:
        raise InputError("ℓ-bits have the default operator X1, and other models Z1. Name one operator for all.")
    return "X1"


def _last_times(
    keys: Keys, methods: list[str], *, first_time: float, fewest_sites: int
) -> dict[str, float | Literal["sites"]]:
    """`until`, for the methods that have one."""
    last_times = {}
    for method in methods:
        given = keys.for_method(method)
        if "until" in given:
            last_times[method] = as_until(given["until"])
    for until in last_times.values():
        earliest_end = fewest_sites if until == "sites" else until
        if earliest_end < first_time:
            raise InputError(f"until comes before the first time, {first_time:g}, and so leaves nothing to compute.")
    return last_times


def _settings_by_method(keys: Keys) -> dict[str, Point]:
    """The settings of every method, checked and with their defaults filled in."""
    settings = {}
    for name, method_type in method_types().items():
        own = {key: value for key, value in keys.tables[name].items() if key not in KEYS_BY_METHOD}
        settings[name] = dataclasses.asdict(method_type(**own))
    return settings


def _circuit_settings(table: Point, times: int) -> Point:
    """The [circuit] table, checked and with its defaults filled in."""
    from opspread.circuits.copies.packing import as_copies
    from opspread.experiment.backends import Rehearsal, resolve_backend, simulator_name
    from opspread.experiment.sampling import DEFAULT_PROTOCOL, Sampling

    settings: Point = {"backend": simulator_name(table.get("backend", "aer"))}
    excess = {name: table[name] for name in REHEARSAL_KEYS if name in table}
    if excess:
        rehearsal = Rehearsal(settings["backend"], **excess)
        settings |= {name: getattr(rehearsal, name) for name in REHEARSAL_KEYS}
    names = ("protocol", "qpu_seconds", *SAMPLING_KEYS)
    sampling = Sampling.from_json({name: table[name] for name in names if name in table})
    resolve_backend(settings["backend"]).check_budget(sampling.qpu_seconds)
    if sampling.qpu_seconds is None:
        sampling.shots_by_time(times)  # It refuses a list of the wrong length.
    settings |= {name: getattr(sampling, name) for name in SAMPLING_KEYS}
    # These keys are stored only where they are set, as a folder carries on only with the very table that it holds.
    copies = as_copies(table.get("copies", 1))
    if copies != 1:
        settings["copies"] = copies
    if sampling.qpu_seconds is not None:
        settings["qpu_seconds"] = sampling.qpu_seconds
    if sampling.protocol is not DEFAULT_PROTOCOL:
        settings["protocol"] = sampling.protocol.name
    if flag("keep_shots", table.get("keep_shots", False)):
        return settings | {"keep_shots": True}
    return settings
