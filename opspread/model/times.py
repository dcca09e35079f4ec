"""The times at which a result is wanted."""

from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike

from opspread.base.arrays import Floats
from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_TIMES, real, real_array, whole
from opspread.base.text import parse_number, parse_numbers

Times = str | ArrayLike


def as_times(times: Times) -> Floats:
    """Times in the order given, from numbers, "1,2,4", "start:stop:count" or "log:start:stop:count".

    >>> as_times("0:2:3").tolist(), as_times("log:1:100:3").tolist()
    ([0.0, 1.0, 2.0], [1.0, 10.0, 100.0])
    """
    if isinstance(times, str):
        times = _spaced(times) if is_range(times) else parse_numbers(times, "times")
    if isinstance(times, Sized) and getattr(times, "ndim", None) != 0 and len(times) > MAX_TIMES:
        raise InputError(f"{len(times):,} times are over the limit of {MAX_TIMES:,}. Ask for fewer.")
    values = np.atleast_1d(real_array("times", times, low=0))
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"times must be one or more real numbers, such as [1, 2, 4], not {shown(times)}.")
    return values + 0.0  # -0.0 becomes 0.0


def is_range(times: Times) -> bool:
    """Whether the times are text of the form start:stop:count."""
    return isinstance(times, str) and ":" in times


def as_periods(times: Times) -> Floats:
    """The times of a circuit. A range is rounded to whole periods, without repeats; listed times must be whole.

    >>> as_periods("log:1:10:6").tolist()
    [1.0, 2.0, 3.0, 4.0, 6.0, 10.0]
    """
    values = as_times(times)
    periods = np.floor(values + 0.5)
    if is_range(times):
        _, first_occurrences = np.unique(periods, return_index=True)
        return periods[np.sort(first_occurrences)]
    fractional = values[np.abs(values - periods) > 1e-9]
    if len(fractional):
        raise InputError(f"The times of a circuit count periods, so they must be whole numbers, not {fractional[0]:g}.")
    return periods


def _spaced(text: str) -> Floats:
    parts = text.split(":")
    logarithmic = parts[0].strip().lower() == "log"
    if logarithmic:
        parts = parts[1:]
    if len(parts) != 3:
        raise InputError(
            f"Cannot read the times {shown(text)}. Write 1,2,4 or start:stop:count or log:start:stop:count."
        )
    start, stop = (real("Each of times", parse_number(part, "times"), low=0) for part in parts[:2])
    count = whole("The count of times", parse_number(parts[2], "times"), 1, MAX_TIMES)
    if count == 1 and start != stop:
        raise InputError(f"The times {shown(text)} leave out their end: the last number is a count, not a step.")
    if not logarithmic:
        return np.linspace(start, stop, count)
    if min(start, stop) == 0:
        raise InputError(f"Logarithmic times cannot include 0, as {shown(text)} does. Start at 0.1, say.")
    return np.geomspace(start, stop, count)
