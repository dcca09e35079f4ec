"""Reading a study from TOML, however it was saved, or from the same keys in Python."""

import dataclasses
import difflib
import math
import numbers
import re
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from opspread.base.errors import InputError, choose, shown
from opspread.base.limits import MAX_SEED, MAX_SITES, MAX_SWEEP_VALUES, MAX_TASKS, flag, real, scalar, whole
from opspread.base.text import PathLike, as_path, parse_number
from opspread.model.chains import XXZ, LBit
from opspread.model.floquet import Floquet
from opspread.model.operators import as_operator
from opspread.model.paulis import sum_label
from opspread.model.results import as_observables
from opspread.model.times import as_periods, as_times
from opspread.readers.toml import read_toml
from opspread.reference.methods import AUTO
from opspread.reference.selection import method_names, method_types
from opspread.sweeps.functions import ModelFunction, Point
from opspread.sweeps.overrides import names_a_function, overridden
from opspread.sweeps.tasks import PARAMETERS, Physics, Study
from opspread.sweeps.widening import kind_of

_OTHER_KEYS = ("model", "times", "until", "realizations", "seed", "operator", "method", "observables")
_KEYS_BY_METHOD = ("until", "realizations")  # In a method's table, these hold for that method alone.
_CIRCUIT_KEYS = ("backend", "shots", "dt", "order", "layers", "mitigate", "keep_shots")
_TEXT_KEYS: tuple[str, ...] = ("backend", "until", "mitigate")


def _table_names() -> tuple[str, ...]:
    return (*method_types(), "circuit")


def shipped() -> dict[str, Path]:
    """The paper's studies by name."""
    return {path.stem: path for path in sorted(Path(str(files("opspread.sweeps"))).glob("paper/*.toml"))}


