"""Averages over the chains and over time, and the sum over the bonds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.errors import InputError
from opspread.model.operators import as_operator, normalised
from opspread.model.origins import (
    CHAIN_COUNT,
    CHAIN_ID,
    CHAINS,
    LABELS,
    LATTICE_ID,
    SETUP_ID,
    SHOTS,
    SOURCE,
    SOURCES,
    mark_source,
)
from opspread.model.results import described, label_maps
from opspread.model.seals import ALTERED, MOST_MEANS, MOST_VALUES, change_of, read_seal, seal
from opspread.model.variables import FLAGS, VARIABLES
from opspread.report.chains import ROWS, mean_over_chains, tell_chains_apart
from opspread.report.ensembles import COMPANIONS, Results, as_dataset, is_average, make_room, warn_of, without_copies
from opspread.report.propagation import Total, error_parts, sum_over_times
from opspread.report.quadrature import Trapezoid, pace_of
from opspread.report.repeats import check_one_analysis, copy_shares, per_time

if TYPE_CHECKING:
    import xarray as xr

_FORMS = ("", "measured_", "reference_")
_AVERAGED_IN_TIME = [form + quantity for quantity in ("length", "mass") for form in _FORMS]
_NOT_AVERAGED = (*LABELS, "realizations")


def disorder_mean(result: Results) -> "xr.Dataset":
    """Average each variable over the finished chains, and give its standard error.

    The standard error comes from the spread of the chains, so it includes the noise of their shots or random states.
    What does not average out is added in quadrature: the bias of mitigation or of typicality's time step, and any noise
    that the chains share. A chain that comes several times counts as one, with a warning.

    Args:
        result: A result with the axis `realization`, as that of a sweep or of a solve of several chains has,
            or a list of the results of single chains.

    Returns:
        The mean of each numeric variable under its own name, and its standard error as `..._error`, which is NaN
        for a single chain. `realizations` counts the different chains that enter. `doubtful` and `too_noisy` become
        the share of the chains that are so. The copies of a run and the shares of its budget are left out.

    Raises:
        InputError: If the result has no axis `realization`, if its chains differ in size or operator, or if
            some are averages over an unknown number of chains. Also if it holds two analyses of the same shots, or if
            the results of a list differ in their settings or times, hold a chain twice, or are averages already.

    Examples:
        >>> import opspread
        >>> chains = [opspread.XXZ.random(4, 3, seed=1, realization=r) for r in range(3)]
        >>> mean = opspread.disorder_mean(opspread.solve(chains, [2]))
        >>> print(f"{mean.length.item():.2f} ± {mean.length_error.item():.2f}")
        1.49 ± 0.32
    """
    import xarray as xr

    data = without_copies(as_dataset(result))
    names = _names_to_average(data)
    data = make_room(data, ["realizations", *(f"{name}_error" for name in names)])
    counted = data["length" if "length" in names else names[0]]
    doubts: set[str] = set()
    chains = tell_chains_apart(data, doubts)

    means = {}
    for name in names:
        check_one_analysis(data, name, chains)
        values = data[name]
        if name in FLAGS and set(values.dims) == set(counted.dims):  # A method without the flag leaves no doubt.
            values = values.fillna(0).where(counted.notnull())
        mean = mean_over_chains(values, chains, error_parts(data, name), doubts)
        what = data[name].attrs.get("description", name)
        means[name] = _with_description(mean.value, f"{what}, averaged over the chains")
        if not name.endswith("_systematic"):
            means[f"{name}_error"] = _with_description(mean.error, f"{what}: standard error over the chains")
    counts = chains.count_in(counted).drop_attrs(deep=False)
    if SETUP_ID in data.data_vars:
        means[SETUP_ID] = _reduced(data[SETUP_ID], "max", ROWS)
    averages = described(xr.Dataset(means | {"realizations": counts}, attrs=data.attrs))

    if LATTICE_ID in data.data_vars:
        label_maps(averages, [LATTICE_ID])
    if "solved_by" in data.data_vars:
        methods = {method for method in data["solved_by"].values.flat if isinstance(method, str) and method}
        averages.attrs["solved_by"] = "+".join(sorted(methods))
    for name in names:
        averages.variables[name].attrs[CHAIN_COUNT] = int(counts.max())
        if f"{name}_error" in means:
            mark_source(averages, name, CHAINS)
        _pass_on_change(data, averages, name)
    seal(averages, MOST_MEANS)
    warn_of(doubts)
    return averages


def _names_to_average(data: "xr.Dataset") -> list[str]:
    """The numeric variables of the chains, without the error bars of others."""
    if ROWS not in data.dims and is_average(data):
        raise InputError(
            "This result is an average over chains already. That of a run on a list of chains has the error bar "
            "over the ensemble as `length_ensemble_error`."
        )
    numeric = [str(name) for name, each in data.items() if each.dtype.kind in "biuf" and ROWS in each.dims]
    error_bars = {f"{name}_error" for name in numeric}
    names = [name for name in numeric if name not in error_bars and name not in _NOT_AVERAGED]
    if not names or not data.sizes[ROWS]:
        raise InputError("A disorder mean needs a list of results, or one with the axis `realization`, as a sweep has.")
    return names


def averaged(result: "xr.Dataset") -> "xr.Dataset":
    """The disorder mean of a result with many chains, and any other result as it is."""
    return disorder_mean(result) if ROWS in result.dims else result


def _pass_on_change(data: "xr.Dataset", averages: "xr.Dataset", name: str) -> None:
    """Let an average, which gets a new seal, say what arithmetic had done to its values."""
    change = change_of(data, name)
    if change:
        averages.variables[name].attrs[ALTERED] = list(change)


def _with_description(array: Any, description: str) -> "xr.DataArray":
    return array.drop_attrs(deep=False).assign_attrs(description=description)


def time_average(result: Results) -> "xr.Dataset":
    """Average the mean length and mass of each chain over the times from 0 to L, the number of sites.

    The average follows the trapezoidal rule, whose error is estimated from the bends of the curve and is part of the
    error bar. Steps of 1 / J nearly always do, and a circuit should have every period. The times need not include 0,
    where the operator itself gives the value, nor L itself.

    Args:
        result: A result whose times reach L, with its attributes, or a list of the results of single chains.

    Returns:
        `length` and `mass`, with their `measured_` and `reference_` forms where the result has them, and with every
        axis but `time`. Each has its `..._error`, of which `..._systematic` is the part from the rule, from any
        mitigation and from typicality's step. `doubtful` and `too_noisy` become whether any time that enters is so.

    Raises:
        InputError: If the times end before L, or are too sparse, in which case the message names times that would do.
            Also if the result lacks its times or its number of sites, if it lacks t = 0 and the value there is not
            known, if it holds a time for several chains or from two analyses of the same shots, or if a list is not
            one ensemble.

    Examples:
        >>> import opspread
        >>> result = opspread.solve(opspread.XXZ([0.9, -0.4, 0.2]), "0:3:13")
        >>> average = opspread.time_average(result)
        >>> print(f"{average.length.item():.3f} ± {average.length_error.item():.3f}")
        1.646 ± 0.001
    """
    data = as_dataset(result)
    has_means = any(name in data.data_vars for name in _AVERAGED_IN_TIME)
    if not has_means or "time" not in data.dims:
        raise InputError(
            "A time average needs `length` or `mass` along the axis `time`. "
            'Give the whole result, or a selection such as result[["length"]].'
        )
    data = make_room(data, [name + suffix for name in _AVERAGED_IN_TIME for suffix in ("_error", "_systematic")])
    doubts: set[str] = set()
    if _may_hide_other_setups(data) and 0 not in data["time"].values:
        data.attrs.pop("operator", None)
    if _may_hide_other_setups(data) and "sites" not in data.coords and "p_length" not in data.data_vars:
        doubts.add(
            "These values do not name their number of sites, and may be joined from several results. All are averaged "
            "up to the L of the first. Keep `setup_id` when you select, or give the sizes as the coordinate `sites`."
        )
    averages = _average_each_size(data, doubts)
    seal(averages)
    warn_of(doubts)
    return averages


def _may_hide_other_setups(data: "xr.Dataset") -> bool:
    """Whether values without a label are of other results than the first, and not just its further times or chains."""
    values = data[next(name for name in _AVERAGED_IN_TIME if name in data.data_vars)]
    reading = read_seal(values)
    if SETUP_ID in data.data_vars or reading.is_combined:
        return False
    other_axes = [axis for axis in values.dims if axis not in ("time", ROWS)]
    is_of_the_ensemble = reading.knows_some or ROWS in values.coords
    return reading.has_strangers and (bool(other_axes) or not is_of_the_ensemble)


def _average_each_size(data: "xr.Dataset", doubts: set[str]) -> "xr.Dataset":
    """The size of a model function's chains may follow any of its parameters, and is 0 where none is finished."""
    import xarray as xr

    if "sites" not in data.coords:
        if "sites" not in data.attrs:
            raise InputError("A time average runs to t = L, but the result does not name its number of `sites`.")
        return _average_one_size(data, int(data.attrs["sites"]), doubts)
    if not data["sites"].dims:
        return _average_one_size(data, int(data["sites"]), doubts)

    if "time" in data["sites"].dims:
        raise InputError("The times are of chains of different sizes. Join those along an axis of their own.")
    axis = data["sites"].dims[0]
    parts = [data.isel({axis: index}) for index in range(data.sizes[axis])]
    averages = [_average_each_size(part, doubts) for part in parts if part["sites"].any()]
    along_the_axis = [] if axis == "sites" else ["sites"]
    joined = xr.concat(averages, axis, data_vars="all", coords=along_the_axis, compat="override")
    if len(averages) < len(parts):
        return joined.reindex({axis: data[axis].values})
    return joined


