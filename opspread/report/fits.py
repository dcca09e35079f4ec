"""`fit_log`: a straight line against ln t."""

from typing import TYPE_CHECKING

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import InputError, choose
from opspread.base.limits import real
from opspread.model.results import described
from opspread.report.averages import FLAGS
from opspread.report.ensembles import Results, as_dataset
from opspread.report.propagation import errors_of_sum

if TYPE_CHECKING:
    import xarray as xr

_RESAMPLES = 2000
_PARTS = {
    "_systematic": "the part of its error bar that more shots will not shrink",
    "_ensemble_error": "its error bar, with the choice of chains included",
}


def fit_log(
    result: Results, variable: str = "length", *, start: float = 0.0, stop: float | None = None
) -> "xr.Dataset":
    """Fit `slope` × ln t + `intercept` between two times, to a result or to the disorder mean of its chains.

    The fit is by least squares, with the same weight for every time. Its errors come from resampling the chains,
    or else from the result's own error bars. They do not tell whether the growth is logarithmic.

    Args:
        result: A result, one variable of it as an array, or a list of either for single chains. A chain that lacks
            a time which others have is left out.
        variable: The variable to fit. It is ignored if `result` is an array.
        start: The earliest time that enters. The time 0 never does.
        stop: The latest time that enters. By default it is the result's last.

    Returns:
        `slope` and `intercept` with their `..._error`, which is NaN for one chain without error bars, and the number
        of `realizations` that enter. A sweep gets a fit for each point of its parameters. `doubtful` and `too_noisy`,
        where the result has them, become whether any point that enters is so.

    Raises:
        InputError: If the variable is unknown or has no axis `time`, if fewer than two times lie between `start`
            and `stop`, or if a list is not one ensemble.

    Examples:
        In the l-bit model, the mean length grows as ln t / κ. Here κ is 1.

        >>> import opspread
        >>> chains = [opspread.LBit.random(30, 1, seed=1, realization=r) for r in range(10)]
        >>> fit = opspread.fit_log(opspread.solve(chains, [1e2, 1e4, 1e6, 1e8]))
        >>> print(f"{fit.slope.item():.2f} ± {fit.slope_error.item():.2f}")
        0.99 ± 0.03
    """
    import xarray as xr

    data = as_dataset(result)
    known = list(map(str, data.data_vars))
    is_array = isinstance(result[0] if isinstance(result, list | tuple) else result, xr.DataArray)
    name = known[0] if is_array else variable if variable in known else choose("variable", variable, known)
    if "time" not in data[name].dims:
        raise InputError("A fit needs the axis `time`.")
    last = np.inf if stop is None else real("stop", stop)
    data = data.isel(time=((data.time > 0) & (data.time >= real("start", start)) & (data.time <= last)).values)
    if len(np.unique(data.time)) < 2:
        raise InputError(f"A fit needs two times from {start:g} to {last:g}, and the result has fewer.")
    resampled = "realization" in data[name].dims
    chains = data[name] if resampled else data[name].expand_dims("realization")
    columns = xr.apply_ufunc(
        _fit,
        chains,
        np.log(data.time),
        input_core_dims=[["realization", "time"], ["time"]],
        output_core_dims=[[]] * 5,
        vectorize=True,
    )
    fit = dict(zip(("slope", "intercept", "slope_error", "intercept_error", "realizations"), columns, strict=True))
    for part, weights in _weights(chains).items():
        if not resampled:
            fit |= {part + suffix: error for suffix, error in errors_of_sum(data, name, weights).items()}
        elif f"{name}_systematic" in data:  # The spread of the chains holds their shot noise, but not their bias.
            fit[f"{part}_systematic"] = (abs(weights) * data[f"{name}_systematic"].mean("realization")).sum("time")
            fit[f"{part}_error"] = np.hypot(fit[f"{part}_error"], fit[f"{part}_systematic"])
    fit |= {
        flag: (data[flag] > 0).any({"time", "realization"} & set(data[flag].dims)) for flag in FLAGS if flag in data
    }
    fitted = xr.Dataset({key: each.drop_attrs(deep=False) for key, each in fit.items()})
    for part in ("slope", "intercept"):
        for suffix in (suffix for suffix in _PARTS if part + suffix in fitted):
            fitted[part + suffix].attrs["description"] = f"The {part}: {_PARTS[suffix]}"
    return described(fitted)


def _weights(chains: "xr.DataArray") -> dict[str, "xr.DataArray"]:
    """The least-squares line is a weighted sum of the values at the times that were computed."""
    logs = np.log(chains.time).where(chains.notnull().any("realization"))
    count = logs.count("time")
    middle = logs.sum("time") / count.where(count > 0)
    squares = ((logs - middle) ** 2).sum("time")
    slope = (logs - middle) / squares.where(squares > 0)
    weights = {"slope": slope, "intercept": 1 / count.where(count > 0) - middle * slope}
    return {part: each.fillna(0).where(squares > 0) for part, each in weights.items()}


def _fit(chains: Floats, logs: Floats) -> tuple[float, ...]:
    computed = ~np.isnan(chains).all(axis=0)
    chains = chains[:, computed][~np.isnan(chains[:, computed]).any(axis=1)]
    if len(np.unique(logs[computed])) < 2 or len(chains) == 0:
        return np.nan, np.nan, np.nan, np.nan, 0
    lines = np.polyfit(logs[computed], chains.T, 1)  # the fit is linear, so that of a mean is the mean of the fits
    rng, count = np.random.default_rng(0), len(chains)
    if count == 1:
        return (*lines[:, 0], np.nan, np.nan, 1)
    resampled = [lines[:, rng.integers(count, size=count)].mean(axis=1) for _ in range(_RESAMPLES)]
    return (*lines.mean(axis=1), *np.std(resampled, axis=0) * np.sqrt(count / (count - 1)), count)
