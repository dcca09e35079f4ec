"""Recognising a chain whose two ends are joined, as length and width mislead there."""

from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.chains import Hamiltonian, LBit, drawn_with
from opspread.model.floquet import Floquet
from opspread.model.geometry.couplings import couplings_of_gates, couplings_of_terms
from opspread.model.problem import Dynamics

# Both margins are policy: they decide on a warning, and change no number.
_FAR_STRONGER = 10  # Random couplings on an open chain hardly ever favour the two ends by this factor.
_STRONGER = 1.01  # This is enough if the ends are coupled just as some neighbours are.


class _Strengths(NamedTuple):
    neighbours: Floats  # the coupling on each bond
    halfway: float  # the strongest coupling across half the chain
    ends: float


def is_ring(model: Dynamics) -> bool:
    """Whether all neighbours are coupled, and the two ends are coupled more like neighbours than like distant sites.

    Long-range terms on an open chain also couple its ends, but no more strongly than sites half a chain apart.
    """
    if model.sites < 3:
        return False
    strengths = _strengths(model)
    if strengths is None or not strengths.neighbours.all():
        return False
    as_neighbours = bool(np.isclose(strengths.ends, strengths.neighbours, rtol=1e-6, atol=0).any())
    if model.sites == 3:  # There are no distant sites to compare with.
        return as_neighbours
    margin = _STRONGER if as_neighbours else _FAR_STRONGER
    return bool(strengths.ends > strengths.halfway * margin)


def _strengths(model: Dynamics) -> _Strengths | None:
    """The couplings that tell a ring from an open chain, or None if the model is plainly open."""
    sites = model.sites
    if isinstance(model, LBit) and not drawn_with(model):
        return _Strengths(
            neighbours=np.abs(model.couplings.diagonal(1)),
            halfway=np.abs(model.couplings.diagonal(sites // 2)).max(),
            ends=abs(model.couplings[0, -1]),
        )
    if isinstance(model, Floquet) and any(gate.sites == (0, sites - 1) for gate in model.gates):
        couplings = couplings_of_gates(model)
    elif isinstance(model, Hamiltonian):
        couplings = couplings_of_terms(model)
    else:
        return None
    bonds = np.zeros(sites - 1)
    strongest = np.zeros(sites)  # at each distance
    for left, right, strength in couplings:
        strongest[right - left] = max(strongest[right - left], strength)
        if right == left + 1:
            bonds[left] = max(bonds[left], strength)
    return _Strengths(bonds, strongest[sites // 2], strongest[-1])
