"""What opspread raises and warns about."""

import difflib
import importlib
import inspect
import traceback
import warnings
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A request that cannot be served. The message names the value and the way out.

    It is raised for a bad argument, for a file that cannot be read, and for a request beyond a stated limit or the free
    memory. It is a `ValueError`. The command line prints its message, and exits with the status 2.

    Examples:
        >>> import opspread
        >>> try:
        ...     opspread.solve(opspread.XXZ([0.9, -0.4, 0.2]), [1], operator="Z4")
        ... except opspread.InputError as error:
        ...     print(error)
        Z4 is outside this 3-site chain; sites run from 1 to 3.
    """


class BackendError(RuntimeError):
    """A simulator, a cluster or a remote service failed.

    Unlike an `InputError`, it need not mean that the request was wrong, so the same call may succeed later.
    It is a `RuntimeError`. The command line prints its message, and exits with the status 1.

    Examples:
        A script can note a failure and go on to its next chain. Here the simulator does not fail.

        >>> import opspread
        >>> try:
        ...     result = opspread.run(opspread.XXZ([0.9, -0.4]), [0], shots=100, seed=1)
        ... except opspread.BackendError as error:
        ...     print(f"Skipped: {error}")
        ... else:
        ...     print(result.length.item())
        1.0
    """


class AccuracyWarning(UserWarning):
    """A result was computed, but truncation, rounding or noise makes it doubtful.

    The message says what is doubtful, and the warning points at the line that called opspread.
    Python's `warnings` filters can silence it, or turn it into an error so that no doubtful number goes unnoticed.

    Examples:
        At a time this late, rounding spoils the phases.

        >>> import warnings
        >>> import opspread
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", opspread.AccuracyWarning)
        ...     try:
        ...         opspread.solve(opspread.XXZ([0.9, -0.4]), [1e15], method="ed")
        ...     except opspread.AccuracyWarning as warning:
        ...         print(warning)
        At time 1e+15 rounding spoils the fastest phases: trust averages there, not single values.
    """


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