def _average_one_size(whole: "xr.Dataset", sites: int, doubts: set[str]) -> "xr.Dataset":
    import xarray as xr

    names = [name for name in _AVERAGED_IN_TIME if name in whole.data_vars]
    data = _times_up_to(whole, names[0], sites)
    rule = Trapezoid(np.union1d([0], data["time"]), sites, pace_of(data))
    rule.check_gaps()
    weights = xr.DataArray(rule.weights()[np.searchsorted(rule.times, data["time"])], dims="time")
    shares = {name: copy_shares(data, name) for name in names}

    sums: dict[str, xr.DataArray] = {}
    labels = {}
    for name in names:
        total = _integrate(data, name, rule, weights, shares[name], doubts)
        sums |= total.variables(name)
        if total.label is not None:
            labels[SOURCES[data[f"{name}_error"].attrs[SOURCE]].label] = total.label.drop_attrs(deep=False)
    if "window_error" in data.data_vars:
        sums["window_error"] = (weights * shares[names[0]] * data["window_error"]).sum("time", min_count=1)

    variables = {name: _with_description(each, _describe_average(name)) for name, each in sums.items()}
    flagged = [name for name in names if not name.startswith("reference_")] or names  # No flag is about a reference.
    enters = sum(shares[name] for name in flagged) > 0
    for flag in FLAGS:
        if flag in data.data_vars:
            raised = data[flag].where(enters, False).assign_attrs(data[flag].attrs)
            variables[flag] = _reduced(raised, "max", "time")
    for name, reduction in ((CHAIN_ID, "max"), (SETUP_ID, "max"), ("realizations", "min")):
        if name in data.data_vars:
            variables[name] = _reduced(data[name], reduction, "time")
    averages = described(xr.Dataset(variables | labels, attrs=whole.attrs))
    for name in names:
        _pass_on_marks(data, averages, name)
        _pass_on_change(data, averages, name)
    return averages


