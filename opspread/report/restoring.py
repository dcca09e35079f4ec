"""Make the flags, error bars and settings of a result true again, after whatever a user has done with it.

A selection drops variables, a join keeps the attributes of its first part, and arithmetic acts on flags and error bars
as if they were values. The labels and the seals show which of these has happened. Every function and figure takes its
results through `restore`, and can then trust what it finds.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.origins import (
    CHAIN_ID,
    LABELS,
    MAPS,
    SETUP_ID,
    SHOTS,
    STATES,
    STATES_ID,
    is_label,
    map_label,
    nearest_labels,
    setup_label,
    setup_of,
    sites_in,
    source_of,
)
from opspread.model.results import fill_unsampled_bars
from opspread.model.seals import (
    ALTERED,
    BIAS,
    HAS_BIAS,
    SEAL,
    UNKNOWN_CHANGE,
    WAS_SEALED,
    Reading,
    flagged_from,
    has_flag,
    quantities,
    read_seal,
)
from opspread.model.variables import AXES, FLAGS

if TYPE_CHECKING:
    import xarray as xr

EXACT_METHODS = {"ed", "free_fermions", "lbits", "clifford"}
SAMPLES_STATES = "typicality"

_COUNTS = ("realizations", "shots")
_BARS = ("_error", "_systematic", "_ensemble_error")
_LOST_BARS = (
    "Arithmetic has changed these values in a way that their error bars cannot follow, so those are NaN. Do it on the "
    "values of each chain before you average, or on the outcomes, whose errors you can add in quadrature."
)
_LOST_BIAS = (
    "Arithmetic has changed the bias of mitigation or of the time step along with the values, so the error bars may "
    "hold too little of it. Average each result first, and add their `..._systematic`."
)
_UNKNOWN_BIAS = (
    "These error bars hold a bias, but no longer say how much, so all of each is taken for bias, which may give too "
    "large a bar. Keep `..._systematic` when you select."
)


def restore(result: "xr.Dataset", doubts: set[str]) -> "xr.Dataset":
    """A copy of the result that can be trusted. What the user must be told is added to `doubts`."""
    data = result.copy()
    fill_unsampled_bars(data)
    readings = {name: read_seal(data.variables[name]) for name in quantities(data)}
    main = readings.get("length", next(iter(readings.values()), None))
    if main is None:
        return data

    is_garbled = False
    if _shows_arithmetic(data):
        factor = main.factor if main.is_moved else _common_factor(data)
        is_garbled = factor is None
        if not is_garbled:
            _undo_arithmetic(data, factor, main.shift)
        for name, reading in readings.items():
            if not reading.is_moved:
                _record_change(data.variables[name], factor, main.shift)
    for name, reading in readings.items():
        if reading.is_combined:
            data.variables[name].attrs[ALTERED] = UNKNOWN_CHANGE
        if f"{name}_error" in data.data_vars:
            _restore_error(data, name, reading, doubts, is_garbled=is_garbled)
    for flag in FLAGS:
        if is_garbled or flag not in data.variables:
            _restore_flag(data, flag, readings, doubts)
    if is_garbled:
        data = data.drop_vars([SETUP_ID, "realizations"], errors="ignore")
    for label, names in MAPS.items():
        if has_foreign_map(data, label):
            data.attrs = {name: value for name, value in data.attrs.items() if name not in names}
    names_its_size = "sites" in data.attrs or "sites" in data.coords
    if not (main.knows_all and names_its_size):
        data = _restore_settings(data, main)
    return data


def has_foreign_map(data: "xr.Dataset", label: str) -> bool:
    """Whether some values lie on another packing or lattice than the attributes say, as after a join.

    Values without a label are of a result that had no map. A label that arithmetic has changed says nothing.
    """
    if label not in data.data_vars:
        return False
    labels = data[label]
    is_another = is_label(labels.values) & (labels.values != map_label(data.attrs, label))
    beside = [each for name, each in data.items() if name not in LABELS and set(labels.dims) <= set(each.dims)]
    lacks_one = any((labels.isnull() & each.notnull()).any() for each in beside if each.dtype.kind == "f")
    return bool(is_another.any()) or lacks_one


def _shows_arithmetic(data: "xr.Dataset") -> bool:
    """Whether arithmetic has acted on the whole dataset, and so on variables that it should have left alone."""
    for flag in FLAGS:
        if flag in data.data_vars and not _are_shares(data.variables[flag].values):
            return True
    if SETUP_ID not in data.data_vars:
        return "realizations" in data.data_vars and _has_impossible_counts(data)
    labels = data.variables[SETUP_ID].values
    labels = labels[~np.isnan(labels)]
    is_valid = is_label(labels) & (labels > 0)
    return labels.size > 0 and not (is_valid.any() and is_valid[labels != 0].all())  # `fillna` may have left zeros.


def _are_shares(values: Floats) -> bool:
    return not ((values < 0) | (values > 1 + 1e-9)).any()


def _has_impossible_counts(data: "xr.Dataset") -> bool:
    return "length" in data.data_vars and bool(((data["realizations"] <= 0) & data["length"].notnull()).any())


def _record_change(variable: "xr.Variable", factor: Any, shift: float) -> None:
    """Note a change that the variable's seal does not show. One that is known takes the place of that seal."""
    factors = np.array([]) if factor is None else np.ravel(factor)
    factors = factors[~np.isnan(factors)]
    is_known = factors.size > 0 and np.allclose(factors, factors[0], rtol=1e-12, atol=0)
    if is_known and ALTERED not in variable.attrs:
        kept = {name: value for name, value in variable.attrs.items() if name not in (SEAL, WAS_SEALED)}
        variable.attrs = kept | {ALTERED: (float(factors[0]), shift)}
    else:
        variable.attrs[ALTERED] = UNKNOWN_CHANGE


