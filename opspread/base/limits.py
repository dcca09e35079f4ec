"""The stated limits, and the checks that enforce them before any work."""

import contextlib
import math
import numbers
from pathlib import Path

import psutil

from opspread.base.errors import InputError, shown, warn

MAX_SITES = 10_000
MAX_TIMES = 100_000
MAX_STEPS = 10**7
MAX_SHOTS = 10**8
MAX_LAYERS = 10_000
MAX_BOND = 10**6
MAX_CIRCUIT_GATES = 10**6
MAX_OPERATOR_TERMS = 4096
MAX_RESULT_VALUES = 10**8
MAX_TASKS = 10**6
MAX_SWEEP_VALUES = 10**9
MAX_COUPLINGS = 200_000
MAX_FILE_BYTES = 256 * 2**20
MAX_MAGNITUDE = 1e100
MAX_SEED = 2**63 - 1


def real(name: str, value: object, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE) -> float:
    """`value` as a float, if it is a real number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a real number, not {shown(value)}.")
    if not isinstance(value, numbers.Integral) and not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value}.")
    if value < low:
        raise InputError(f"{name} must be at least {low:g}, not {shown(value)}.")
    if not value <= high:
        raise InputError(f"{name} must be at most {high:g}, not {shown(value)}.")
    return float(value)


def positive(name: str, value: object) -> float:
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {shown(value)}.")
    return number


def whole(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`; 1e5 counts as one."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {shown(value)}.")
    return int(value)


def check_phases(frequency: float, time: float) -> None:
    """Warn where the phase frequency × time is too large for its rounding error to stay small."""
    if frequency * time > 1e13:
        warn(f"At time {time:g} rounding spoils the fastest phases: trust averages there, not single values.")


def free_memory() -> int:
    """Bytes this process can still take, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        ceiling = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free = min(free, ceiling - int(psutil.Process().memory_info().rss))
    return free


def require_memory(needed: float, what: str, remedy: str) -> None:
    free = free_memory()
    if needed > free:
        size = f"about {needed / 1e9:.3g} GB of" if needed < 1e24 else "astronomically much"
        raise InputError(f"{what} needs {size} memory, and {free / 1e9:.3g} GB is free. {remedy}")
