"""The words that tables and figures share: numbers with errors, values of parameters, and names of methods."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.model.origins import STATES_ID
from opspread.report.ensembles import finished
from opspread.report.restoring import EXACT_METHODS, SAMPLES_STATES

if TYPE_CHECKING:
    import xarray as xr

_UNRECORDED = {"", "auto", "nan"}  # A join gives NaN to the parts that lack a variable.
_ABBREVIATIONS = {"ed": "ED", "mps": "MPS"}  # Any other solver goes by its recorded name.


def with_error(value: float, error: float) -> str:
    """A mean to the precision of its error.

    >>> with_error(1.23456, 0.0123), with_error(2.0, 0.0)
    ('1.235 ± 0.012', '2')
    """
    if not (math.isfinite(value) and 1e-12 < error < math.inf):
        return f"{value:.5g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def parameter_value(value: Any) -> str:
    """A point on an axis, which may be a number, a truth value or text."""
    return f"{value:g}" if isinstance(value, float | np.floating) else str(value)


def solver_label(name: str) -> str:
    return _ABBREVIATIONS.get(name, name)


def methods(result: "xr.Dataset", *, over: tuple[str, ...] | None = None) -> "xr.DataArray":
    """What gave the values of `length`, taken together along the axes `over`, and by default along all.

    They are "exact" only if none is truncated, Trotterised or windowed, and "computed" if the result does not say.
    """
    import xarray as xr

    recorded = _recorded_methods(result)
    present = finished(result)
    axes = [axis for axis in present.dims if over is None or axis in over]
    words = xr.where(present.any(axes), "", "").astype(object)
    for name, gave in _approximate_solvers(result, recorded).items():
        label = solver_label(name)
        extended = xr.where(words == "", label, words + f" and {label}").astype(object)
        words = extended.where((present & gave).any(axes), words)
    is_unknown = present & _names_any(recorded, _UNRECORDED)
    if "window_sites" in result:
        is_unknown = is_unknown & ~(result.window_sites > 0)
    return words.where(words != "", "exact").where(~is_unknown.any(axes), "computed").astype(str)


def _approximate_solvers(result: "xr.Dataset", recorded: "xr.DataArray") -> dict[str, "xr.DataArray"]:
    """For each solver that is not exact, where it gave the values."""
    names = {name for text in np.unique(recorded.values) for name in str(text).split("+")}
    gave = {name: _names_any(recorded, {name}) for name in sorted(names - EXACT_METHODS - _UNRECORDED)}
    if STATES_ID in result and SAMPLES_STATES in gave:
        sampled = result[STATES_ID] > 0
        gave = {name: sampled if name == SAMPLES_STATES else where & ~sampled for name, where in gave.items()}
    if "window_sites" in result:
        windowed = result.window_sites > 0
        if "realizations" not in result:  # A mean does not tell its chains apart.
            gave = {name: where & ~windowed for name, where in gave.items()}
        gave["window"] = windowed
    return gave


def _names_any(recorded: "xr.DataArray", names: set[str]) -> "xr.DataArray":
    """Whether each record, such as "mps+window", names one of these solvers."""
    matching = [text for text in np.unique(recorded.values) if names.intersection(str(text).split("+"))]
    return recorded.isin(matching)


def _recorded_methods(result: "xr.Dataset") -> "xr.DataArray":
    import xarray as xr

    if "solved_by" in result:
        return result.solved_by.astype(str)
    overall = "+".join(np.ravel(result.attrs.get("solved_by", result.attrs.get("method", "auto"))))
    if "solver" in result.coords and result.solver.dtype.kind not in "iuf":
        solvers = np.array(result.solver.values.tolist(), str)  # A join may have left them in a type of pandas'.
        return xr.DataArray(np.where(solvers == "auto", overall, solvers), dims=result.solver.dims)
    return xr.DataArray(overall)
