"""Reading a study from TOML, however it was saved, or from the same keys in Python."""

import dataclasses
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from opspread.base.errors import InputError, choose, shown
from opspread.base.limits import MAX_SEED, MAX_SITES, MAX_SWEEP_VALUES, MAX_TASKS, flag, real, scalar, whole
from opspread.base.text import PathLike, as_path, parse_number
from opspread.model.operators import as_operator
from opspread.model.paulis import sum_label
from opspread.model.results import as_observables
from opspread.model.times import as_times
from opspread.readers.layouts import Reading, counted
from opspread.readers.toml import read_toml
from opspread.reference.methods import METHOD_NAMES, MPS
from opspread.sweeps.tasks import PARAMETERS, Physics, Point, Study

_OTHER_KEYS = ("model", "times", "until", "realizations", "seed", "operator", "method", "observables")
_MPS_KEYS = tuple(field.name for field in dataclasses.fields(MPS))
_TABLES = {
    "mps": (*_MPS_KEYS, "until", "realizations"),
    "ed": ("until", "realizations"),
    "circuit": ("backend", "shots", "dt", "order", "layers", "mitigate", "keep_shots"),
}


def shipped() -> dict[str, Path]:
    """The paper's studies by name."""
    return {path.stem: path for path in sorted(Path(str(files("opspread.sweeps"))).glob("paper/*.toml"))}


def read_study(study: PathLike, realizations: int | None = None) -> Reading[dict[str, Any]]:
    """The keys of a file or of a shipped study, once they are checked."""
    keys = _keys_in(study)
    checked = as_study(keys, realizations)
    size = f"{counted(checked.size(), 'task')} at {counted(len(checked.physics.times), 'time')}"
    return Reading(keys, f"a study of the {checked.physics.model} model in TOML", size)


def as_study(study: PathLike | Mapping[str, Any], realizations: int | None = None) -> Study:
    """From a file, the name of a shipped study, or the keys of a file; `realizations` replaces its own."""
    study = _plain(study if isinstance(study, Mapping) else _keys_in(study))
    model = choose("model", {str(k).lower(): v for k, v in study.items()}.get("model", "xxz"), PARAMETERS)
    given = _known_keys(study, (*PARAMETERS[model], *_OTHER_KEYS, *_TABLES), f"key for the {model} model")
    tables = {name: _table(given, name) for name in _TABLES}
    for name in [*(name for name, default in PARAMETERS[model].items() if default is None), "times", "seed"]:
        if name not in given:
            raise InputError(f"The study needs a value for {name}.")
    listed = {name: given.get(name, default) for name, default in PARAMETERS[model].items()}
    listed = {name: _number(name, value) for name, value in listed.items()}
    listed["method"] = given.get("method", "mps" if tables["mps"] else "auto")
    grid = {name: _values(name, value) for name, value in listed.items()}
    for method in ("mps", "ed"):
        if tables[method] and method not in grid["method"]:
            raise InputError(f'The [{method}] table would go unused. Set method = "{method}", or remove it.')
    own = {method: given | tables.get(method, {}) for method in grid["method"]}
    counts = {method: _count(keys.get("realizations", 1)) for method, keys in own.items()}
    if realizations is not None:  # a method's own count stays as its cap
        capped = [method for method in counts if "realizations" in tables.get(method, {})]
        counts = {m: min(_count(realizations), counts[m] if m in capped else MAX_TASKS) for m in counts}
    physics = _physics(model, given, tables, own, min(grid["sites"]))
    axes = [name for name, value in listed.items() if isinstance(value, list)]
    result = Study(physics=physics, grid=grid, axes=axes, realizations=counts)
    if result.size() > MAX_TASKS:
        raise InputError(f"The study has {result.size():,} tasks, over the limit of {MAX_TASKS:,}. Thin the grid.")
    if (values := result.size() * len(physics.times) * (max(grid["sites"]) + 1)) > MAX_SWEEP_VALUES:
        raise InputError(
            f"Tasks × times × sites is {values:.2g}, over the limit of {MAX_SWEEP_VALUES:.0g}. Split the study."
        )
    return result