def _times_up_to(data: "xr.Dataset", name: str, sites: int) -> "xr.Dataset":
    """The finished times in their order, as far as the first that reaches L."""
    data = data.drop_dims([axis for axis in data.dims if axis not in data[name].dims])
    finished = data.dropna("time", how="all", subset=[name])
    if finished.sizes["time"]:
        data = finished
    data = data.sortby("time")
    times = data["time"].values
    reaching = np.flatnonzero(times >= sites * (1 - 1e-12))
    if not reaching.size:
        raise InputError(f"The average runs to t = L = {sites}, but the times end at {times.max(initial=0):g}.")
    return data.isel(time=times <= times[reaching[0]])


def _integrate(
    data: "xr.Dataset", name: str, rule: Trapezoid, weights: "xr.DataArray", shares: "xr.DataArray", doubts: set[str]
) -> Total:
    """As `sum_over_times`, with the operator's own value at t = 0 if the times lack it, and with the rule's error."""
    import xarray as xr

    total = sum_over_times(data, name, weights * shares, doubts)
    curve, noise = (per_time(each, shares).drop_vars("time") for each in _curve_and_noise(data, name))
    if len(rule.times) > curve.sizes["time"]:
        initial = _initial_value(data, name, rule.end)
        total = total._replace(value=total.value + rule.weights()[0] * initial)
        curve = curve.pad(time=(1, 0), constant_values=initial)
        noise = noise.pad(time=(1, 0), constant_values=0)
    error = xr.apply_ufunc(rule.error, curve, noise, input_core_dims=[["time"], ["time"]])
    rule.check_error(error, total.value)
    return total.with_bias(error)


def _curve_and_noise(data: "xr.Dataset", name: str) -> tuple["xr.DataArray", "xr.DataArray"]:
    """The curve whose bends tell the rule's error, and its shot noise. Shots are best judged by their reference."""
    curve = data[name].astype(float)
    errors = error_parts(data, name)
    if errors is None or errors.source == CHAINS:
        return curve, 0 * curve
    reference = data.data_vars.get("reference_" + name.removeprefix("measured_"))
    if errors.source == SHOTS and reference is not None and reference.notnull().equals(data[name].notnull()):
        return reference, 0 * curve
    return curve, errors.random.fillna(0)


