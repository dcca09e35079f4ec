"""Results as records with named fields, and the dataset that a user gets from one."""

import functools
import importlib.metadata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from opspread.base.arrays import Floats, Ints, Numbers
from opspread.base.errors import InputError, choose, shown
from opspread.model.origins import MAPS, OF_STATES, SETUP_ID, map_label, mark_sources, setup_of, source_of
from opspread.model.seals import ALTERED, seal
from opspread.model.variables import ALWAYS, AXES, COPY, ON_REQUEST, PLAIN, VARIABLES, Form

if TYPE_CHECKING:
    import xarray as xr

_PACKAGES = ("opspread", "numpy", "scipy", "numba", "quimb", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "stim")
_FROM_HISTOGRAM = np.empty(0)  # stands for a mean that is to be taken from its histogram

Settings = dict[str, Any]
"""Flat values that a result records as its attributes."""

UsuallyFloats: TypeAlias = Floats | Any
"""An array that may be None. Unlike `Floats | None`, it lets code that has filled the array use it without a check."""


@dataclass(frozen=True, kw_only=True)
class Record:
    """Variables for one time or, stacked, for many.

    A field is named as its row in `VARIABLES`, or is another record. A field that is None is left out.
    """

    def variables(self) -> dict[str, Numbers]:
        """The arrays of this record and of those within it, by their names in a result."""
        found: dict[str, Numbers] = {}
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, Record):
                form = each.metadata.get("form", PLAIN)
                for name, array in value.variables().items():
                    found[form.name.format(name)] = array
            elif value is not None:
                found[each.name] = np.asarray(value)
        return found

    @classmethod
    def combine(cls, records: Sequence[Self], how: Callable[[list[Any]], Any]) -> Self:
        """Apply `how` to the list of each field's values. A field that some record lacks is left out."""
        combined: dict[str, Any] = {}
        for each in fields(cls):
            values = [getattr(record, each.name) for record in records]
            if any(value is None for value in values):
                combined[each.name] = None
            elif isinstance(values[0], Record):
                combined[each.name] = values[0].combine(values, how)
            else:
                combined[each.name] = how(values)
        return cls(**combined)

    @classmethod
    def stack(cls, rows: Sequence[Self]) -> Self:
        """Join the records of single times into one, with time as the first axis."""
        return cls.combine(rows, np.array)

    def at(self, index: int | Ints) -> Self:
        """One row of a stacked record, or the rows in another order."""
        return self.combine([self], lambda values: values[0][index])


def named_as(form: Form) -> dict[str, Form]:
    """The metadata of a field that holds a record whose variables take this form."""
    return {"form": form}


@dataclass(frozen=True, kw_only=True)
class Observables(Record):
    """What is known of O(t), or the error bars of that. Whatever a method cannot give is None.

    A mean that is not given is that of its histogram. Error bars must therefore name `length` and `mass`, if only as
    None: the mean of a histogram's error bars is not the error bar of its mean.

    >>> list(Observables(p_length=np.array([0.0, 0.5, 0.5]), mass=np.array(1.2)).variables())
    ['p_length', 'length', 'mass']
    """

    p_length: UsuallyFloats = None
    p_mass: UsuallyFloats = None
    length: UsuallyFloats = field(default_factory=lambda: _FROM_HISTOGRAM)
    mass: UsuallyFloats = field(default_factory=lambda: _FROM_HISTOGRAM)
    p_width: Floats | None = None
    p_left: Floats | None = None
    density: Floats | None = None
    otoc: Floats | None = None
    autocorrelation: Floats | float | None = None
    entropy: Floats | None = None
    renyi2: Floats | None = None
    magic: Floats | float | None = None

    def __post_init__(self) -> None:
        for name, histogram in (("length", self.p_length), ("mass", self.p_mass)):
            if getattr(self, name) is _FROM_HISTOGRAM:
                mean = None if histogram is None else mean_of(histogram)
                object.__setattr__(self, name, mean)

    def only(self, extras: frozenset[str] = frozenset()) -> Self:
        """The observables that need no request, and those named in `extras`."""
        unwanted: dict[str, Any] = {name: None for name in ON_REQUEST if name not in extras}
        return replace(self, **unwanted)

    def with_entropies(self, spectra: Iterable[Floats]) -> Self:
        """Add both entropies of each bond, from its squared Schmidt values."""
        entropy, renyi2 = [], []
        for spectrum in spectra:
            weights = spectrum[spectrum > 0] / spectrum.sum()
            # Subtracting from 0.0 gives a product operator the entropy 0.0, where a minus sign would give -0.0.
            entropy.append(0.0 - weights @ np.log(weights))
            renyi2.append(0.0 - np.log(weights @ weights))
        return replace(self, entropy=np.array(entropy), renyi2=np.array(renyi2))

    def shift_from(self, other: "Observables") -> Floats:
        """The larger of the differences in mean length and in mean mass, among the means that both records have."""
        pairs = ((self.length, other.length), (self.mass, other.mass))
        shifts = [np.abs(mine - theirs) for mine, theirs in pairs if mine is not None and theirs is not None]
        return functools.reduce(np.maximum, shifts)


