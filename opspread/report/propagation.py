"""The error bars of weighted sums, whose terms may share their shots, their random states or their chains."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.origins import CHAINS, SHOTS, SHOTS_ID, STATES, STATES_ID, Source, is_label, source_of
from opspread.model.seals import read_seal

if TYPE_CHECKING:
    import xarray as xr

_ROUNDING = 1e-6  # A part below this share of its error bar is what rounding left of a subtraction.


class ErrorParts(NamedTuple):
    """A variable's error bar, taken apart."""

    random: "xr.DataArray"
    bias: "xr.DataArray"
    labels: "xr.DataArray"  # Points with equal labels share their random error. NaN may share it with any.
    source: Source | None  # None where the result does not say

    @property
    def is_in_doubt(self) -> "xr.DataArray":
        """The points of which it is not known what their error shares with others."""
        is_shared_by_all = self.source is not None and self.source.label is None
        return self.labels.isnull() & (self.random > 0) & (not is_shared_by_all)

    @property
    def label_name(self) -> str:
        """The variable that would settle such a doubt."""
        return self.source.label if self.source and self.source.label else SHOTS_ID


def error_parts(data: "xr.Dataset", name: str) -> ErrorParts | None:
    """The parts of the error of a variable, or None if it has no error bar."""
    if f"{name}_error" not in data.data_vars:
        return None
    whole = data[f"{name}_error"]
    counts = [data[count] for count in ("shots", "realizations") if count in data.data_vars]
    if counts and whole.isnull().any():  # A solve that was joined with shots or with a mean has no error.
        is_solved = data[name].notnull() & (sum(count.notnull() for count in counts) == 0)
        whole = whole.where(~(is_solved & whole.isnull()), 0).assign_attrs(whole.attrs)
    bias = data.data_vars.get(f"{name}_systematic", 0 * whole).fillna(0)
    source = source_of(whole)
    if source is None and "realizations" in data.data_vars:  # Earlier releases did not mark their means.
        source = CHAINS
    labels = _labels(data, whole, source)
    joins_runs_and_solves = {SHOTS_ID, STATES_ID} <= set(data.data_vars) and "measured_length" not in data
    if joins_runs_and_solves and source in (SHOTS, STATES) and not name.startswith("measured_"):
        labels = labels.fillna(valid_labels(data[SHOTS_ID])).fillna(valid_labels(data[STATES_ID]))
    return ErrorParts(remainder(whole, bias), bias, labels, source)


def _labels(data: "xr.Dataset", error: "xr.DataArray", source: Source | None) -> "xr.DataArray":
    if source is None or source.label is None:
        return error.copy(data=np.full(error.shape, np.nan))
    labels = error.copy(data=own_labels(error, source.label))
    if source.label in data.data_vars:
        return valid_labels(data[source.label]).fillna(labels)
    return labels


def own_labels(error: "xr.DataArray", label: str) -> Floats:
    """The labels of this name that the seal of an error bar holds, with NaN for any value that it does not know."""
    labels = read_seal(error).beside(label)
    return np.where(is_label(labels), labels, np.nan)


def valid_labels(labels: "xr.DataArray") -> "xr.DataArray":
    """The labels, with NaN for those that arithmetic has changed."""
    return labels.copy(data=np.where(is_label(labels.values), labels.values, np.nan))


def sum_in_groups(terms: "xr.DataArray", groups: "xr.DataArray", axis: str) -> "xr.DataArray":
    """For each term, the sum of the terms along `axis` that are in its group, itself included."""
    import xarray as xr

    terms, groups = xr.broadcast(terms.fillna(0), groups.fillna(0))
    return xr.apply_ufunc(_sum_in_groups, terms, groups, input_core_dims=[[axis], [axis]], output_core_dims=[[axis]])


