"""The values in a study, checked, and as plain numbers however they were saved."""

import numbers
import re
from collections.abc import Mapping
from typing import Any, Literal

from opspread.base.errors import InputError, choose, shown
from opspread.base.limits import MAX_SITES, MAX_TASKS, real, scalar, whole
from opspread.base.text import parse_number
from opspread.reference.selection import method_names
from opspread.sweeps.tasks import PARAMETERS

_SIGNED_PARAMETERS = ("delta", "hopping", "transverse")
_NUMBER_WITH_A_COMMA = re.compile(r"-?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)


def in_plain_types(table: Mapping[str, Any]) -> dict[str, Any]:
    """NumPy's scalars as Python's, and its arrays, like tuples and ranges, as lists."""
    plain = {}
    for key, given in table.items():
        value: Any = scalar(given)
        is_a_list = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
        if is_a_list:
            if len(value[: MAX_TASKS + 1]) > MAX_TASKS:  # A huge range has no `len`.
                raise InputError(f"{key} lists over {MAX_TASKS:,} values. Thin the grid.")
            value = [scalar(item) for item in value]
        plain[key] = value
    return plain


def as_number(name: str, value: Any) -> Any:
    """Numbers that were saved in quotes, as numbers. Anything else is left as it is."""
    if isinstance(value, list):
        return [as_number(name, item) if isinstance(item, str) else item for item in value]
    if not isinstance(value, str):
        return value
    may_be_a_list = any(name in parameters for parameters in PARAMETERS.values())
    if may_be_a_list and "," in value:
        raise _ambiguous(name, value)
    return parse_number(value, name)


def as_count(value: Any) -> int:
    """A number of realizations."""
    return whole("realizations", as_number("realizations", value), 1, MAX_TASKS)


def as_until(value: Any) -> float | Literal["sites"]:
    """The last time to compute, where "sites" stands for t = L."""
    if str(value).lower() == "sites":
        return "sites"
    return real("until", as_number("until", value), low=0)


def grid_values(name: str, value: Any, *, of_a_function: bool) -> list[Any]:
    """The values along one axis of the grid. What a parameter of the user's function means is not known."""
    items = value if isinstance(value, list) else [value]
    values: list[Any]
    if name == "method":
        values = [choose("method", item, method_names()) for item in items]
    elif name == "sites":
        values = [whole(name, as_number(name, item), 1, MAX_SITES) for item in items]
    elif of_a_function:
        values = [_free_value(name, item) for item in items]
        kinds = sorted({kind_of(each) for each in values})
        if len(kinds) > 1:
            raise InputError(f"{name} mixes {kinds[0]} with {kinds[1]}. The values of one list must be of one kind.")
    elif name in _SIGNED_PARAMETERS:
        values = [_without_minus_zero(real(name, item)) for item in items]
    else:
        values = [_without_minus_zero(real(name, item, low=0)) for item in items]
    has_repeats = len(set(values)) < len(values)
    if not values or has_repeats:
        raise InputError(f"{name} must list one or more different values, not {shown(value)}.")
    return values


def kind_of(value: object) -> str:
    """What a message calls values like this one."""
    if isinstance(value, bool):
        return "true or false"
    return "text" if isinstance(value, str) else "numbers"


def _free_value(name: str, value: Any) -> Any:
    if isinstance(value, str) and _NUMBER_WITH_A_COMMA.fullmatch(value):
        raise _ambiguous(name, value)
    if isinstance(value, str | bool):
        return value
    if not isinstance(value, numbers.Real):
        raise InputError(
            f"{name} must be a number, a text, true or false, or a list of those, not {shown(value)}. "
            "Anything else can be bound to the function with functools.partial."
        )
    number = _without_minus_zero(real(name, value))
    return value if isinstance(value, int) else number


def _without_minus_zero(number: float) -> float:
    """A task is named after its values, and −0.0 must not name another task than 0.0 does."""
    return number + 0.0


def _ambiguous(name: str, text: str) -> InputError:
    return InputError(f"{name} = {text} is ambiguous. Write {text.replace(',', '.')} or [{text.replace(',', ', ')}].")
