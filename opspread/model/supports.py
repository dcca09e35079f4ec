"""The observables that depend only on where a Pauli string is not the identity."""

from collections.abc import Sequence

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.model.results import Values


def extents(occupied: Bools, active: Sequence[int]) -> dict[str, Ints]:
    """The length, mass and width of each (string, active site) row, under the names of their distributions.

    >>> rows = np.array([[False, True, True], [False, False, False]])
    >>> {name: values.tolist() for name, values in extents(rows, active=[0, 1, 3]).items()}
    {'p_length': [4, 0], 'p_mass': [2, 0], 'p_width': [2, 0]}
    """
    mass, sites = np.count_nonzero(occupied, axis=1), np.array(active)
    first, last = sites[occupied.argmax(axis=1)], sites[::-1][occupied[:, ::-1].argmax(axis=1)]
    return {"p_length": (last + 1) * (mass > 0), "p_mass": mass, "p_width": (last - first) * (mass > 0)}


def bins(name: str, sites: int) -> int:
    return sites if name == "p_width" else sites + 1


def marginals(occupied: Bools, weights: Floats, active: Sequence[int], sites: int) -> Values:
    """The three distributions and the density of rows that have the (..., string) probabilities `weights`."""
    values = {
        name: weights @ (of[:, None] == range(bins(name, sites))) for name, of in extents(occupied, active).items()
    }
    density = np.zeros((*weights.shape[:-1], sites))
    density[..., active] = weights @ occupied
    return values | {"density": density}


def all_supports(sites: int) -> Bools:
    """Every (support, site) row; bit j of a row's index tells whether it holds site j."""
    return (np.arange(2**sites)[:, None] >> np.arange(sites) & 1).astype(bool)
