"""Values that replace those of a study, from Python or as they are typed on the command line."""

import re
import sys
from collections.abc import Callable, Collection, Mapping
from types import ModuleType
from typing import Any

from opspread.base.errors import InputError, shown
from opspread.base.text import as_path, is_number, parse_number, plain, split_numbers
from opspread.reference.selection import method_types

_MODULE = "opspread_model"  # not "__main__", so that what a script guards does not run
_WHOLE_TEXT = ("times", "operator", "observables")  # These are read later, and may hold commas and spaces.


def overridden(study: Mapping[str, Any], overrides: Mapping[str, Any], exact: Collection[str]) -> dict[str, Any]:
    """A table's key is written "mps.max_bond", or as in a study. Letter case counts only in the `exact` names.

    >>> overridden({"Sites": 4, "mps": {"dt": 0.1}}, {"sites": 8, "mps.max_bond": 32}, ())
    {'sites': 8, 'mps': {'dt': 0.1, 'max_bond': 32}}
    """

    def spelt(key: object) -> str:
        return str(key) if key in exact else str(key).lower().replace("-", "_")

    keys = dict(study)
    for name, value in overrides.items():
        key, dot, inner = str(name).partition(".")
        replaced = [keys.pop(each) for each in list(keys) if spelt(each) == spelt(key)]
        value = {inner: value} if dot else value
        if isinstance(value, Mapping) and replaced and isinstance(replaced[0], Mapping):
            value = overridden(replaced[0], value, ())
        keys[key] = value
    given = {spelt(str(name).partition(".")[0]): value for name, value in overrides.items()}
    if "method" in given:  # The study's settings for a method that is no longer used go with it.
        methods = str(given["method"]).lower()
        unused = [table for table in method_types() if table not in methods and table not in given]
        keys = {key: value for key, value in keys.items() if spelt(key) not in unused}
    if "until" in given:  # It holds for every method.
        for key, table in keys.items():
            if spelt(key) in method_types() and spelt(key) not in given and isinstance(table, Mapping):
                keys[key] = {name: value for name, value in table.items() if spelt(name) != "until"}
    return keys


def typed_value(name: str, text: str) -> Any:
    """A value from the command line. Commas separate a list, and so do brackets, which may hold one value.

    >>> typed_value("sites", "8,12"), typed_value("h", "[0.5]"), typed_value("kind", "a, b")
    ([8, 12], [0.5], ['a', 'b'])
    """
    text = plain(text).strip()
    if name.lower() in _WHOLE_TEXT:
        return text
    if re.fullmatch(r'"[^"]*"|\'[^\']*\'', text):
        return text[1:-1]
    if not text.strip("[], "):
        raise InputError(f"{name} has no value.")
    if re.fullmatch(r"[-+\d\s.,;eE\[\]]+", text) and re.search(r"\d", text):
        items = split_numbers(text, name)
    else:
        items = [item.strip() for item in text.removeprefix("[").removesuffix("]").split(",")]
    values = [_single(name, item) for item in items]
    return values if len(values) > 1 or text.startswith("[") else values[0]


def _single(name: str, text: str) -> Any:
    if re.fullmatch(r"[+-]?\d{1,100}", text, re.ASCII):
        return int(text)
    if is_number(text):
        return parse_number(text, name)
    return {"true": True, "false": False}.get(text.lower(), text.strip("\"'"))


def names_a_function(model: object) -> bool:
    return isinstance(model, str) and (":" in model or model.lower().endswith(".py"))


def function_in(address: str) -> Callable[..., Any]:
    """Run the file of "FILE.py:NAME" as a module, and take that function from it."""
    file, _, name = address.rpartition(":")
    if not (file.lower().endswith(".py") and name.isidentifier()):
        raise InputError(f"--model must be xxz, lbit or FILE.py:NAME, such as models.py:chain, not {shown(address)}.")
    path = as_path(file)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.path.append(str(path.resolve().parent))  # for the helpers beside it
    try:
        # Compiled afresh, as Python's cache misses an edit that is made within the same second.
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:  # of any kind, as it is the user's code
        raise InputError(f"Running {path} failed. {type(error).__name__}: {error}") from error
    function = getattr(module, name, None)
    if not callable(function):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == _MODULE]
        raise InputError(f"{path} has no function {name}. It defines: {', '.join(own) or 'none'}.")
    return function
