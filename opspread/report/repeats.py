"""Times that a result holds more than once, as after joining a first try with a better one."""

from typing import TYPE_CHECKING

import numpy as np

from opspread.base.arrays import Bools, Floats
from opspread.base.errors import InputError
from opspread.model.origins import CHAIN_ID, SETUP_ID, SHOTS, SHOTS_ID, holds_a_run, source_of
from opspread.model.variables import FLAGS, TOLERANCE
from opspread.report.chains import ROWS, Chains
from opspread.report.propagation import sum_in_groups, valid_labels

if TYPE_CHECKING:
    import xarray as xr

_ROUNDING = 1e-9  # One analysis gives the same values on every machine, but for this.


def copy_shares(data: "xr.Dataset", name: str) -> "xr.DataArray":
    """The share of each value among those of its time.

    A flagged value gives way to one without a flag, and one with an error bar to one without. The rest are weighted
    by their chains or their shots, or else by their error bars.
    """
    import xarray as xr

    values, times = data[name], data["time"]
    if not _repeats_a_time(data):
        return xr.ones_like(times, float)

    enters = _is_among_the_best(data, name)
    error = _error_of(data, name)
    is_measured = holds_a_run(data) or ("shots" in data.data_vars and name.startswith("measured_"))
    _check_one_chain(data, values.where(enters & (error == 0) & (not is_measured)))
    check_one_analysis(data, name)
    precision = 1 / error.where(error > 0) ** 2
    if "realizations" in data.data_vars:
        precision = data["realizations"]
    elif is_measured:
        lacking_shots = sum_in_groups((enters & data["shots"].isnull()).astype(float), times, "time")
        precision = data["shots"].where(lacking_shots == 0, precision)
    weights = precision.where(precision > 0, 1) * enters
    return weights / sum_in_groups(weights.astype(float), times, "time")


def without_worse_copies(data: "xr.Dataset") -> "xr.Dataset":
    """Leave out each copy of a time whose values all give way to those of another."""
    if not _repeats_a_time(data):
        return data
    name = "length" if "length" in data.data_vars else str(next(iter(data.data_vars)))
    is_best = _is_among_the_best(data, name)
    return data.isel(time=is_best.any([axis for axis in is_best.dims if axis != "time"]).values)


def _repeats_a_time(data: "xr.Dataset") -> bool:
    return "time" in data.dims and np.unique(data["time"]).size < data.sizes["time"]


def _error_of(data: "xr.Dataset", name: str) -> "xr.DataArray":
    return data.data_vars.get(f"{name}_error", 0 * data[name]).fillna(0)


def _is_among_the_best(data: "xr.Dataset", name: str) -> "xr.DataArray":
    """Whether a value gives way to no other of its time."""
    import xarray as xr

    def prefer(enters: "xr.DataArray", is_better: "xr.DataArray") -> "xr.DataArray":
        better_ones = sum_in_groups((enters & is_better).astype(float), data["time"], "time")
        return enters & (is_better | (better_ones == 0))

    enters = prefer(xr.ones_like(data[name], bool), data[name].notnull())
    for flag in FLAGS:
        if flag in data.data_vars:
            enters = prefer(enters, ~(data[flag] > 0))
    enters = prefer(enters, _error_of(data, name) == 0)
    if "discarded_weight" in data.data_vars:
        enters = prefer(enters, ~(data["discarded_weight"] > 0))
    return enters


def _check_one_chain(data: "xr.Dataset", exact: "xr.DataArray") -> None:
    """Refuse copies of a time that are of different chains, by their labels or by their `exact` values."""

    def spread(values: "xr.DataArray") -> "xr.DataArray":
        return values.groupby("time").max() - values.groupby("time").min()

    labels = [valid_labels(data[name]) for name in (CHAIN_ID, SETUP_ID) if name in data.data_vars]
    differ = any((spread(abs(each)) > 0).any() for each in labels if "time" in each.dims)
    is_named = CHAIN_ID in data.data_vars and bool(labels[0].notnull().all())
    if differ or (not is_named and (spread(exact) > TOLERANCE).any()):
        raise InputError(
            "The result holds a time more than once, with the values of different chains or operators. "
            "Join chains along `realization`, or give them as a list."
        )


def check_one_analysis(data: "xr.Dataset", name: str, chains: Chains | None = None) -> None:
    """Refuse different values from the same shots at one time, and with `chains` also in the rows of one chain.

    Their mean would be neither of them, and its bar would hide how far they differ.
    """
    import xarray as xr

    values = data[name]
    is_measured = source_of(values) == SHOTS or (holds_a_run(data) and name in ("length", "mass"))
    repeats_a_time = "time" in values.dims and _repeats_a_time(data)
    if not (is_measured and SHOTS_ID in data.data_vars and (repeats_a_time or (chains and chains.repeat))):
        return

    places = {axis: xr.DataArray(np.arange(size), dims=[axis]) for axis, size in values.sizes.items()}
    if "time" in values.coords:
        places["time"] = data["time"]
    if chains:
        places[ROWS] = chains.numbers
    raw = data.get(f"raw_{name}", values * np.nan)
    columns = xr.broadcast(values, raw, valid_labels(data[SHOTS_ID]), *places.values())
    value, raw_value, *keys = (column.values.ravel() for column in columns)
    is_known = ~np.isnan(value + keys[0])
    is_mitigated = ~np.isnan(raw_value)
    # Other shots can share a label, as two sets of counts for one export do. Their raw values differ,
    # but only a whole result shows which values are raw.
    is_whole = {"shots", "length", "mass", "setup_id"} <= set(data.data_vars)
    same_shots = [*keys, np.where(is_mitigated, raw_value, value).round(9)] if is_whole else keys
    if _varies_within(is_mitigated.astype(float), keys, is_known) or _varies_within(value, same_shots, is_known):
        raise InputError(
            f"The result holds different values of `{name}` under one `shots_id` and time, as two analyses of the "
            "same shots do, such as the raw and the mitigated one. They cannot be averaged with each other. Keep one "
            'of them, or join them along an axis of their own, as in xr.concat(results, "analysis").'
        )


def _varies_within(values: Floats, keys: list[Floats], counted: Bools) -> bool:
    """Whether any two of the `counted` values differ, although all their keys are equal."""
    _, first, groups = np.unique(np.column_stack(keys)[counted], axis=0, return_index=True, return_inverse=True)
    values = values[counted]
    return not np.allclose(values, values[first[groups.ravel()]], rtol=_ROUNDING, atol=_ROUNDING)


def per_time(values: "xr.DataArray", shares: "xr.DataArray") -> "xr.DataArray":
    """One value for each time, in their order, if they were sorted."""
    if (shares == 1).all():
        return values
    return (values * shares).where(shares > 0, 0).groupby("time").sum(skipna=False)
