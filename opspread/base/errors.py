"""What opspread raises and warns about."""

import difflib
import importlib
import inspect
import traceback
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
    """Warn that a result is doubtful."""
    warnings.warn(message, AccuracyWarning, stacklevel=_level_of_the_user())


def notify(message: str) -> None:
    """Warn of something that the user should know, but that does not make a number doubtful."""
    warnings.warn(message, UserWarning, stacklevel=_level_of_the_user())


def _level_of_the_user() -> int:
    """The `stacklevel` at which this function's caller finds the line that called opspread."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())]
    ours = [level for level, module in enumerate(modules) if module.partition(".")[0] == "opspread"]
    level = ours[-1] + 1
    while level < len(modules) and modules[level] == "contextlib":  # It wraps the functions that defer Ctrl-C.
        level += 1
    return level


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
