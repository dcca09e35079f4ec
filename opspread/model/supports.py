"""The observables that depend only on where a Pauli string is not the identity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.model.results import Observables


class Extents(NamedTuple):
    length: Ints
    mass: Ints
    width: Ints

    @property
    def left(self) -> Ints:
        """The position of the leftmost non-identity; 0 for the identity."""
        return self.length - self.width


def extents(occupied: Bools, active: Sequence[int]) -> Extents:
    """The length, mass and width of each (string, active site) row.

    >>> extents(np.array([[False, True, True], [False, False, False]]), active=[0, 1, 3])
    Extents(length=array([4, 0]), mass=array([2, 0]), width=array([2, 0]))
    """
    sites = np.array(active)
    mass = np.count_nonzero(occupied, axis=1)
    first = sites[occupied.argmax(axis=1)]
    last = sites[::-1][occupied[:, ::-1].argmax(axis=1)]
    is_identity = mass == 0
    return Extents(
        length=np.where(is_identity, 0, last + 1),
        mass=mass,
        width=np.where(is_identity, 0, last - first),
    )


def marginals(occupied: Bools, weights: Floats, active: Sequence[int], sites: int) -> Observables:
    """The four distributions and the density of rows that have the (..., string) probabilities `weights`."""
    found = extents(occupied, active)
    density = np.zeros((*weights.shape[:-1], sites))
    density[..., active] = weights @ occupied
    return Observables(
        p_length=_histogram(found.length, weights, sites + 1),
        p_mass=_histogram(found.mass, weights, sites + 1),
        p_width=_histogram(found.width, weights, sites),
        p_left=_histogram(found.left, weights, sites + 1),
        density=density,
    )


def _histogram(values: Ints, weights: Floats, bins: int) -> Floats:
    falls_in_bin = values[:, None] == np.arange(bins)  # (string, bin)
    return weights @ falls_in_bin


def all_supports(sites: int) -> Bools:
    """Every (support, site) row; bit j of a row's index tells whether it holds site j."""
    return (np.arange(2**sites)[:, None] >> np.arange(sites) & 1).astype(bool)
