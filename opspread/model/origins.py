"""Where the numbers of a result come from, so that what they share is known whatever a user does with them.

A result names its chains, shots, states and setup by labels, which are variables. xarray slices and joins those
faithfully, whereas `concat` gives all parts the attributes of the first, and coordinates that differ stop a `merge`.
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
from opspread.model.geometry.lattices import BONDS
from opspread.model.problem import Dynamics

if TYPE_CHECKING:
    import xarray as xr

CHAIN_ID = "chain_id"
SHOTS_ID = "shots_id"
SETUP_ID = "setup_id"
STATES_ID = "states_id"
REFERENCE_STATES_ID = "reference_states_id"
PACKING_ID = "packing_id"
LATTICE_ID = "lattice_id"
LABELS = (CHAIN_ID, SHOTS_ID, SETUP_ID, STATES_ID, REFERENCE_STATES_ID, PACKING_ID, LATTICE_ID)

MAPS = {PACKING_ID: ("copy_qubits", "device_couplers"), LATTICE_ID: (BONDS,)}
"""The attributes that say where the values lie, on a device or on a lattice, by the label that vouches for them."""

SOURCE = "errors_from"  # the attribute that names the source of a variable's error
CHAIN_COUNT = "chains"  # the attribute that says over how many different chains a variable is averaged

_CHECK = 4093  # A label is a name of 40 bits, times this prime, plus a check digit. That fits a float exactly.
_NAME_DIGITS = 10  # hexadecimal ones
_SIZES = 2**17  # The name of a setup is a multiple of this, which stands for the operator, plus the number of sites.


class Source(NamedTuple):
    """A source of random error. Points with equal values of the variable `label` share it; without one, all do."""

    name: str
    label: str | None


SHOTS = Source("shots", SHOTS_ID)
CHAINS = Source("the choice of chains", None)
SAMPLES = Source("sampled strings", None)  # The MPS samples every chain from one seed.
STATES = Source("random states", STATES_ID)  # The solver says which chains and times have the same ones.
REFERENCE_STATES = Source("the random states of the reference", REFERENCE_STATES_ID)
OF_STATES = (STATES, REFERENCE_STATES)
SOURCES = {source.name: source for source in (SHOTS, CHAINS, SAMPLES, *OF_STATES)}


def new_label(*parts: object) -> float:
    """A number that names these plain values."""
    return _with_check_digit(int(digest(parts)[:_NAME_DIGITS], 16))


def _with_check_digit(name: int) -> float:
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


def nearest_labels(values: Floats) -> Floats:
    """The labels that these numbers are but for the rounding of a product and a quotient, or NaN."""
    labels = np.full(np.shape(values), np.nan)
    for offset in (-1, 1, 0):
        candidates = np.round(values) + offset
        labels = np.where(is_label(candidates), candidates, labels)
    return labels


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


def states_label(*seeds: object) -> float:
    """The label of the random states that a solver draws from these plain values."""
    return new_label("states", *seeds)


def setup_label(sites: int, operator: str) -> float:
    """The label of an operator on a chain of this size.

    >>> int(sites_in(setup_label(12, "Z1")))
    12
    """
    operator_name = int("1" + digest(str(operator))[:4], 16)
    return _with_check_digit(operator_name * _SIZES + sites)


def sites_in(labels: Any) -> Any:
    """The number of sites that each label of a setup names."""
    return labels // _CHECK % _SIZES


def setup_of(data: "xr.Dataset") -> "xr.Variable | None":
    """The labels for the sizes and the operator that a result names in its coordinates and attributes, if it does."""
    import xarray as xr

    if "sites" not in data.coords and "sites" not in data.attrs:
        return None
    sizes = data.variables["sites"] if "sites" in data.coords else xr.Variable((), data.attrs["sites"])
    if sizes.dtype.kind not in "iu" or "operator" not in data.attrs:
        return None
    labels = {size: setup_label(size, data.attrs["operator"]) for size in np.unique(sizes.values).tolist() if size}
    values = [labels.get(size, np.nan) for size in sizes.values.ravel().tolist()]
    return xr.Variable(sizes.dims, np.reshape(values, sizes.shape))


def map_label(attrs: Mapping[Any, Any], label: str) -> float | None:
    """The label of one of the `MAPS`, if these attributes hold it. Devices may differ in nothing but their names."""
    if not all(name in attrs for name in MAPS[label]):
        return None
    device = attrs.get("backend") if label == PACKING_ID else None
    return new_label(label, str(device), [str(attrs[name]) for name in MAPS[label]])


def source_of(variable: "xr.Variable | xr.DataArray") -> Source | None:
    """The source that a variable or its error bar names, if it does."""
    return SOURCES.get(variable.attrs.get(SOURCE, ""))


def mark_source(data: "xr.Dataset", name: str, source: Source) -> None:
    """Say in the attributes of a variable and of its error bar where that error comes from."""
    data.variables[f"{name}_error"].attrs[SOURCE] = source.name
    data.variables[name].attrs[SOURCE] = source.name


def mark_sources(data: "xr.Dataset") -> None:
    """Mark every error bar of a solve, a run or a sweep."""
    for name in map(str, data.data_vars):
        if f"{name}_error" in data.data_vars:
            mark_source(data, name, _source_in_result(data, name))


def _source_in_result(data: "xr.Dataset", name: str) -> Source:
    """Errors of a solver that does not label its states are taken to be shared by all points."""
    if name.startswith("reference_"):
        return REFERENCE_STATES if REFERENCE_STATES_ID in data else SAMPLES
    if holds_a_run(data) or name.startswith("measured_"):
        return SHOTS
    return STATES if STATES_ID in data else SAMPLES


def holds_a_run(data: "xr.Dataset") -> bool:
    """Whether `length` and the other plain names hold estimates from shots. A sweep calls those `measured_…`."""
    return "shots" in data.data_vars and "measured_length" not in data
