"""Seals, by which a variable tells whether its values are still those that opspread gave it.

A seal is an attribute of the variable, so it survives any selection. It lists the values, each beside what other
variables said of it. xarray gives a join the seal of its first part, keeps a seal through arithmetic with a number,
and drops it when two different ones meet. So a seal is believed only for the values that it lists.
"""

import base64
import binascii
import zlib
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.model.origins import LABELS, SETUP_ID, source_of
from opspread.model.variables import AXES, FLAGS

if TYPE_CHECKING:
    import xarray as xr

SEAL = "seal"
WAS_SEALED = "sealed"  # All variables agree in this attribute, so it outlasts the seal.
HAS_BIAS = "has_systematic"
ALTERED = "altered"  # the factor and the shift of a user's arithmetic before the sealing; NaN for any other kind
UNKNOWN_CHANGE = (np.nan, np.nan)
BIAS = "systematic"
MOST_VALUES = 2500  # A policy: the seal of a sweep stays small.
MOST_MEANS = 25_000  # The error bars of a mean rely on their seal, where those of a sweep follow from its chains.

_VALUES = "values"
_RANGE = "range"  # all that the seal of a long variable holds
_ROUNDING = 1e-13
_PARTS = ("_error", "_systematic")


def has_flag(flag: str) -> str:
    """The attribute that is 1 if some point of a variable has this flag, and 0 if its method could have set it."""
    return f"has_{flag}"


def flagged_from(flag: str) -> str:
    """The attribute that holds the first time with this flag."""
    return f"{flag}_from"


def quantities(data: "xr.Dataset") -> list[str]:
    """The names of the variables of real numbers that are neither labels, flags nor parts of an error bar."""
    names = [str(name) for name in data.data_vars if data.variables[name].dtype.kind == "f"]
    return [name for name in names if name not in (*LABELS, *FLAGS) and not name.endswith(_PARTS)]


def seal(data: "xr.Dataset", most: int = MOST_VALUES) -> None:
    """Seal the quantities of a result and their error bars, in place. A seal lists at most `most` values."""
    variables = {str(name): data.variables[name] for name in data.data_vars}
    raised = {flag: variables[flag] for flag in FLAGS if flag in variables and (variables[flag].values > 0).any()}
    marks: dict[str, float] = {has_flag(flag): 0 for flag in FLAGS if flag in variables}
    for flag, values in raised.items():
        marks[has_flag(flag)] = 1
        if "time" in values.dims and "time" in data.coords:
            times = (values > 0).any([axis for axis in values.dims if axis != "time"]).values
            marks[flagged_from(flag)] = float(data["time"].values[times].min())

    for name in quantities(data):
        variables[name].attrs.update(marks)
        _seal_variable(variables[name], raised, most)
        error = variables.get(f"{name}_error")
        if error is None:
            continue
        beside = {}
        bias = variables.get(f"{name}_systematic")
        if bias is not None and (bias.values > 0).any():
            error.attrs[HAS_BIAS] = 1
            beside[BIAS] = bias
        source = source_of(error)
        if source and source.label and source.label in variables:
            beside[source.label] = variables[source.label]
        _seal_variable(error, beside, most)


def _seal_variable(variable: "xr.Variable", beside: Mapping[str, "xr.Variable"], most: int) -> None:
    """Distributions get no seal, and of a long variable only the range is kept."""
    if not AXES.keys().isdisjoint(variable.dims):
        return
    is_present = np.isfinite(variable.values)
    values = variable.values[is_present]
    if not values.size:
        return
    if values.size > most:
        columns = {_RANGE: np.array([values.min(), values.max()])}
    else:
        distinct, rows = np.unique(values, return_inverse=True)
        columns = {_VALUES: distinct}
        for name, other in beside.items():
            if set(other.dims) <= set(variable.dims):
                columns[name] = np.zeros(len(distinct))
                np.fmax.at(columns[name], rows, other.set_dims(variable.sizes).values[is_present].astype(float))
    variable.attrs[WAS_SEALED] = 1
    variable.attrs[SEAL] = " ".join(f"{name}:{_as_text(column)}" for name, column in columns.items())


def _as_text(column: Floats) -> str:
    return base64.b64encode(zlib.compress(column.astype("<f8").tobytes(), 1)).decode()


def _columns(text: str) -> dict[str, Floats]:
    """What a seal holds. One that cannot be read holds nothing."""
    try:
        pairs = [column.split(":") for column in text.split()]
        return {name: np.frombuffer(zlib.decompress(base64.b64decode(code)), "<f8") for name, code in pairs}
    except (ValueError, binascii.Error, zlib.error):
        return {}