def _undo_arithmetic(data: "xr.Dataset", factor: Any, shift: float) -> None:
    """Give the flags, counts and labels of a scaled or shifted result their values back, and its bars their size."""
    for name in map(str, list(data.data_vars)):
        attrs = data.variables[name].attrs
        if name in (*FLAGS, *_COUNTS):
            values = ((data[name] - shift) / factor).round(6)
        elif name in LABELS:
            values = (data[name] - shift) / factor
            values = values.copy(data=nearest_labels(values.values))
        elif name.endswith(_BARS):
            values = abs(data[name] - shift)
        else:
            continue
        data[name] = (values.dims, values.values, attrs)


def _common_factor(data: "xr.Dataset") -> Any:
    """What the label of the setup was multiplied by, if a count or the chain's label bears that out, and else None."""
    original = setup_of(data)
    witnesses = [name for name in (*_COUNTS, CHAIN_ID) if name in data.data_vars]
    if SETUP_ID not in data.data_vars or original is None or not witnesses:
        return None
    factor = data[SETUP_ID] / original
    could_be_a_shift_or_a_ratio = (abs(factor - 1) < 1e-10) | (abs(factor) < 1e-9)
    if could_be_a_shift_or_a_ratio.all() or (factor == 0).any():
        return None
    undone = (data[witnesses[0]] / factor).values
    undone = undone[np.isfinite(undone)]
    if witnesses[0] == CHAIN_ID:
        return factor if is_label(nearest_labels(undone)).all() else None
    are_counts = np.allclose(undone, undone.round(), rtol=1e-6, atol=0) and (undone >= 0).all()
    return factor if are_counts else None


def _restore_error(data: "xr.Dataset", name: str, values: Reading, doubts: set[str], *, is_garbled: bool) -> None:
    error = data.variables[f"{name}_error"]
    if not np.nan_to_num(error.values).any():
        return
    errors = read_seal(error)
    is_coordinate = name == "entanglement"  # Its error bar was a coordinate, which takes no part in arithmetic.
    has_changed = values.is_combined or (values.has_strangers and not values.knows_some)
    is_left_behind = is_coordinate and has_changed and errors.knows_some and not errors.is_moved
    is_unusable = is_garbled or errors.is_combined or bool((error.values < 0).any())
    if is_left_behind or (is_unusable and not errors.knows_all):
        _give_up_error(data, name, doubts)
        return

    factor = abs(values.factor if errors.factor == 1 else errors.factor)
    is_moved = errors.knows_all and (factor != 1 or errors.is_moved)
    if is_moved:
        data[f"{name}_error"] = error = error.copy(data=factor * errors.sealed)
    if is_moved and errors.is_intact and f"{name}_ensemble_error" in data.data_vars:
        data[f"{name}_ensemble_error"] = factor * data.variables[f"{name}_ensemble_error"]
    if HAS_BIAS in error.attrs and (is_moved or f"{name}_systematic" not in data.variables):
        bias = factor * errors.beside(BIAS)
        is_unknown = np.isnan(bias) & (error.values > 0)
        if is_unknown.any() and source_of(error) in (SHOTS, STATES):
            doubts.add(_UNKNOWN_BIAS)
        data[f"{name}_systematic"] = (error.dims, np.where(is_unknown, error.values, bias))


def _give_up_error(data: "xr.Dataset", name: str, doubts: set[str]) -> None:
    """The spread of many chains will still give their mean its error, all but the bias."""
    error = data.variables[f"{name}_error"]
    has_chains = "realization" in error.dims
    if not has_chains:
        doubts.add(_LOST_BARS)
    elif HAS_BIAS in error.attrs and ("too_noisy" in data.data_vars or f"{name}_systematic" not in data.data_vars):
        doubts.add(_LOST_BIAS)
    for part in _BARS:
        if name + part in data.data_vars:
            bar = data.variables[name + part]
            is_kept = has_chains and part == "_systematic"
            data[name + part] = bar.copy(data=np.abs(bar.values) if is_kept else np.full(bar.shape, np.nan))


