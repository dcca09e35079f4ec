"""`fit_log`: a straight line against ln t."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.errors import InputError, choose
from opspread.base.limits import real
from opspread.model.origins import CHAIN_COUNT, LABELS, OF_STATES, source_of
from opspread.model.results import described
from opspread.model.seals import quantities
from opspread.model.variables import FLAGS
from opspread.report.chains import ROWS, Chains, mean_over_chains, tell_chains_apart
from opspread.report.ensembles import Results, as_dataset, is_array, make_room, warn_of, without_copies
from opspread.report.propagation import ErrorParts, Total, error_parts, remainder, sum_over_times
from opspread.report.repeats import check_one_analysis, copy_shares, per_time

if TYPE_CHECKING:
    import xarray as xr

_COEFFICIENTS = ("slope", "intercept")
_PARTS = {
    "_systematic": "the part of its error bar that does not average out",
    "_ensemble_error": "its error bar, with the choice of chains included",
}
_NAMES = ["realizations", *(name + suffix for name in _COEFFICIENTS for suffix in ("", "_error", *_PARTS))]


def fit_log(
    result: Results, variable: str = "length", *, start: float = 0.0, stop: float | None = None
) -> "xr.Dataset":
    """Fit `slope` × ln t + `intercept` between two times, to a result or to the disorder mean of its chains.

    The fit is by least squares, with the same weight for every time. Its errors come from the spread of the
    chains, or else from the result's own error bars. They do not tell whether the growth is logarithmic.

    Args:
        result: A result, one variable of it as an array, or a list of either for single chains. A chain that lacks
            a time which others have is left out.
        variable: The variable to fit. It is ignored if `result` is an array, and need not be given if the result
            holds only one.
        start: The earliest time that enters. The time 0 never does.
        stop: The latest time that enters. By default it is the result's last.

    Returns:
        `slope` and `intercept` with their `..._error`, which is NaN for one chain without error bars, and the number
        of different chains that enter as `realizations`. A sweep gets a fit for each point of its parameters, and a
        parameter named `slope` becomes `model_slope`. `doubtful` and `too_noisy`, where the result has them, become
        whether any point that enters is so.

    Raises:
        InputError: If the variable is unknown or has no axis `time`, if fewer than two times lie between `start`
            and `stop`, if it holds two analyses of the same shots, or if a list is not one ensemble.

    Examples:
        In the l-bit model, the mean length grows as ln t / κ. Here κ is 1.

        >>> import opspread
        >>> chains = [opspread.LBit.random(30, 1, seed=1, realization=r) for r in range(10)]
        >>> fit = opspread.fit_log(opspread.solve(chains, [1e2, 1e4, 1e6, 1e8]))
        >>> print(f"{fit.slope.item():.2f} ± {fit.slope_error.item():.2f}")
        0.99 ± 0.03
    """
    import xarray as xr

    given: Any = result
    if isinstance(given, Iterator):
        given = list(given)
    whole = make_room(as_dataset(given), _NAMES)
    if ROWS in whole.dims:
        whole = without_copies(whole)
    name = _name_to_fit(whole, None if is_array(given) else variable)
    data = _times_between(whole, start, stop)

    doubts: set[str] = set()
    chains = tell_chains_apart(whole, doubts) if ROWS in data[name].dims else None
    fit = {}
    shares = copy_shares(data, name)
    if chains:
        check_one_analysis(data, name, chains)
    for coefficient, by_time in _weights(per_time(data[name], shares)).items():
        weights = by_time.sel(time=data["time"].values) * shares
        total = sum_over_times(data, name, weights, doubts)
        if chains:
            fit["realizations"] = chains.count_in(total.value)
            total = _mean_of_fits(total, error_parts(data, name), chains, doubts)
        else:
            fit["realizations"] = _chains_behind(data, name).where(total.value.notnull(), 0)
            if total.error is not None:
                total = total._replace(error=total.error.where(_has_bars(data, name)))
        if total.error is None:
            total = total._replace(error=np.nan * total.value)
        fit |= total.variables(coefficient)
    for flag in FLAGS:
        if flag in data.data_vars:
            raised = (data[flag] > 0) & (shares > 0)
            fit[flag] = raised.any([axis for axis in ("time", ROWS) if axis in raised.dims])
    warn_of(doubts)

    in_order = [*_COEFFICIENTS, "slope_error", "intercept_error", *fit]
    fitted = xr.Dataset({key: fit[key].drop_attrs(deep=False) for key in in_order})
    for coefficient, suffix in itertools.product(_COEFFICIENTS, _PARTS):
        if coefficient + suffix in fit:
            fitted[coefficient + suffix].attrs["description"] = f"The {coefficient}: {_PARTS[suffix]}"
    return described(fitted)


def _name_to_fit(data: "xr.Dataset", variable: str | None) -> str:
    """The variable that was asked for, or with None the first."""
    known = [str(name) for name, each in data.items() if each.dtype.kind in "biuf" and name not in LABELS]
    if not known:
        raise InputError("A fit needs numbers, and the result holds none.")
    name = known[0] if variable is None else variable
    candidates = [each for each in quantities(data) if each in known]
    if name == "length" and len(candidates) == 1 and name not in known:
        name = candidates[0]
    if name not in known:
        name = choose("variable", name, known)
    if "time" not in data[name].dims:
        raise InputError("A fit needs the axis `time`.")
    return name


def _times_between(data: "xr.Dataset", start: float, stop: float | None) -> "xr.Dataset":
    first = real("start", start)
    last = np.inf if stop is None else real("stop", stop)
    times = data["time"].values
    enters = (times > 0) & (times >= first) & (times <= last)
    if len(np.unique(times[enters])) < 2:
        raise InputError(f"A fit needs two times from {first:g} to {last:g}, and the result has fewer.")
    return data.isel(time=enters)


def _weights(values: "xr.DataArray") -> dict[str, "xr.DataArray"]:
    """The least-squares line is a weighted sum of the values at the times that were computed."""
    is_computed = values.notnull().any(ROWS) if ROWS in values.dims else values.notnull()
    logs = values["time"].copy(data=np.log(values["time"].values)).where(is_computed)
    has_two_times = logs.max("time") > logs.min("time")
    count = logs.count("time").where(has_two_times)
    middle = logs.sum("time") / count
    slope = (logs - middle) / ((logs - middle) ** 2).sum("time").where(has_two_times)
    weights = {"slope": slope, "intercept": 1 / count - middle * slope}
    return {coefficient: each.fillna(0).where(has_two_times) for coefficient, each in weights.items()}


def _mean_of_fits(fits: Total, fitted: ErrorParts | None, chains: Chains, doubts: set[str]) -> Total:
    """The fit is linear, so that of the disorder mean is the mean of the chains' own fits."""
    errors = None
    if fitted and fits.error is not None:
        bias = 0 * fits.error if fits.systematic is None else fits.systematic
        labels = np.nan * fits.error if fits.label is None else fits.label
        errors = ErrorParts(remainder(fits.error, bias), bias.fillna(0), labels, fitted.source)
    mean = mean_over_chains(fits.value, chains, errors, doubts)
    return mean._replace(systematic=None) if fits.systematic is None else mean


def _has_bars(data: "xr.Dataset", name: str) -> "xr.DataArray":
    """Whether any time has an error bar. Beside typicality, a bar of 0 marks another solver, which gives none."""
    bars = data[f"{name}_error"]
    return (bars > 0 if source_of(bars) in OF_STATES else bars.notnull()).any("time")


def _chains_behind(data: "xr.Dataset", name: str) -> "xr.DataArray":
    """The number of chains over which a variable is averaged already; the smallest, if its times differ in that."""
    import xarray as xr

    count = xr.DataArray(data[name].attrs.get(CHAIN_COUNT, 1))
    if "realizations" not in data.data_vars:
        return count
    counts = data["realizations"].where(data[name].notnull())
    return counts.min("time").fillna(count).astype(int)