def as_study(
    study: PathLike | Mapping[str, Any], realizations: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Study:
    """From a file, the name of a shipped study, or the keys of a file. The other two arguments replace its values."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'overrides must be a dict, such as {{"sites": 8}}, not {shown(overrides)}.')
    own, changes = _plain(study if isinstance(study, Mapping) else _keys_in(study)), _plain(overrides or {})
    asked = changes.pop("realizations", None)
    realizations = asked if realizations is None else realizations
    model, function = _model({str(k).lower(): v for k, v in (own | changes).items()}.get("model", "xxz"))
    keys = overridden(own, changes, function.parameters if function else ())
    given, listed = _with_function(keys, function) if function else _with_built_in(keys, model)
    tables = {name: _table(given, name) for name in _table_names()}
    _require(given, ["times", "seed"])
    implied_method = next((name for name in method_types() if tables[name]), AUTO)
    listed["method"] = given.get("method", implied_method)
    grid = {name: _values(name, value, free=function is not None) for name, value in listed.items()}
    counts = _counts(given, tables, grid["method"], realizations)
    size = math.prod(len(values) for name, values in grid.items() if name != "method") * sum(counts.values())
    if size > MAX_TASKS:
        raise InputError(f"The study has {size:,} tasks, over the limit of {MAX_TASKS:,}. Thin the grid.")
    given["seed"] = whole("seed", _number("seed", given["seed"]), 0, MAX_SEED)
    if function:
        function.survey(grid, given["seed"], max(counts.values()))
    sizes = [each.sites for each in function.examples] if function else grid["sites"]
    physics = _physics(model, function, given, tables, grid["method"], min(sizes))
    values = size * len(physics.times) * (max(sizes) + 1)
    if values > MAX_SWEEP_VALUES:
        raise InputError(
            f"Tasks × times × sites is {values:.2g}, over the limit of {MAX_SWEEP_VALUES:.0g}. Split the study."
        )
    axes = [name for name, value in listed.items() if isinstance(value, list)]
    most = max(sizes) if function else None
    return Study(physics=physics, grid=grid, axes=axes, realizations=counts, most_sites=most, function=function)


def model_function(function: Callable[..., Any]) -> ModelFunction:
    return ModelFunction(function, (*_OTHER_KEYS, *_table_names()))


def _model(model: Any) -> tuple[str, ModelFunction | None]:
    if callable(model):
        return "function", model_function(model)
    if names_a_function(model):
        raise InputError(
            f"A study never runs code by itself. Give --model {model} on the command line, "
            "or the function itself as `model` in Python."
        )
    if not isinstance(model, str):
        raise InputError(f'model must be "xxz", "lbit" or a function that returns a model, not {shown(model)}.')
    if model.lower() not in PARAMETERS and not difflib.get_close_matches(model.lower()[:100], PARAMETERS):
        raise InputError(
            f"Unknown model {shown(model)}. Choose xxz or lbit, or give --model FILE.py:NAME for your own."
        )
    return choose("model", model, PARAMETERS), None


def _with_built_in(keys: Point, model: str) -> tuple[Point, Point]:
    """All keys by their proper names, and the model's parameters with their defaults."""
    given = _known_keys(keys, (*PARAMETERS[model], *_OTHER_KEYS, *_table_names()), f"key for the {model} model")
    _require(given, [name for name, default in PARAMETERS[model].items() if default is None])
    return given, {name: _number(name, given.get(name, default)) for name, default in PARAMETERS[model].items()}


def _with_function(keys: Point, function: ModelFunction) -> tuple[Point, Point]:
    """As `_with_built_in`. The names of a function's parameters keep their letter case."""
    known = (*function.parameters, *_OTHER_KEYS, *_table_names())
    spelt = {key: key if key in known else str(key).replace("-", "_") for key in keys}
    parameters = {spelt[key]: value for key, value in keys.items() if spelt[key] in function.parameters}
    others = {key: value for key, value in keys.items() if spelt[key] not in parameters}
    for key in [key for key in others if spelt[key].lower() not in (*_OTHER_KEYS, *_table_names())]:
        alike = [name for name in known if name.lower() == spelt[key].lower()]
        near = alike or difflib.get_close_matches(
            spelt[key][:100], known, n=1, cutoff=0.8 if function.takes_any else 0.6
        )
        if near or not function.takes_any:
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise InputError(
                f"{shown(key)} is neither a key of a study nor a parameter of {function.name}.{hint} "
                f"Its parameters are: {', '.join(function.parameters) or 'only rng'}."
            )
        parameters[spelt[key]] = others.pop(key)
    _require(parameters, function.required)
    parameters = function.defaults | parameters
    ordered = {name: parameters[name] for name in (*function.parameters, *parameters) if name in parameters}
    return _known_keys(others, (*_OTHER_KEYS, *_table_names()), "key"), ordered


def _require(given: Point, names: list[str]) -> None:
    for name in names:
        if name not in given:
            raise InputError(f"The study needs a value for {name}.")


def _counts(given: Point, tables: dict[str, Point], methods: list[str], instead: int | None) -> dict[str, int]:
    """The realizations of each method."""
    for method in method_types():
        if tables[method] and method not in methods:
            raise InputError(f'The [{method}] table would go unused. Set method = "{method}", or remove it.')
    counts = {method: _count((given | tables.get(method, {})).get("realizations", 1)) for method in methods}
    if instead is None:
        return counts
    capped = [method for method in counts if "realizations" in tables.get(method, {})]  # its own count stays as a cap
    return {method: min(_count(instead), counts[method] if method in capped else MAX_TASKS) for method in counts}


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


def _physics(
    model: str, function: ModelFunction | None, given: Point, tables: dict[str, Point], methods: list[str], sites: int
) -> Physics:
    kinds = {type(each) for each in function.examples} if function else {LBit if model == "lbit" else XXZ}
    if LBit in kinds and len(kinds) > 1 and "operator" not in given:
        raise InputError("ℓ-bits have the default operator X1, and other models Z1. Name one operator for all.")
    operator = given.get("operator", "X1" if LBit in kinds else "Z1")
    times = (as_periods if Floquet in kinds else as_times)(given["times"])
    own = {method: given | tables.get(method, {}) for method in methods}
    until = {method: _until(keys["until"]) for method, keys in own.items() if "until" in keys}
    if any((sites if last == "sites" else last) < times.min() for last in until.values()):
        raise InputError(f"until comes before the first time, {times.min():g}, and so leaves nothing to compute.")
    return Physics(
        model=model,
        function=function.name if function else None,
        times=times.tolist(),
        until=until,
        seed=given["seed"],
        operator=sum_label(as_operator(operator, sites)),
        observables=sorted(as_observables(given.get("observables"))),
        methods=_settings_by_method(tables),
        circuit=_circuit(tables["circuit"], len(times)) if "circuit" in given else None,
    )


def _circuit(table: Point, times: int) -> Point:
    from opspread.experiment.backends import simulator_name
    from opspread.experiment.sampling import Sampling

    backend = simulator_name(table.get("backend", "aer"))
    names = [name for name in _CIRCUIT_KEYS if name not in ("backend", "keep_shots")]
    sampling = Sampling(**{name: table[name] for name in names if name in table})
    sampling.shots_by_time(times)  # It refuses a list of the wrong length.
    # The key is stored only where it is set, and a folder carries on only with the very table that it holds.
    kept = {"keep_shots": True} if flag("keep_shots", table.get("keep_shots", False)) else {}
    return {"backend": backend} | {name: getattr(sampling, name) for name in names} | kept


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
    if name == "circuit":
        known: tuple[str, ...] = _CIRCUIT_KEYS
        texts = _TEXT_KEYS
    else:
        defaults = dataclasses.asdict(method_types()[name]())
        known = (*defaults, *_KEYS_BY_METHOD)
        texts = (*_TEXT_KEYS, *(key for key, default in defaults.items() if isinstance(default, str)))
    keys = _known_keys(_plain(table), known, f"key in [{name}]")
    return {key: value if key in texts else _number(key, value) for key, value in keys.items()}


def _settings_by_method(tables: dict[str, Point]) -> dict[str, Point]:
    """The settings of every method, checked and with their defaults filled in."""
    settings = {}
    for name, method_type in method_types().items():
        own = {key: value for key, value in tables[name].items() if key not in _KEYS_BY_METHOD}
        settings[name] = dataclasses.asdict(method_type(**own))
    return settings


def _number(name: str, value: Any) -> Any:
    """Numbers that were saved in quotes, as numbers."""
    if isinstance(value, list):
        return [_number(name, item) if isinstance(item, str) else item for item in value]
    if isinstance(value, str) and "," in value and any(name in listable for listable in PARAMETERS.values()):
        raise _ambiguous(name, value)
    return parse_number(value, name) if isinstance(value, str) else value


def _values(name: str, value: Any, *, free: bool) -> list[Any]:
    """`free` is for the parameters of a function, whose meaning is not known."""
    items = value if isinstance(value, list) else [value]
    values: list[Any]
    if name == "method":
        values = [choose("method", item, method_names()) for item in items]
    elif name == "sites":
        values = [whole(name, _number(name, item), 1, MAX_SITES) for item in items]
    elif free:
        values = [_free_value(name, item) for item in items]
        kinds = sorted(set(map(kind_of, values)))
        if len(kinds) > 1:
            raise InputError(f"{name} mixes {kinds[0]} with {kinds[1]}. The values of one list must be of one kind.")
    else:
        signed = name in ("delta", "hopping", "transverse")
        values = [(real(name, item) if signed else real(name, item, low=0)) + 0.0 for item in items]
    if not values or len(set(values)) < len(values):
        raise InputError(f"{name} must list one or more different values, not {shown(value)}.")
    return values


def _free_value(name: str, value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"-?\d+,\d+(e[+-]?\d+)?", value, re.IGNORECASE):
        raise _ambiguous(name, value)
    if isinstance(value, str | bool):
        return value
    if not isinstance(value, numbers.Real):
        raise InputError(
            f"{name} must be a number, a text, true or false, or a list of those, not {shown(value)}. "
            "Anything else can be bound to the function with functools.partial."
        )
    number = real(name, value) + 0.0
    return value if isinstance(value, int) else number


def _ambiguous(name: str, text: str) -> InputError:
    return InputError(f"{name} = {text} is ambiguous. Write {text.replace(',', '.')} or [{text.replace(',', ', ')}].")


def _count(value: Any) -> int:
    return whole("realizations", _number("realizations", value), 1, MAX_TASKS)


def _until(value: Any) -> float | Literal["sites"]:
    return "sites" if str(value).lower() == "sites" else real("until", _number("until", value), low=0)