def _initial_value(data: "xr.Dataset", name: str, sites: int) -> float:
    """The mean length or mass of the operator itself, scaled or shifted as the other values were."""
    reading = read_seal(data[name])
    is_unlabelled_stranger = SETUP_ID not in data.data_vars and reading.has_strangers and not reading.knows_some
    factor, shift = change_of(data, name) or (1, 0)
    if "operator" not in data.attrs or np.isnan(factor) or is_unlabelled_stranger:
        raise InputError(
            "The times lack 0, and the value there is not known: the result does not name one operator, or arithmetic "
            "has changed its values. Include the time 0, or take the time average before you join or calculate."
        )
    mean = 0.0
    for string, amplitude in normalised(as_operator(data.attrs["operator"], sites)).items():
        length = string[-1][0] + 1 if string else 0
        mean += amplitude**2 * (length if name.endswith("length") else len(string))
    return factor * mean + shift


def _describe_average(name: str) -> str:
    row = VARIABLES.get(name)
    what = row.description if row else f"Error of {name.rpartition('_')[0]} from the trapezoidal rule"
    return f"{what}, averaged from t = 0 to L"


def _reduced(values: "xr.DataArray", reduction: str, axis: str) -> "xr.DataArray":
    return getattr(values, reduction)(axis, keep_attrs=True) if axis in values.dims else values


def _pass_on_marks(data: "xr.Dataset", averages: "xr.Dataset", name: str) -> None:
    """Let an average say what its variable said of its chains and of the source of its error."""
    if CHAIN_COUNT in data[name].attrs:
        averages.variables[name].attrs[CHAIN_COUNT] = data[name].attrs[CHAIN_COUNT]
    errors = error_parts(data, name)
    if errors and errors.source:
        mark_source(averages, name, errors.source)


def integrated_entanglement(result: Results) -> "xr.DataArray":
    """Sum the operator's second Rényi entropy over all bonds.

    Args:
        result: A solve, a sweep or a disorder mean that holds the observable `renyi2`, or a list of solves.

    Returns:
        The sum, in natural logarithms, as an array named `entanglement` with every axis of `renyi2` but `bond`.
        It is NaN where a sweep is unfinished. If the result has `doubtful`, the array has it as the coordinate
        `entanglement_doubtful`, which `fit_log`, `disorder_mean`, `plot` and `to_csv` report as `doubtful` again.
        A disorder mean also gives the coordinate `entanglement_error`, with the errors of the bonds added in full.

    Raises:
        InputError: If the result does not hold `renyi2`, as that of a run never does, or if a list is not one ensemble.

    Examples:
        >>> import opspread
        >>> result = opspread.solve(opspread.XXZ([0.9, -0.4, 0.2]), [1, 2], observables="renyi2")
        >>> opspread.integrated_entanglement(result).values.round(3).tolist()
        [0.839, 1.996]
    """
    data = as_dataset(result)
    if not _has_bonds(data):
        raise InputError(
            'Integrated entanglement needs the observable "renyi2" along the axis `bond`. '
            "Ask `solve` or a sweep for it in `observables`. Shots do not give it."
        )
    data = with_entanglement(data)
    data = data[[name for name in ("entanglement", "entanglement_error", *FLAGS) if name in data.data_vars]].copy()
    seal(data, MOST_MEANS if is_average(data) else MOST_VALUES)
    companions = {coordinate: data[name].variable for coordinate, name in COMPANIONS.items() if name in data.data_vars}
    return data["entanglement"].assign_coords(companions)


def _has_bonds(data: "xr.Dataset") -> bool:
    return "renyi2" in data.data_vars and "bond" in data["renyi2"].dims


def with_entanglement(data: "xr.Dataset") -> "xr.Dataset":
    """The result with `entanglement` and any error bar of that, if it holds the entropies of the bonds."""
    if not _has_bonds(data):
        return data
    data = make_room(data, ["entanglement", "entanglement_error"])
    description = VARIABLES["entanglement"].description
    summed = data["renyi2"].sum("bond", min_count=int(data.sizes["bond"] > 0))
    sums = data.assign(entanglement=_with_description(summed, description))
    if "renyi2_error" in data.data_vars:
        error = data["renyi2_error"].sum("bond", min_count=1)
        sums["entanglement_error"] = _with_description(error, f"{description}: its error bar")
    marks = {key: value for key, value in data["renyi2"].attrs.items() if key in (SOURCE, CHAIN_COUNT)}
    for name in {"entanglement", "entanglement_error"} & set(sums.data_vars):
        sums.variables[name].attrs.update(marks)
    return sums