class Reading(NamedTuple):
    """What a variable's seal says of its present values. Those that it knows are `factor` × the sealed + `shift`."""

    columns: dict[str, Floats]
    rows: Ints  # for each value, its row in the columns, or −1
    is_present: Bools
    factor: float = 1.0
    shift: float = 0.0
    is_combined: bool = False  # whether the values are known to come from other arithmetic than that
    is_out_of_range: bool = False  # whether nearly all values of a long variable have left its range

    @property
    def has_list(self) -> bool:
        return _VALUES in self.columns

    @property
    def knows_all(self) -> bool:
        return self.has_list and bool((self.rows >= 0)[self.is_present].all())

    @property
    def knows_some(self) -> bool:
        """Whole numbers do not count, as many results have them."""
        return self.has_list and bool((self.sealed % 1 > 0).any())

    @property
    def is_moved(self) -> bool:
        return (self.factor, self.shift) != (1, 0)

    @property
    def is_intact(self) -> bool:
        return self.knows_all and not self.is_moved

    @property
    def has_strangers(self) -> bool:
        """Whether there are values that the list should have, but has not."""
        return self.has_list and not self.knows_all

    @property
    def sealed(self) -> Floats:
        return self.beside(_VALUES)

    def beside(self, name: str) -> Floats:
        """What the seal holds under this name for each value, or NaN."""
        if name not in self.columns:
            return np.full(self.rows.shape, np.nan)
        return np.where(self.rows >= 0, self.columns[name][self.rows], np.nan)


def read_seal(variable: "xr.Variable | xr.DataArray") -> Reading:
    """Look the values up in their seal, also if all were multiplied by one number, or had one added.

    >>> import xarray as xr
    >>> data = xr.Dataset({"length": ("time", [1.2, 1.7, 2.1])})
    >>> seal(data)
    >>> reading = read_seal(data.length[1:].copy(data=[3.4, 4.2]))
    >>> reading.factor, reading.sealed.tolist()
    (2.0, [1.7, 2.1])
    """
    values = np.asarray(variable.values, float)
    is_present = np.isfinite(values)
    columns = _columns(str(variable.attrs.get(SEAL, "")))
    unknown = Reading(columns, np.full(values.shape, -1), is_present)
    if not columns:
        return unknown._replace(is_combined=WAS_SEALED in variable.attrs)
    if _RANGE in columns:
        lowest, highest = columns[_RANGE]
        is_outside = (values < lowest) | (values > highest)
        return unknown._replace(is_out_of_range=bool(is_outside.sum() > 0.9 * is_present.sum()))

    sealed = columns[_VALUES]
    plain = unknown._replace(rows=_look_up(values, sealed))
    if plain.knows_all:
        return plain
    telling = np.unique(values[is_present & (values != 0)])
    for factor, shift in _possible_moves(telling, sealed):
        moved = unknown._replace(rows=_look_up((values - shift) / factor, sealed, shift), factor=factor, shift=shift)
        if moved.knows_all:
            return moved
    return plain._replace(is_combined=not plain.knows_some and _are_computed_from(telling, sealed))


def change_of(data: "xr.Dataset", name: str) -> tuple[float, float] | None:
    """The factor and the shift of all that a user's arithmetic has done to the values, or None if it did nothing."""
    variable = data.variables[name]
    is_labelled = SETUP_ID in data.data_vars
    reading = read_seal(variable)
    if reading.is_out_of_range and not is_labelled:
        return UNKNOWN_CHANGE
    if ALTERED not in variable.attrs:
        return (reading.factor, reading.shift) if reading.is_moved else None
    if reading.has_strangers:
        return UNKNOWN_CHANGE
    factor, shift = map(float, variable.attrs[ALTERED])
    return reading.factor * factor, reading.factor * shift + reading.shift


def _look_up(values: Floats, sealed: Floats, shift: float = 0.0) -> Ints:
    """The position of each value among the sealed ones, which rise, or −1."""
    slack = _ROUNDING * (np.abs(values) + abs(shift))
    with np.errstate(invalid="ignore"):
        rows = np.searchsorted(sealed, values - slack).clip(max=len(sealed) - 1)
        return np.where(np.abs(sealed[rows] - values) <= slack, rows, -1)


def _possible_moves(values: Floats, sealed: Floats) -> list[tuple[float, float]]:
    """The factors and the shifts that take two sealed values to the smallest and the largest of the present ones."""
    if len(values) < 2:
        return []
    first, last = values[0], values[-1]
    factors = last / sealed[sealed != 0]
    shifts = last - sealed
    scalings = [(float(factor), 0.0) for factor in factors[_look_up(first / factors, sealed) >= 0]]
    return scalings + [(1.0, float(shift)) for shift in shifts[_look_up(first - shifts, sealed, last) >= 0]]


def _are_computed_from(values: Floats, sealed: Floats) -> bool:
    """Whether the values are differences, ratios or simple powers of sealed ones, as far as a few of them tell."""
    sealed = sealed[sealed > 0]
    tried = [value for value in values[-3:] if not _is_a_simple_fraction(value)]
    if not (tried and sealed.size):
        return False

    def give_sealed_ones(undo: Callable[[float], Floats]) -> bool:
        return all((_look_up(undo(value), sealed) >= 0).any() for value in tried)

    are_differences = give_sealed_ones(lambda value: sealed + value)
    are_ratios = give_sealed_ones(lambda value: sealed * value)
    are_powers = give_sealed_ones(lambda value: abs(value) ** np.array([-1, 0.5, 2]))
    return are_differences or are_ratios or are_powers


def _is_a_simple_fraction(value: float) -> bool:
    """Means over shots are such, and so are often each other's differences by chance."""
    return abs(float(Fraction(value).limit_denominator(10**5)) - value) <= _ROUNDING * abs(value)
