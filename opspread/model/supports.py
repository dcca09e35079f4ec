"""The observables that depend only on where a Pauli string is not the identity."""

import numpy as np

from opspread.model.arrays import Bools, Floats, Ints
from opspread.model.results import Values


def extents(occupied: Bools) -> dict[str, Ints]:
    """The length, mass and width of each (string, site) row, under the names of their distributions.

    >>> rows = np.array([[False, True, False, True, False], [False] * 5])
    >>> {name: values.tolist() for name, values in extents(rows).items()}
    {'p_length': [4, 0], 'p_mass': [2, 0], 'p_width': [2, 0]}
    """
    mass = np.count_nonzero(occupied, axis=1)
    length = np.where(mass > 0, occupied.shape[1] - occupied[:, ::-1].argmax(axis=1), 0)
    width = np.where(mass > 0, length - 1 - occupied.argmax(axis=1), 0)
    return {"p_length": length, "p_mass": mass, "p_width": width}


def bins(name: str, sites: int) -> int:
    return sites if name == "p_width" else sites + 1


def marginals(occupied: Bools, weights: Floats) -> Values:
    """The three distributions and the density of (string, site) rows with the given probabilities."""
    sites = occupied.shape[1]
    values = {name: np.bincount(of, weights, bins(name, sites)) for name, of in extents(occupied).items()}
    return values | {"density": weights @ occupied}


def all_supports(sites: int) -> Bools:
    """Every (support, site) row; bit j of a row's index tells whether it holds site j."""
    return (np.arange(2**sites)[:, None] >> np.arange(sites) & 1).astype(bool)
