"""Where the numbers of a result come from, so that what they share is known whatever a user does with them.

A result names its chains and its shots by labels, which are variables. xarray slices and joins variables faithfully,
whereas `concat` gives all parts the attributes of the first, and coordinates that differ would stop a `merge`.
An error bar names its source in its own attributes, which survive any selection. Since those can be inherited falsely,
they never make a bar smaller by themselves: two errors are independent only if both have labels, and these differ.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opspread.base.arrays import Bools, Floats
from opspread.base.storage import digest
from opspread.model.chains import XXZ, LBit, drawn_with, terms_of
from opspread.model.floquet import Floquet
from opspread.model.problem import Dynamics

if TYPE_CHECKING:
    import xarray as xr

CHAIN_ID = "chain_id"
SHOTS_ID = "shots_id"
LABELS = (CHAIN_ID, SHOTS_ID)

SOURCE = "errors_from"  # the attribute that names the source of a variable's error
CHAIN_COUNT = "chains"  # the attribute that says over how many different chains a variable is averaged
_OWN_LABELS = "labels"  # the attribute that pairs each value of an error bar with its label
_MOST_OWN_LABELS = 1000

_CHECK = 4093  # A label is a name of 40 bits, times this prime, plus a check digit. That fits a float exactly.
_NAME_DIGITS = 10  # hexadecimal ones


class Source(NamedTuple):
    """A source of random error. Points with equal values of the variable `label` share it; without one, all do."""

    name: str
    label: str | None


SHOTS = Source("shots", SHOTS_ID)
CHAINS = Source("the choice of chains", None)
SAMPLES = Source("sampled strings", None)  # The MPS samples every chain from one seed.
SOURCES = {source.name: source for source in (SHOTS, CHAINS, SAMPLES)}


def new_label(*parts: object) -> float:
    """A number that names these plain values."""
    name = int(digest(parts)[:_NAME_DIGITS], 16)
    return float(name * _CHECK + _check_digit(name))


def is_label(values: Floats) -> Bools:
    """Which numbers are labels still. Arithmetic or interpolation on a whole result leaves none.

    >>> label = new_label("some shots")
    >>> is_label(np.array([label, -label, 2 * label, label - label, np.nan])).tolist()
    [True, True, False, False, False]
    """
    size = np.abs(np.asarray(values, float))
    size = np.where(size < 2.0**53, size, 0)
    name, digit = np.divmod(size.astype(np.int64), _CHECK)
    return (size % 1 == 0) & (name > 0) & (digit == _check_digit(name))


def _check_digit(name: Any) -> Any:
    return 1 + (name % 1_000_003) ** 3 % (_CHECK - 1)


def portable(numbers: Any) -> list[float]:
    """Numbers without the last digits, in which machines and libraries differ."""
    return (np.ravel(numbers).astype(np.float32) + 0.0).tolist()


def drawn_label(model: str, parameters: Mapping[str, Any], seed: int, realization: int) -> float:
    """The label of a chain that was drawn from a seed. It is positive."""
    plain = {name: value if isinstance(value, str) else portable(value) for name, value in parameters.items()}
    return new_label(model, plain, int(seed), int(realization))


def chain_label(model: Dynamics) -> float:
    """The label of a chain. One that was given by hand is known by its terms or gates, and its label is negative."""
    if isinstance(model, XXZ | LBit) and drawn_with(model):
        parameters = {"sites": model.sites, **drawn_with(model)}
        seed, realization = int(parameters.pop("model_seed")), int(parameters.pop("realization"))
        if isinstance(model, LBit):
            return drawn_label("lbit", parameters, seed, realization)
        parameters |= {"delta": model.delta, "hopping": model.hopping, "transverse": model.transverse}
        return drawn_label("xxz", parameters, seed, realization)
    return -new_label(model.sites, _contents(model))


def _contents(model: Dynamics) -> list[Any]:
    if isinstance(model, Floquet):
        matrices = [gate.matrix.astype(complex).round(7) for gate in model.gates]
        sites = [np.ravel(gate.sites).tolist() for gate in model.gates]
        return [sites, [portable([matrix.real, matrix.imag]) for matrix in matrices]]
    if isinstance(model, LBit):
        return [portable(model.fields), portable(model.couplings)]
    terms = terms_of(model)
    strings = sorted(terms)
    return [[np.ravel(string).tolist() for string in strings], portable([terms[string] for string in strings])]


def shots_label(stream: int | str | None, index: int) -> float:
    """The label of the shots that a stream of random numbers gives for the time with this index."""
    return new_label("shots", stream, index)


def mark_source(data: "xr.Dataset", name: str, source: Source) -> None:
    """Say in the attributes of a variable and of its error bar where that error comes from.

    A short error bar along time also keeps its labels, each beside the value for which it holds.
    """
    error = data.variables[f"{name}_error"]
    error.attrs[SOURCE] = source.name
    data.variables[name].attrs[SOURCE] = source.name
    if source.label not in data:
        return
    labels = data.variables[source.label]
    is_short = error.dims == labels.dims and error.ndim <= 1 and error.size <= _MOST_OWN_LABELS
    if is_short:
        pairs = zip(_keys(error.values), np.ravel(labels.values), strict=True)
        error.attrs[_OWN_LABELS] = " ".join(f"{key}:{label:.0f}" for key, label in pairs)


def mark_sources(data: "xr.Dataset") -> None:
    """Mark every error bar of a solve, a run or a sweep."""
    is_run = "shots" in data and "measured_length" not in data
    for name in map(str, data.data_vars):
        if f"{name}_error" in data.data_vars:
            is_measured = is_run or name.startswith("measured_")
            mark_source(data, name, SHOTS if is_measured else SAMPLES)


def own_labels(error: "xr.DataArray") -> Floats:
    """The labels that an error bar keeps for its values, with NaN for any value that it did not have then."""
    pairs = [pair.split(":") for pair in error.attrs.get(_OWN_LABELS, "").split()]
    if not pairs:
        return np.full(error.shape, np.nan)
    known = {key: float(label) for key, label in pairs}
    return np.reshape([known.get(key, np.nan) for key in _keys(error.values)], error.shape)


def _keys(values: Floats) -> list[str]:
    return [f"{value:.15g}" for value in np.ravel(values)]
