"""The result schema: which variables there are, and the axes of each."""

import functools
import importlib.metadata
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import InputError, choose, shown

if TYPE_CHECKING:
    import xarray as xr

ALWAYS = ("p_length", "p_mass", "length", "mass")
ON_REQUEST = ("p_width", "density", "autocorrelation", "entropy", "renyi2", "magic")

_AXIS = {
    "p_length": "l",
    "p_mass": "m",
    "p_width": "w",
    "density": "site",
    "entropy": "bond",
    "renyi2": "bond",
    "top_strings": "rank",
    "top_probability": "rank",
}
_FIRST_LABEL = {"l": 0, "m": 0, "w": 0, "site": 1, "bond": 1, "rank": 1}
_PACKAGES = ("opspread", "numpy", "scipy", "numba", "quimb", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "stim")

Values = dict[str, Any]
"""Variables by name, for one time or, stacked, for all."""


def as_observables(observables: str | Iterable[str] | None) -> frozenset[str]:
    """The names asked for beyond those that every result has."""
    if isinstance(observables, str):
        observables = observables.replace(",", " ").split()
    if not isinstance(observables, Iterable | None):
        raise InputError(f'observables must be "all" or a list of names, not {shown(observables)}.')
    names = {
        choose("observable", name, ("all", *ALWAYS, *ON_REQUEST))
        for name in ([] if observables is None else observables)
    }
    return frozenset(ON_REQUEST if "all" in names else names.difference(ALWAYS))


def axes_of(name: str) -> tuple[str, ...]:
    """The axes of a variable after `time`; those with a prefix or `_error` follow their plain one."""
    axis = _AXIS.get(re.sub(r"^(raw|reference|measured)_|_error$", "", name))
    return (axis,) if axis else ()


def labels(axis: str, size: int) -> Any:
    return _FIRST_LABEL[axis] + np.arange(size)


def mean_of(distribution: Floats) -> Floats:
    """The mean of a distribution over 0, 1, 2, ... along the last axis."""
    return distribution @ np.arange(distribution.shape[-1])


def entropies(spectra: Iterable[Floats]) -> Values:
    """Both entropies of each bond, from its squared Schmidt values."""
    weights = [spectrum[spectrum > 0] / spectrum.sum() for spectrum in spectra]
    return {
        "entropy": np.array([0.0 - each @ np.log(each) for each in weights]),
        "renyi2": np.array([0.0 - np.log(each @ each) for each in weights]),
    }


def stack(rows: list[Values]) -> Values:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def dataset(times: Floats, values: Values, settings: Mapping[str, Any]) -> "xr.Dataset":
    import xarray as xr

    variables = {name: (("time", *axes_of(name)), value) for name, value in values.items()}
    sizes = {axis: np.shape(value)[1] for name, value in values.items() for axis in axes_of(name)}
    coordinates = {"time": times} | {axis: labels(axis, size) for axis, size in sizes.items()}
    return xr.Dataset(variables, coordinates, attrs={**settings, "versions": versions()})


@functools.cache
def versions() -> str:
    found = ((name, next(iter(importlib.metadata.distributions(name=name)), None)) for name in _PACKAGES)
    return ", ".join(f"{name} {package.version}" for name, package in found if package)
