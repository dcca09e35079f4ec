"""The stated limits, and the checks that enforce them before any work."""

import math
import numbers
from decimal import Decimal
from typing import TYPE_CHECKING

from opspread.base.errors import InputError, shown, warn
from opspread.base.memory import free_for_this_process, free_on_dask_worker

if TYPE_CHECKING:
    from opspread.base.arrays import Floats

# The limits are policy. They refuse at once a request that would otherwise fail late, or never end.

# A model and its operator
MAX_SITES = 10_000
MAX_OPERATOR_TERMS = 4096
MAX_COUPLINGS = 200_000  # of ℓ-bits, where they become gates

# A circuit that a user gives as one period
MAX_PERIOD_GATES = 200_000
MAX_NESTING = 200
MAX_POWER = 10**7

# A run or a solve
MAX_TIMES = 100_000
MAX_STEPS = 10**7
MAX_SHOTS = 10**8
MAX_LAYERS = 100_000
MAX_CHAINS = 10_000
MAX_BOND = 10**6
MAX_CIRCUIT_GATES = 10**6
MAX_RESULT_VALUES = 10**8

# A sweep
MAX_TASKS = 10**6
MAX_SWEEP_VALUES = 10**9

# Any file or number
MAX_FILE_BYTES = 256 * 2**20
MAX_MAGNITUDE = 1e100
MAX_SEED = 2**63 - 1

_LARGEST_PHASE = 1e13  # Double precision rounds such a phase by about 0.001.


def scalar(value: object) -> object:
    """The plain Python value inside a NumPy scalar, a 0-d array or a Decimal. Anything else comes back as it is.

    >>> import numpy as np
    >>> scalar(np.array(1.5)), scalar(np.True_), scalar([2])
    (1.5, True, [2])
    """
    if isinstance(value, Decimal) and value.is_finite():
        return float(value)
    # This goes by shape and not by class, so that it takes xarray's values too and need not import NumPy.
    holds_one_value = getattr(value, "shape", None) == ()
    if not holds_one_value or not hasattr(value, "item"):
        return value
    if getattr(value, "mask", False):
        return value  # a missing entry of a masked array, whose item would be 0
    dtype = getattr(value, "dtype", None)
    kind = getattr(dtype, "kind", "")
    if kind in ("m", "M"):
        return str(value)  # NumPy counts a duration as an integer, whatever its unit.
    if kind == "O":
        return scalar(value.item())
    if kind == "f":
        return float(value.item())  # The item of a long double is no Python float.
    return value.item()


def flag(name: str, value: object) -> bool:
    """`value` as a bool, if it is True, False, 1 or 0. The text "False" would count as true, and so is refused."""
    value = scalar(value)
    if not isinstance(value, int) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {shown(value)}.")
    return bool(value)


def real(name: str, value: object, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE) -> float:
    """`value` as a float, if it is a real number from `low` to `high`."""
    value = scalar(value)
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
    """`value` as a float, if it is a real number above 0."""
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {shown(value)}.")
    return number


def whole(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`; 1e5 counts as one."""
    value = scalar(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number <= high:
            return number
    raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {shown(value)}.")


def real_array(name: str, values: object, low: float = -MAX_MAGNITUDE) -> "Floats":
    """`values` as a new array of floats of any shape, if each is a real number from `low` up."""
    import numpy as np  # The command line imports this module before it needs NumPy.

    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them in.")
    try:
        array = np.asarray(values)
    except ValueError:  # ragged
        raise InputError(f"{name} must hold real numbers in rows of one length, not {shown(values)}.") from None
    holds_objects = array.dtype.kind == "O"
    if holds_objects and array.ndim > 0:
        checked = [real(f"Each of {name}", each, low) for each in array.flat]
        return np.reshape(checked, array.shape)
    if holds_objects:
        array = np.asarray(scalar(values))
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {shown(values)}.")
    floats = array.astype(float)
    in_range = (floats >= low) & (floats <= MAX_MAGNITUDE)
    for outlier in floats[~in_range]:
        real(f"Each of {name}", outlier, low)  # This raises the error that fits the value.
    return floats


def check_gates(count: int) -> int:
    """The count, if one period of a circuit may hold so many gates."""
    if count > MAX_PERIOD_GATES:
        raise InputError(
            f"With its definitions and loops written out, the circuit is over the limit of {MAX_PERIOD_GATES:,} "
            "gates. If it repeats itself, give one period, and let the times count the periods."
        )
    return count


def check_nesting(depth: int) -> None:
    """Refuse a circuit whose definitions or blocks lie so deep within each other."""
    if depth > MAX_NESTING:
        raise InputError(f"The circuit nests its gates or blocks over the limit of {MAX_NESTING} deep. Flatten it.")


def check_phases(frequency: float, time: float) -> None:
    """Warn where the phase frequency × time is too large for its rounding error to stay small."""
    if frequency * time > _LARGEST_PHASE:
        warn(f"At time {time:g} rounding spoils the fastest phases: trust averages there, not single values.")


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse to start `what` if the bytes that it needs are not free."""
    free = free_for_this_process()
    if needed > free:
        size = f"about {needed / 1e9:.3g} GB of" if needed < 1e24 else "astronomically much"
        where = " within the Dask worker's memory_limit" if needed > free_on_dask_worker() else ""
        raise InputError(f"{what} needs {size} memory, and {free / 1e9:.3g} GB is free{where}. {remedy}")