def as_observables(observables: str | Iterable[str] | None) -> frozenset[str]:
    """The names asked for, beyond those that need no request."""
    if observables is None:
        return frozenset()
    if isinstance(observables, str):
        observables = observables.replace(",", " ").split()
    if not isinstance(observables, Iterable):
        raise InputError(f'observables must be "all" or a list of names, not {shown(observables)}.')
    known = ("all", *ALWAYS, *ON_REQUEST)
    names = {choose("observable", name, known) for name in observables}
    if "all" in names:
        return frozenset(ON_REQUEST)
    return frozenset(names.difference(ALWAYS))


def mean_of(distribution: Floats) -> Floats:
    """The mean of a distribution over 0, 1, 2, ... along the last axis."""
    return distribution @ np.arange(distribution.shape[-1])


def dataset(times: Floats, record: Record, settings: Mapping[str, Any]) -> "xr.Dataset":
    """The result that a user gets: the record's variables over time, with the settings as attributes."""
    attrs = {**settings, "versions": versions()}
    return tabulated(record.variables(), {"time": times}, attrs)


def tabulated(
    arrays: Mapping[str, Numbers], coordinates: Mapping[str, Any], attrs: Settings, outer: Sequence[str] = ()
) -> "xr.Dataset":
    """Arrays with the axes and descriptions that the table gives their names, after the axes `outer`."""
    import xarray as xr

    variables = {}
    for name in sorted(arrays, key=list(VARIABLES).index):
        axes = (*outer, *VARIABLES[name].axes)
        variables[name] = (axes, arrays[name])
    data = xr.Dataset(variables, attrs=attrs)
    labels = {name: np.array(axis.labels(data.sizes[name])) for name, axis in AXES.items() if name in data.sizes}
    if COPY in data.sizes:
        labels[COPY] = np.arange(1, data.sizes[COPY] + 1)
    data = described(data.assign_coords({**labels, **coordinates}))
    mark_sources(data)
    fill_unsampled_bars(data)
    if "shot" not in data.dims:
        label_maps(data)
    if "length" in arrays:
        label_setup(data)
        seal(data)
    return data


def fill_unsampled_bars(data: "xr.Dataset") -> None:
    """Where values from random states stand beside those of other solvers, give the others bars of 0, in place.

    Putting them together has left NaN there, which would spoil every average.
    """
    for name in map(str, list(data.data_vars)):
        source = source_of(data[f"{name}_error"]) if f"{name}_error" in data.data_vars else None
        if source not in OF_STATES or ALTERED in data[name].attrs:
            continue
        is_unsampled = data[name].notnull()
        is_of_the_reference = name.startswith("reference_")
        has_shots_of_its_own = not is_of_the_reference and "measured_length" not in data
        for sign_of_a_bar in (source.label, "realizations", "shots" if has_shots_of_its_own else None):
            if sign_of_a_bar in data.data_vars:
                is_unsampled = is_unsampled & data[sign_of_a_bar].isnull()
        for bar in {f"{name}_error", f"{name}_systematic"} & set(data.data_vars):
            is_lacking = is_unsampled & data[bar].isnull()
            if is_lacking.any():
                data[bar] = data[bar].where(~is_lacking, 0).assign_attrs(data[bar].attrs)


def label_setup(data: "xr.Dataset") -> None:
    """Give a result the label of its size and its operator, in place, if it names them."""
    labels = setup_of(data)
    is_a_parameter = SETUP_ID in data.coords
    if labels is not None and not is_a_parameter:
        data[SETUP_ID] = (labels.dims, labels.values, {"description": VARIABLES[SETUP_ID].description})


def label_maps(data: "xr.Dataset", names: Iterable[str] = MAPS) -> None:
    """Give a result the labels of any packing and any lattice that its attributes hold, in place."""
    axes = [axis for axis in data.dims if axis == "time"]
    for name in names:
        label = map_label(data.attrs, name)
        if label is not None:
            labels = np.full([data.sizes[axis] for axis in axes], label)
            data[name] = (axes, labels, {"description": VARIABLES[name].description})


def described(data: "xr.Dataset") -> "xr.Dataset":
    """Give each variable that has no description the one from the table."""
    for name in VARIABLES.keys() & data.data_vars.keys():
        data[name].attrs.setdefault("description", VARIABLES[name].description)
    return data


@functools.cache
def versions() -> str:
    """The installed versions of the packages that bear on a result."""
    installed = []
    for name in _PACKAGES:
        try:
            installed.append(f"{name} {importlib.metadata.version(name)}")
        except importlib.metadata.PackageNotFoundError:
            continue
    return ", ".join(installed)