def _keys_in(study: PathLike) -> dict[str, Any]:
    path = as_path(study)
    if not path.is_file() and re.fullmatch(r"[\w-]+", str(study)):
        path = shipped()[choose("study (it is no file either)", study, shipped())]
    return read_toml(path, whole_numbers={"sites"})


def _plain(table: Mapping[str, Any]) -> dict[str, Any]:
    """NumPy's scalars as Python's, and its arrays, like tuples and ranges, as lists."""
    plain = {}
    for key, given in table.items():
        value: Any = scalar(given)
        if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
            if len(value[: MAX_TASKS + 1]) > MAX_TASKS:
                raise InputError(f"{key} lists over {MAX_TASKS:,} values. Thin the grid.")
            value = [scalar(item) for item in value]
        plain[key] = value
    return plain


def _physics(model: str, given: Point, tables: dict[str, Point], own: dict[str, Point], sites: int) -> Physics:
    operator = given.get("operator", "X1" if model == "lbit" else "Z1")
    times = as_times(given["times"])
    until = {method: _until(keys["until"]) for method, keys in own.items() if "until" in keys}
    if any((sites if last == "sites" else last) < times.min() for last in until.values()):
        raise InputError(f"until comes before the first time, {times.min():g}, and so leaves nothing to compute.")
    mps = MPS(**{name: value for name, value in tables["mps"].items() if name in _MPS_KEYS})
    return Physics(
        model=model,
        times=times.tolist(),
        until=until,
        seed=whole("seed", _number("seed", given["seed"]), 0, MAX_SEED),
        operator=sum_label(as_operator(operator, sites)),
        observables=sorted(as_observables(given.get("observables"))),
        mps=dataclasses.asdict(mps),
        circuit=_circuit(tables["circuit"]) if "circuit" in given else None,
    )


def _circuit(table: Point) -> Point:
    from opspread.experiment.protocol import Protocol, simulator_name

    backend = simulator_name(table.get("backend", "aer"))
    names = [name for name in _TABLES["circuit"] if name not in ("backend", "keep_shots")]
    protocol = Protocol(**{name: table[name] for name in names if name in table})
    # Without the key, the table equals those that release 0.1 stored, so its sweeps carry on.
    kept = {"keep_shots": True} if flag("keep_shots", table.get("keep_shots", False)) else {}
    return {"backend": backend} | {name: getattr(protocol, name) for name in names} | kept


def _known_keys(table: Mapping[str, Any], known: tuple[str, ...], what: str) -> Point:
    names = [choose(what, key, known) for key in table]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The study gives {name} twice, in different letter case. Keep one.")
    return dict(zip(names, table.values(), strict=True))


def _table(given: Point, name: str) -> Point:
    table = given.get(name, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table, headed [{name}], not {shown(table)}.")
    keys = _known_keys(_plain(table), _TABLES[name], f"key in [{name}]")
    return {
        key: value if key in ("backend", "engine", "until", "mitigate") else _number(key, value)
        for key, value in keys.items()
    }


def _number(name: str, value: Any) -> Any:
    """Numbers that were saved in quotes, as numbers."""
    if isinstance(value, list):
        return [_number(name, item) if isinstance(item, str) else item for item in value]
    if isinstance(value, str) and "," in value and any(name in listable for listable in PARAMETERS.values()):
        raise InputError(
            f"{name} = {value} is ambiguous. Write {value.replace(',', '.')} or [{value.replace(',', ', ')}]."
        )
    return parse_number(value, name) if isinstance(value, str) else value


def _values(name: str, value: Any) -> list[Any]:
    items = value if isinstance(value, list) else [value]
    values: list[Any]
    if name == "method":
        values = [choose("method", item, METHOD_NAMES) for item in items]
    elif name == "sites":
        values = [whole(name, item, 1, MAX_SITES) for item in items]
    else:
        signed = name in ("delta", "hopping", "transverse")
        values = [(real(name, item) if signed else real(name, item, low=0)) + 0.0 for item in items]
    if not values or len(set(values)) < len(values):
        raise InputError(f"{name} must list one or more different values, not {shown(value)}.")
    return values


def _count(value: Any) -> int:
    return whole("realizations", _number("realizations", value), 1, MAX_TASKS)


def _until(value: Any) -> float | Literal["sites"]:
    return "sites" if str(value).lower() == "sites" else real("until", _number("until", value), low=0)
