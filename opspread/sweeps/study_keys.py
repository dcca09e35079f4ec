"""The keys that a study may have, found by their proper names however they were spelt."""

import dataclasses
import difflib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from opspread.base.errors import InputError, choose, shown
from opspread.reference.selection import method_types
from opspread.sweeps.functions import ModelFunction, Point
from opspread.sweeps.study_values import as_number, in_plain_types
from opspread.sweeps.tasks import PARAMETERS

KEYS_BY_METHOD = ("until", "realizations")
"""In a method's table, these hold for that method alone."""
SAMPLING_KEYS = ("shots", "dt", "order", "layers", "mitigate")
"""The keys of [circuit] that are arguments of `run`."""
REHEARSAL_KEYS = ("noise_scale", "scatter")
"""The keys of [circuit] that are arguments of `Rehearsal`."""

_GENERAL_KEYS = ("model", "times", "until", "realizations", "seed", "operator", "method", "observables")
_CIRCUIT_KEYS = ("backend", "protocol", *SAMPLING_KEYS, *REHEARSAL_KEYS, "copies", "qpu_seconds", "keep_shots")
_TEXT_KEYS = ("backend", "protocol", "until", "mitigate", "copies")


class Keys(NamedTuple):
    """What a study gives, sorted by where it belongs."""

    general: Point  # such as the times and the seed
    parameters: Point  # of the model, with their defaults filled in
    tables: dict[str, Point]  # one for each method and one for the circuit, which are empty if not given

    def for_method(self, method: str) -> Point:
        """The general keys, with those that the method's own table replaces."""
        return self.general | self.tables.get(method, {})


def reserved_keys() -> tuple[str, ...]:
    """The keys that every study has, and that cannot name a parameter of a model."""
    return (*_GENERAL_KEYS, *_table_names())


def keys_for_built_in(given: Point, model: str) -> Keys:
    """The keys of a study of one of opspread's own models."""
    defaults = PARAMETERS[model]
    general = _by_proper_names(given, (*defaults, *reserved_keys()), f"key for the {model} model")
    _require(general, [name for name, default in defaults.items() if default is None])
    parameters = {name: as_number(name, general.get(name, default)) for name, default in defaults.items()}
    return _with_tables(general, parameters)


def keys_for_function(given: Point, function: ModelFunction) -> Keys:
    """The keys of a study of the user's own model. The names of its parameters keep their letter case."""
    general, parameters = {}, {}
    for key, value in given.items():
        name = str(key).replace("-", "_")
        if name in function.parameters:
            parameters[name] = value
        elif name.lower() in reserved_keys():
            general[key] = value
        else:
            _check_unnamed_parameter(key, name, function)
            parameters[name] = value
    _require(parameters, function.required)
    parameters = function.defaults | parameters
    in_order = {name: parameters[name] for name in (*function.parameters, *parameters) if name in parameters}
    return _with_tables(_by_proper_names(general, reserved_keys(), "key"), in_order)


def _check_unnamed_parameter(key: object, name: str, function: ModelFunction) -> None:
    """Only a function with **kwargs takes a parameter that it does not name, and not one that looks like a slip."""
    known = (*function.parameters, *reserved_keys())
    near = [each for each in known if each.lower() == name.lower()]
    if not near:
        likeness = 0.8 if function.takes_any else 0.6
        near = difflib.get_close_matches(name[:100], known, n=1, cutoff=likeness)
    if function.takes_any and not near:
        return
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(
        f"{shown(key)} is neither a key of a study nor a parameter of {function.name}.{hint} "
        f"Its parameters are: {', '.join(function.parameters) or 'only rng'}."
    )


def _with_tables(general: Point, parameters: Point) -> Keys:
    tables = {name: _read_table(name, general.get(name, {})) for name in _table_names()}
    _require(general, ["times", "seed"])
    return Keys(general, parameters, tables)


def _table_names() -> tuple[str, ...]:
    return (*method_types(), "circuit")


def _read_table(name: str, table: Any) -> Point:
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table, headed [{name}], not {shown(table)}.")
    known: tuple[str, ...] = _CIRCUIT_KEYS
    texts = set(_TEXT_KEYS)
    if name != "circuit":
        defaults = dataclasses.asdict(method_types()[name]())
        known = (*defaults, *KEYS_BY_METHOD)
        texts |= {key for key, default in defaults.items() if isinstance(default, str)}
    values = _by_proper_names(in_plain_types(table), known, f"key in [{name}]")
    return {key: value if key in texts else as_number(key, value) for key, value in values.items()}


def _by_proper_names(table: Mapping[str, Any], known: tuple[str, ...], what: str) -> Point:
    names = [choose(what, key, known) for key in table]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The study gives {name} twice, in different letter case. Keep one.")
    return dict(zip(names, table.values(), strict=True))


def _require(given: Point, names: Iterable[str]) -> None:
    for name in names:
        if name not in given:
            raise InputError(f"The study needs a value for {name}.")