def _sum_in_groups(terms: Floats, groups: Floats) -> Floats:
    order = np.argsort(groups, axis=-1)
    in_order = np.take_along_axis(groups, order, axis=-1)
    starts_a_group = np.diff(in_order, axis=-1, prepend=np.nan) != 0
    numbers = np.empty(groups.shape, int)  # Each group of each row gets a number of its own.
    np.put_along_axis(numbers, order, np.cumsum(starts_a_group).reshape(groups.shape), axis=-1)
    sums = np.bincount(numbers.ravel(), terms.ravel())
    return sums[numbers].astype(float)


def add_errors(errors: "xr.DataArray", labels: "xr.DataArray", axis: str) -> "xr.DataArray":
    """The error of a sum: in full among terms of one label, in quadrature between labels, and in full without one."""
    labelled = errors.where(labels.notnull(), 0)
    variance = (labelled * sum_in_groups(labelled, labels, axis)).sum(axis, skipna=False)
    return variance**0.5 + errors.where(labels.isnull(), 0).sum(axis, skipna=False)


class Total(NamedTuple):
    """A weighted sum, with those of its error bars that its terms have."""

    value: "xr.DataArray"
    error: "xr.DataArray | None" = None
    systematic: "xr.DataArray | None" = None
    ensemble_error: "xr.DataArray | None" = None
    label: "xr.DataArray | None" = None  # Sums with equal labels share their random error.

    def variables(self, name: str) -> dict[str, "xr.DataArray"]:
        """The sum and its error bars, under the names that a result gives them."""
        errors = {"error": self.error, "systematic": self.systematic, "ensemble_error": self.ensemble_error}
        return {name: self.value} | {f"{name}_{part}": each for part, each in errors.items() if each is not None}

    def with_bias(self, bias: "xr.DataArray") -> "Total":
        """Add an error that does not average out."""
        return self._replace(
            error=in_quadrature(bias, self.error),
            systematic=in_quadrature(bias, self.systematic),
            ensemble_error=None if self.ensemble_error is None else in_quadrature(bias, self.ensemble_error),
        )


def in_quadrature(error: "xr.DataArray", other: "xr.DataArray | None") -> "xr.DataArray":
    return error if other is None else (error**2 + other**2) ** 0.5


def remainder(whole: "xr.DataArray", part: "xr.DataArray") -> "xr.DataArray":
    """What is left of an error bar without a part that was added in quadrature."""
    rest = (whole**2 - part**2).clip(0) ** 0.5
    return rest.where((rest > _ROUNDING * whole) | whole.isnull(), 0)


def sum_over_times(data: "xr.Dataset", name: str, weights: "xr.DataArray", doubts: set[str]) -> Total:
    """Σ weights × data[name]. What the user must be told is added to `doubts`.

    The bias of mitigation or of a time step, and the choice of chains, act on all times together in a way that is not
    known, so they add with their full size.
    """

    def weighted(values: "xr.DataArray") -> "xr.DataArray":
        return (values * weights).where(weights != 0, 0)

    def in_full(errors: "xr.DataArray") -> "xr.DataArray":
        return abs(weighted(errors)).sum("time", skipna=False)

    value = weighted(data[name]).sum("time", skipna=False)
    parts = error_parts(data, name)
    if parts is None:
        return Total(value)

    is_in_doubt = parts.is_in_doubt & (weights != 0)
    if is_in_doubt.any():
        doubts.add(
            "The result does not say which of its times share their errors, so these are added in full, which may "
            f"give too large a bar. Keep `{parts.label_name}` when you select, and open stored results with `load`."
        )
    random = add_errors(abs(weighted(parts.random)), parts.labels, "time")
    bias = in_full(parts.bias)
    error = in_quadrature(random, bias)
    total = Total(value, error)
    if f"{name}_systematic" in data.data_vars:
        total = total._replace(systematic=bias.where(value.notnull()))
    if f"{name}_ensemble_error" in data.data_vars:
        choice = remainder(data[f"{name}_ensemble_error"], data[f"{name}_error"])
        total = total._replace(ensemble_error=in_quadrature(error, in_full(choice)))
    if parts.source and parts.source.label:  # Sums over the same shots or states have the same smallest label.
        total = total._replace(label=parts.labels.min("time").where(~is_in_doubt.any("time")))
    return total
