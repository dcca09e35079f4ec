"""Averages and fits over the chains of a sweep."""

from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import InputError, choose
from opspread.base.limits import real
from opspread.model.operators import as_operator, normalised
from opspread.model.results import described
from opspread.model.variables import VARIABLES

if TYPE_CHECKING:
    import xarray as xr

_RESAMPLES = 2000


def disorder_mean(result: "xr.Dataset | xr.DataArray") -> "xr.Dataset":
    """The mean of each variable over the finished chains, its `..._error`, and how many `realizations` it holds.

    The standard error comes from the spread of the chains, so it includes any shot noise. The bias of mitigation
    is alike for all chains and does not average out, so its mean is added in quadrature.
    """
    import xarray as xr

    data = result.to_dataset(name=result.name or "value") if isinstance(result, xr.DataArray) else result
    if "realization" not in data.dims:
        raise InputError("A disorder mean needs the axis `realization`, which the result of a sweep has.")
    numeric = [str(name) for name, each in data.data_vars.items() if each.dtype.kind in "biuf"]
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
    return described(xr.Dataset(means | {"realizations": counted.drop_attrs(deep=False)}, attrs=data.attrs))


def _with_description(array: Any, description: str) -> "xr.DataArray":
    return array.drop_attrs(deep=False).assign_attrs(description=description)


def time_average(result: "xr.Dataset") -> "xr.Dataset":
    """`length` and `mass` of each chain, averaged over the times from 0 to L by the trapezoidal rule.

    `doubtful`, where the result has it, becomes whether any time that enters is.
    """
    import xarray as xr

    if not isinstance(result, xr.Dataset) or "operator" not in result.attrs or "time" not in result.dims:
        raise InputError("A time average needs a whole result, with its times and its attributes.")
    if "sites" in result.dims:
        parts = [time_average(result.sel(sites=sites)) for sites in result.sites.values]
        return xr.concat(parts, "sites")
    sites = int(result.sites)
    names = [name for name in ("length", "mass", "doubtful") if name in result]
    data = result[names].drop_duplicates("time").sortby("time")
    finished = data.dropna("time", how="all", subset=["length"])
    data = finished if finished.time.size else data
    if data.time[-1] < sites * (1 - 1e-12):
        raise InputError(f"The average runs to t = L = {sites}, but the times end at {float(data.time[-1]):g}.")
    data = data.isel(time=slice(int(np.searchsorted(data.time, sites * (1 - 1e-12))) + 1))
    start = normalised(as_operator(result.attrs["operator"], sites))
    knots = np.r_[0, data.time]  # the value at 0 is the operator's own
    gaps = np.diff(knots)
    inside = np.diff(knots.clip(max=sites))  # all of each gap but the last, which may reach past L
    to_right = np.divide(inside**2, 2 * gaps, out=np.zeros_like(gaps), where=gaps > 0)
    weights = (np.r_[inside - to_right, 0] + np.r_[0, to_right]) / sites
    averages = {}
    for name, measure in (("length", lambda string: string[-1][0] + 1), ("mass", len)):
        initial = sum(measure(string) * amplitude**2 for string, amplitude in start.items() if string)
        average = weights[0] * initial + data[name].dot(xr.DataArray(weights[1:], dims="time"))
        averages[name] = _with_description(average, f"{VARIABLES[name].description}, averaged from t = 0 to L")
    if "doubtful" in data:
        averages["doubtful"] = data.doubtful.max("time", skipna=False)
    return described(xr.Dataset(averages, attrs=result.attrs))


def integrated_entanglement(result: "xr.Dataset") -> "xr.DataArray":
    """The second Rényi entropy of the operator, summed over the bonds."""
    if "renyi2" not in result:
        raise InputError('Integrated entanglement needs the observable "renyi2". Ask for it in `observables`.')
    summed = result.renyi2.sum("bond", min_count=int(result.sizes["bond"] > 0))
    return _with_description(summed.rename("entanglement"), VARIABLES["entanglement"].description)


def fit_log(
    result: "xr.Dataset | xr.DataArray", variable: str = "length", *, start: float = 0.0, stop: float | None = None
) -> "xr.Dataset":
    """Fit `slope` × ln t + `intercept` to the disorder mean between two times; errors by resampling the chains."""
    import xarray as xr

    data = (
        result if isinstance(result, xr.DataArray) else result[choose("variable", variable, map(str, result.data_vars))]
    )
    if "time" not in data.dims:
        raise InputError("A fit needs the axis `time`.")
    last = np.inf if stop is None else real("stop", stop)
    data = data.isel(time=((data.time > 0) & (data.time >= real("start", start)) & (data.time <= last)).values)
    if len(np.unique(data.time)) < 2:
        raise InputError(f"A fit needs two times from {start:g} to {last:g}, and the result has fewer.")
    if "realization" not in data.dims:
        data = data.expand_dims("realization")
    fitted = xr.apply_ufunc(
        _fit,
        data,
        np.log(data.time),
        input_core_dims=[["realization", "time"], ["time"]],
        output_core_dims=[[]] * 5,
        vectorize=True,
    )
    names = ("slope", "intercept", "slope_error", "intercept_error", "realizations")
    return described(xr.Dataset({name: each.drop_attrs(deep=False) for name, each in zip(names, fitted, strict=True)}))


def _fit(chains: Floats, logs: Floats) -> tuple[float, ...]:
    computed = ~np.isnan(chains).all(axis=0)
    chains = chains[:, computed][~np.isnan(chains[:, computed]).any(axis=1)]
    if len(np.unique(logs[computed])) < 2 or len(chains) == 0:
        return np.nan, np.nan, np.nan, np.nan, 0
    lines = np.polyfit(logs[computed], chains.T, 1)  # the fit is linear, so that of a mean is the mean of the fits
    rng, count = np.random.default_rng(0), len(chains)
    resampled = [lines[:, rng.integers(count, size=count)].mean(axis=1) for _ in range(_RESAMPLES)]
    errors = np.std(resampled, axis=0) * np.sqrt(count / (count - 1 or np.nan))
    return (*lines.mean(axis=1), *errors, count)