def _restore_flag(data: "xr.Dataset", flag: str, readings: dict[str, Reading], doubts: set[str]) -> None:
    """Take a flag from the seals. Where they do not know a value, it is raised from the first time that had it."""
    had_the_flag = [name for name in readings if has_flag(flag) in data.variables[name].attrs]
    marked = [name for name in had_the_flag if data.variables[name].attrs[has_flag(flag)]]
    if not marked:
        is_a_join = any(readings[name].has_strangers and readings[name].knows_some for name in had_the_flag)
        if flag in data.data_vars:
            data[flag] = (abs(data[flag]) > 0).astype(float).where(data[flag].notnull())
        elif is_a_join:
            doubts.add(
                f"These results were joined without `{flag}`. The first had no such mark, but it is not known whether "
                f"the others had. Keep `{flag}` when you select, or select after you join."
            )
        return
    with_lists = [name for name in marked if readings[name].has_list]
    name = "length" if "length" in marked else (with_lists or marked)[0]
    values = data[name]
    known = values.copy(data=readings[name].beside(flag)).drop_attrs(deep=False)
    may_be_raised = values.notnull()
    if "time" in values.coords:
        may_be_raised = may_be_raised & (values["time"] >= values.attrs.get(flagged_from(flag), -np.inf))
    if (known.isnull() & may_be_raised).any():
        doubts.add(
            f"Some of these values were marked `{flag}`, and it is no longer known which, so all that may have been "
            f"are marked now. Keep `{flag}` when you select, and leave it out of any arithmetic."
        )
    raised = known.fillna(may_be_raised.astype(float)).where(values.notnull())
    data[flag] = raised.max([axis for axis in raised.dims if axis in AXES]).variable


def _restore_settings(data: "xr.Dataset", main: Reading) -> "xr.Dataset":
    """Correct or drop the attributes that may speak of the first part of a join alone."""
    if main.has_strangers:
        data.attrs.pop("verdict", None)
        if SETUP_ID not in data.data_vars or _contradicts_its_method(data):
            data.attrs = {name: value for name, value in data.attrs.items() if name not in ("method", "solved_by")}
    if SETUP_ID not in data.data_vars:
        return _with_sites(data, _extent_of_histogram(data)) if main.has_strangers else data
    labels = data[SETUP_ID].where(data[SETUP_ID] > 0)
    distinct = np.unique(labels.values[labels.notnull().values])
    operator = data.attrs.get("operator", "")
    if any(label != setup_label(int(sites_in(label)), operator) for label in distinct):
        data.attrs.pop("operator", None)
    return _with_sites(data, sites_in(labels))


def _extent_of_histogram(data: "xr.Dataset") -> "xr.DataArray | None":
    """The largest length that P(l) has a bin for, unless the user may have cut its axis short."""
    if "p_length" not in data.data_vars or "l" not in data["p_length"].dims or "l" not in data.coords:
        return None
    if data["l"].values.max(initial=0) < data.attrs.get("sites", np.inf):
        return None
    return data["l"].where(data["p_length"].notnull()).max("l")


def _with_sites(data: "xr.Dataset", sites: "xr.DataArray | None") -> "xr.Dataset":
    """Name the size in an attribute, or in a coordinate along the axes on which it changes."""
    if sites is None or "sites" in data.coords or sites.isnull().all():
        return data
    for axis in map(str, sites.dims):
        if not (sites.max(axis) > sites.min(axis)).any():
            sites = sites.max(axis)
    if not sites.dims:
        return data.assign_attrs(sites=int(sites))
    data.attrs.pop("sites", None)
    return data.assign_coords(sites=(sites.dims, sites.fillna(0).values.astype(int)))


def _contradicts_its_method(data: "xr.Dataset") -> bool:
    if "length" not in data.data_vars:
        return False
    recorded = "+".join(np.ravel(data.attrs.get("solved_by", data.attrs.get("method", ""))))
    named = set(recorded.split("+"))
    return _contradicts_its_states(data, named) or _contradicts_its_truncation(data, named)


def _contradicts_its_states(data: "xr.Dataset", named: set[str]) -> bool:
    """Only typicality has random states."""
    if STATES_ID not in data.data_vars:
        return False
    is_sampled = data[STATES_ID] > 0
    if SAMPLES_STATES not in named:
        return bool(is_sampled.any())
    return named == {SAMPLES_STATES} and bool((data["length"].notnull() & ~is_sampled).any())


def _contradicts_its_truncation(data: "xr.Dataset", named: set[str]) -> bool:
    """Only the methods that are not exact give a discarded weight."""
    if "discarded_weight" not in data.data_vars:
        return False
    is_truncated = data["discarded_weight"].notnull()
    if named <= EXACT_METHODS:
        return bool(is_truncated.any())
    return bool((data["length"].notnull() & ~is_truncated).any())
