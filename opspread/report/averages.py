"""Averages over the chains and over time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import InputError
from opspread.model.operators import as_operator, normalised
from opspread.model.results import described
from opspread.model.variables import VARIABLES
from opspread.report.ensembles import Results, as_dataset
from opspread.report.propagation import errors_of_sum

if TYPE_CHECKING:
    import xarray as xr

FLAGS = ("doubtful", "too_noisy")
_FORMS = ("", "measured_", "reference_")


def disorder_mean(result: Results) -> "xr.Dataset":
    """Average each variable over the finished chains, and give its standard error.

    The standard error comes from the spread of the chains, so it includes any shot noise. The bias of mitigation
    is alike for all chains and does not average out, so its mean is added in quadrature.

    Args:
        result: A result with the axis `realization`, as that of a sweep or of a solve of several chains has,
            or a list of the results of single chains.

    Returns:
        The mean of each numeric variable under its own name, and its standard error as `..._error`, which is NaN
        for a single chain. `realizations` counts the chains that enter. `doubtful` and `too_noisy` become the share
        of the chains that are so.

    Raises:
        InputError: If the result has no axis `realization`, or if the results of a list differ in their settings or
            times, hold a chain twice, or are averages already.

    Examples:
        >>> import opspread
        >>> chains = [opspread.XXZ.random(4, 3, seed=1, realization=r) for r in range(3)]
        >>> mean = opspread.disorder_mean(opspread.solve(chains, [2]))
        >>> print(f"{mean.length.item():.2f} ± {mean.length_error.item():.2f}")
        1.49 ± 0.32
    """
    import xarray as xr

    data = as_dataset(result)
    if "realization" not in data.dims:
        raise InputError("A disorder mean needs a list of results, or one with the axis `realization`, as a sweep has.")
    numeric = [str(name) for name, each in data.items() if each.dtype.kind in "biuf" and "realization" in each.dims]
    means: dict[str, Any] = {}
    for name in numeric:
        if name.removesuffix("_error") in set(numeric) - {name}:
            continue
        count = data[name].count("realization")
        mean = data[name].sum("realization") / count.where(count > 0)
        spread = ((data[name] - mean) ** 2).sum("realization") / (count - 1).where(count > 1)
        what = data[name].attrs.get("description", name)
        means[name] = _with_description(mean, f"{what}, averaged over the chains")
        bias = data[f"{name}_systematic"].mean("realization") if f"{name}_systematic" in data else 0
        if not name.endswith("_systematic"):
            means[f"{name}_error"] = _with_description(
                np.sqrt(spread / count + bias**2), f"{what}: standard error over the chains"
            )
    counted = data["length" if "length" in numeric else numeric[0]].count("realization")
    used = {"solved_by": "+".join(sorted(set(data.solved_by.values.flat) - {""}))} if "solved_by" in data else {}
    return described(xr.Dataset(means | {"realizations": counted.drop_attrs(deep=False)}, attrs=data.attrs | used))


def averaged(result: "xr.Dataset") -> "xr.Dataset":
    """The disorder mean of a result with many chains, and any other result as it is."""
    return disorder_mean(result) if "realization" in result.dims else result


def _with_description(array: Any, description: str) -> "xr.DataArray":
    return array.drop_attrs(deep=False).assign_attrs(description=description)


def time_average(result: Results) -> "xr.Dataset":
    """Average the mean length and mass of each chain over the times from 0 to L, the number of sites.

    The average follows the trapezoidal rule, so it is only as good as the times are dense. Its error bar leaves that
    out. The times need not include 0, where the operator itself gives the value, nor L itself.

    Args:
        result: A result whose times reach L, with its attributes, or a list of the results of single chains.

    Returns:
        `length` and `mass`, with their `measured_` and `reference_` forms where the result has them, and with every
        axis but `time`. Error bars are carried along. `doubtful` and `too_noisy` become whether any time that enters
        is so.

    Raises:
        InputError: If the times end before L, if the result lacks its times, its operator or its number of sites,
            or if a list is not one ensemble.

    Examples:
        >>> import opspread
        >>> result = opspread.solve(opspread.XXZ([0.9, -0.4, 0.2]), "0:3:13")
        >>> round(opspread.time_average(result).length.item(), 3)
        1.646
    """
    import xarray as xr

    whole = as_dataset(result)
    if "operator" not in whole.attrs or "length" not in whole or "time" not in whole.dims:
        raise InputError("A time average needs a whole result, with its times and its attributes.")
    if "sites" in whole.coords and whole.sites.dims:  # A model function's size may follow any of its parameters.
        axis = whole.sites.dims[0]
        parts = [part for index in range(whole.sizes[axis]) if (part := whole.isel({axis: index})).sites.any()]
        joined = xr.concat(
            [time_average(part) for part in parts], axis, coords=["sites"] * (axis != "sites"), compat="override"
        )
        return joined.reindex({axis: whole[axis].values}) if len(parts) < whole.sizes[axis] else joined
    if not hasattr(whole, "sites"):
        raise InputError("A time average runs to t = L, but the result does not name its number of `sites`.")
    sites = int(whole.sites)
    data = whole[[name for name in whole.data_vars if set(whole[name].dims) == set(whole.length.dims)]]
    data = data.drop_duplicates("time").sortby("time")
    finished = data.dropna("time", how="all", subset=["length"])
    data = finished if finished.time.size else data
    if data.time[-1] < sites * (1 - 1e-12):
        raise InputError(f"The average runs to t = L = {sites}, but the times end at {float(data.time[-1]):g}.")
    data = data.isel(time=slice(int(np.searchsorted(data.time, sites * (1 - 1e-12))) + 1))
    start = normalised(as_operator(whole.attrs["operator"], sites))
    at_zero, *later = _trapezoid(np.r_[0, data.time], sites)  # the value at 0 is the operator's own
    weights = xr.DataArray(later, dims="time")
    sums = {}
    for quantity, measure in (("length", lambda string: string[-1][0] + 1), ("mass", len)):
        initial = sum(measure(string) * amplitude**2 for string, amplitude in start.items() if string)
        for name in (form + quantity for form in _FORMS if form + quantity in data):
            sums[name] = at_zero * initial + data[name].dot(weights)
            sums |= {name + suffix: error for suffix, error in errors_of_sum(data, name, weights).items()}
    sums |= {name: data[name].dot(weights) for name in ("window_error",) if name in data}
    averages = {
        name: _with_description(each, f"{VARIABLES[name].description}, averaged from t = 0 to L")
        for name, each in sums.items()
    }
    averages |= {name: data[name].max("time", skipna=False) for name in FLAGS if name in data}
    averages |= {name: data[name].min("time") for name in ("realizations",) if name in data}
    return described(xr.Dataset(averages, attrs=whole.attrs))


def _trapezoid(knots: Floats, end: float) -> Floats:
    """The weight of each knot in the mean of the broken line through them, from the first knot, 0, to `end`."""
    gaps = np.diff(knots)
    inside = np.diff(knots.clip(max=end))  # all of each gap but the last, which may reach past the end
    to_right = np.divide(inside**2, 2 * gaps, out=np.zeros_like(gaps), where=gaps > 0)
    return (np.r_[inside - to_right, 0] + np.r_[0, to_right]) / end


def integrated_entanglement(result: "xr.Dataset") -> "xr.DataArray":
    """Sum the operator's second Rényi entropy over all bonds.

    Args:
        result: A solve or a sweep that holds the observable `renyi2`.

    Returns:
        The sum, in natural logarithms, as an array named `entanglement` with every axis of `renyi2` but `bond`.
        It is NaN where a sweep is unfinished.

    Raises:
        InputError: If the result does not hold `renyi2`.

    Examples:
        >>> import opspread
        >>> result = opspread.solve(opspread.XXZ([0.9, -0.4, 0.2]), [1, 2], observables="renyi2")
        >>> opspread.integrated_entanglement(result).values.round(3).tolist()
        [0.839, 1.996]
    """
    if "renyi2" not in result:
        raise InputError('Integrated entanglement needs the observable "renyi2". Ask for it in `observables`.')
    summed = result.renyi2.sum("bond", min_count=int(result.sizes["bond"] > 0))
    return _with_description(summed.rename("entanglement"), VARIABLES["entanglement"].description)
