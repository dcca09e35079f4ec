"""What opspread raises and warns about."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A request that cannot be served. The message names the value and the way out."""


class BackendError(RuntimeError):
    """A simulator, a cluster or a remote service failed."""


class AccuracyWarning(UserWarning):
    """A result was computed, but truncation, rounding or noise makes it doubtful."""


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)


def shown(value: object) -> str:
    """A value as a message quotes it: escaped, and cut short if long."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    text = repr(value) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def choose(what: str, value: object, choices: Iterable[str]) -> str:
    """The choice that `value` spells in any letter case, or an error that suggests the nearest.

    >>> choose("method", "MPS", ["mps", "ed"])
    'mps'
    """
    known = list(choices)
    name = str(value).strip().lower().replace("-", "_")
    if name in known:
        return name
    near = difflib.get_close_matches(name[:100], known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    listing = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    raise InputError(f"Unknown {what} {shown(value)}.{hint} Choose from: {listing}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which comes with opspread's {extra!r} extra. "
            f'In the opspread folder, run: pip install ".[{extra}]"'
        ) from error
