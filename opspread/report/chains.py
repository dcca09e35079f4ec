"""The mean over the axis `realization`, in which a chain that comes again brings nothing new."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.base.errors import InputError
from opspread.model.origins import CHAIN_COUNT, CHAIN_ID, CHAINS, LABELS, OF_STATES, SETUP_ID, SHOTS, SOURCE
from opspread.model.seals import read_seal
from opspread.model.variables import AXES
from opspread.report.propagation import ErrorParts, Total, add_errors, sum_in_groups, valid_labels

if TYPE_CHECKING:
    import xarray as xr

ROWS = "realization"

_ENTRIES = "all values"  # an axis whose name no parameter can have
_DIGITS = 11  # Two exact solves of one chain agree to so many decimals.
_CLIFFORD_GRID = 2**12  # Different Clifford circuits often give equal values, which are multiples of 1 over this.
_NEGLIGIBLE = 1e-6  # of a variance


class Chains(NamedTuple):
    """Which rows of a result are of one chain."""

    numbers: "xr.DataArray"  # equal for the rows of one chain
    draws: "xr.DataArray"  # equal for the rows that are copies of one draw from a seed
    repeat: bool
    sizes: "xr.DataArray | None" = None  # the number of chains in each row, if the rows are means

    def _chains_in_rows(self, values: "xr.DataArray") -> "xr.DataArray":
        """For each row, the number of chains behind its value."""
        present = values.notnull().astype(float)
        if self.sizes is None:
            return present
        return present * self.sizes.min([axis for axis in self.sizes.dims if axis not in values.dims]).fillna(0)

    def sum_by_chain(self, terms: "xr.DataArray") -> "xr.DataArray":
        """For each row, the sum over the rows of its chain."""
        return sum_in_groups(terms, self.numbers, ROWS) if self.repeat else terms

    def count_in(self, values: "xr.DataArray") -> "xr.DataArray":
        """The number of different chains that have a value."""
        present = values.notnull().astype(float)
        return (self._chains_in_rows(values) / self.sum_by_chain(present).clip(1)).sum(ROWS).round().astype(int)

    def weights(self, values: "xr.DataArray") -> "xr.DataArray":
        """The share of each row in the mean.

        The copies of one draw count once. A chain that was given twice by hand keeps both shares, as it may have been
        drawn twice from a discrete ensemble, whose mean would otherwise be biased.
        """
        weights = self._chains_in_rows(values)
        if self.repeat:
            weights = weights / sum_in_groups(values.notnull().astype(float), self.draws, ROWS).clip(1)
        total = weights.sum(ROWS)
        return weights / total.where(total > 0)


def mean_over_chains(values: "xr.DataArray", chains: Chains, errors: ErrorParts | None, doubts: set[str]) -> Total:
    """The mean and its error, which is NaN for one chain. What the user must be told is added to `doubts`.

    The spread of the chains holds whatever errors are their own. It shows neither their bias nor shared noise.
    """
    weights = chains.weights(values)
    mean = (weights * values).sum(ROWS, min_count=1)
    deviations = (weights * (values - mean)).fillna(0)
    scatter = (deviations * chains.sum_by_chain(deviations)).sum(ROWS).clip(0)
    freedom = 1 - (weights * chains.sum_by_chain(weights)).sum(ROWS)  # (n − 1) / n for n chains of equal weight
    variance = scatter / freedom.where((freedom > _NEGLIGIBLE) & mean.notnull())
    if errors is None:
        return Total(mean, variance**0.5)
    terms = (weights * errors.random).fillna(0)
    own = (terms * chains.sum_by_chain(terms)).sum(ROWS)  # the variance from the rows' bars, if they share nothing
    if chains.sizes is not None:  # A few means may agree by chance, far better than their own errors.
        variance = own.where(own > variance.fillna(0), variance)
    elif errors.source in OF_STATES:  # So may chains with little or no disorder.
        variance = own.where(own > variance, variance)
    bias = (weights * errors.bias).sum(ROWS, min_count=1)
    shared = _shared_variance(errors, terms, own, doubts)
    return Total(mean, (variance + bias**2 + shared) ** 0.5, systematic=bias)


def _shared_variance(
    errors: ErrorParts, terms: "xr.DataArray", apart: "xr.DataArray", doubts: set[str]
) -> "xr.DataArray":
    """What the random errors `terms` add to the variance `apart`, as far as different chains have them in common."""
    shared = add_errors(terms, errors.labels, ROWS) ** 2 - apart
    shared = shared.where(shared > _NEGLIGIBLE * apart, 0)
    if not shared.any():
        return shared
    if errors.source == CHAINS:
        doubts.add(
            "The realizations are averages themselves, and may have chains in common, so their errors are added in "
            "full. For a tighter bar, join the chains before you average them."
        )
    elif (errors.is_in_doubt & (terms > 0)).any():
        noise = "random error" if errors.source in OF_STATES else "shot noise"
        doubts.add(
            f"The result does not say whether its chains share their {noise}, so that is added in full, which may "
            f"give too large a bar. Keep `{errors.label_name}` when you select, and open stored results with `load`."
        )
    elif errors.source == SHOTS:
        doubts.add(
            "Some chains share their shot noise, as the runs of earlier releases do if they have one seed. That noise "
            "does not average out, and is added to the bar. Run them again for a smaller one."
        )
    return shared


def tell_chains_apart(data: "xr.Dataset", doubts: set[str]) -> Chains:
    """Find the rows that repeat a chain: by their labels and, where those do not settle it, by their values."""
    import xarray as xr

    _check_one_setup(data)
    sizes = _sizes_of_batches(data)
    signature = _signature(data)
    labels = xr.DataArray(np.full(data.sizes[ROWS], np.nan), dims=ROWS)
    if CHAIN_ID in data.data_vars:
        labels = valid_labels(data[CHAIN_ID]).reset_coords(drop=True) + xr.zeros_like(labels)
        labels = labels.max("time") if "time" in labels.dims else labels
    # A model function may return one chain for several draws. Built-in models never do.
    is_sweep = "tasks" in data.attrs
    numbers, draws = xr.apply_ufunc(
        _group_rows,
        labels,
        signature,
        is_sweep | _has_zero_disorder(data),
        kwargs={"trust_draws": not _has_model_function(data)},
        input_core_dims=[[ROWS], [ROWS, _ENTRIES], []],
        output_core_dims=[[ROWS], [ROWS]],
        vectorize=True,
        output_dtypes=[int, int],
    )
    positions = xr.DataArray(np.arange(data.sizes[ROWS]), dims=ROWS)
    repeats = int((numbers != positions).sum(ROWS).max())
    if repeats:
        doubts.add(
            f"{repeats} of the {positions.size} realizations repeat a chain. They tell nothing new about the ensemble, "
            "so `realizations` and the error bars count only the different chains."
        )
    is_measured = any(each.attrs.get(SOURCE) == SHOTS.name for each in data.data_vars.values())
    is_recognisable = is_sweep or "reference_length" in data.data_vars or labels.notnull().all()
    if is_measured and not is_recognisable:
        doubts.add(
            "These runs no longer name their chains, so the bar holds only if the chains all differ and have their own "
            "shots. Give the whole results, or keep `chain_id`, `shots_id` and the error bars when you select."
        )
    return Chains(numbers, draws, repeat=repeats > 0, sizes=sizes)


def _check_one_setup(data: "xr.Dataset") -> None:
    """Refuse rows that differ in their size or operator. Only a model function may draw the size of its chains."""
    if SETUP_ID not in data.data_vars or ROWS not in data[SETUP_ID].dims or _has_model_function(data):
        return
    labels = valid_labels(data[SETUP_ID])
    if (labels.max(ROWS) > labels.min(ROWS)).any():
        raise InputError(
            "The realizations differ in their number of sites or in their operator, so they are no ensemble. "
            "Join them along an axis of another name, or average each kind apart."
        )


def _has_model_function(data: "xr.Dataset") -> bool:
    return "tasks" in data.attrs and data.attrs.get("model") not in ("xxz", "lbit")


def _sizes_of_batches(data: "xr.Dataset") -> "xr.DataArray | None":
    """The number of chains in each row, or None if the rows are single chains. Rows of unknown weight are refused."""
    by_row = {str(name): each for name, each in data.data_vars.items() if ROWS in each.dims}
    if "realizations" in by_row:
        sizes = by_row["realizations"]
        values = by_row.get("length", sizes)
        if not (sizes.isnull() & values.notnull()).any():
            return sizes
    if "realizations" in by_row or any(_holds_averages(name, each) for name, each in by_row.items()):
        raise InputError(
            "Some realizations are averages over chains already, and not all say over how many, so they cannot be "
            "weighted. Join the chains before you average them, or run them as one list. Whole disorder means, "
            "with their `realizations`, can be joined too."
        )
    return None


def _holds_averages(name: str, values: "xr.DataArray") -> bool:
    """Values of single chains get the marks of a mean too if it is subtracted from them, but its seal knows none."""
    is_marked = values.attrs.get(CHAIN_COUNT, 1) > 1 or values.attrs.get(SOURCE) == CHAINS.name
    if not is_marked:
        return False
    return bool(values.notnull().any()) if name.endswith("_error") else read_seal(values).knows_some


def _has_zero_disorder(data: "xr.Dataset") -> "xr.DataArray | bool":
    """Where the result says that its chains were drawn with W = 0."""
    if "disorder" in data.coords and ROWS not in data["disorder"].dims:
        return (data["disorder"] == 0).reset_coords(drop=True)
    return np.array_equal(data.attrs.get("disorder", np.nan), 0)


def _signature(data: "xr.Dataset") -> "xr.DataArray":
    """The values by which a chain is known again, along one axis. Exact ones serve best."""
    import xarray as xr

    numeric = [name for name, each in data.items() if each.dtype.kind in "biuf" and ROWS in each.dims]
    name = next(name for name in ("length", *numeric) if name in numeric and name not in LABELS)
    values = data[name]
    if "reference_length" in numeric and name == "length":
        values = data["reference_length"].fillna(values)
    inner = [axis for axis in values.dims if axis == "time" or axis in AXES]
    outer = [axis for axis in values.dims if axis not in inner]
    table = values.transpose(*outer, *inner).values.astype(float)
    return xr.DataArray(table.reshape(*table.shape[: len(outer)], -1), dims=[*outer, _ENTRIES])


def _group_rows(labels: Floats, values: Floats, may_be_clean: bool, *, trust_draws: bool) -> tuple[Ints, Ints]:
    """For each row, the first row of its chain, and the first row of its draw.

    With `may_be_clean`, rows that are all alike are taken for draws from an ensemble without disorder.
    """
    positions = np.arange(len(labels))
    chains = _first_equal(labels.tolist())  # NaN equals nothing
    draws = np.where(labels > 0, chains, positions)
    are_of_one_kind = (labels < 0).all() or (trust_draws and (labels > 0).all())
    if are_of_one_kind:
        return chains, draws

    is_telling = (np.abs(values - np.round(values * _CLIFFORD_GRID) / _CLIFFORD_GRID) > 1e-9).any(axis=1)
    keys = [row.tobytes() for row in np.nan_to_num(values).round(_DIGITS) + 0.0]
    twins = np.where(is_telling, _first_equal(keys), positions)
    has_no_disorder = may_be_clean and len(set(twins[is_telling])) == 1  # Its mean is exact, whatever the count.
    if has_no_disorder:
        return chains, draws
    for row in np.flatnonzero(twins != positions):
        first, second = sorted((chains[row], chains[twins[row]]))
        chains[chains == second] = first
    return chains, draws


def _first_equal(keys: list[Any]) -> Ints:
    """For each key, the position of the first that equals it."""
    first: dict[Any, int] = {}
    return np.array([first.setdefault(key, position) for position, key in enumerate(keys)])
