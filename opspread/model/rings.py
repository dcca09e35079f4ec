"""Recognising a chain whose two ends are joined, as length and width mislead there."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import notify
from opspread.model.chains import Hamiltonian, LBit, drawn_with
from opspread.model.floquet import Floquet
from opspread.model.paulis import I
from opspread.model.problem import Dynamics, Problem

# Both margins are policy: they decide on a warning, and change no number.
_FAR_STRONGER = 10  # Random couplings on an open chain hardly ever favour the two ends by this factor.
_STRONGER = 1.01  # This is enough if the ends are coupled just as some neighbours are.


class _Strengths(NamedTuple):
    neighbours: Floats  # the coupling on each bond
    halfway: float  # the strongest coupling across half the chain
    ends: float


def warn_if_ring(problems: Iterable[Problem]) -> None:
    """One warning, however many of the problems are on a ring. It is no `AccuracyWarning`: the numbers are exact."""
    ring = next((problem for problem in problems if is_ring(problem.model)), None)
    if ring is not None:
        notify(
            f"The model couples site {ring.sites} to site 1, as on a ring. Length, width and p_left count sites along "
            "an open chain, so they mislead here: one step across the join looks like a jump to the far end. "
            "Use the mass and the density, which hold on a ring too."
        )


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
        couplings = _of_gates(model)
    elif isinstance(model, Hamiltonian):
        couplings = _of_terms(model)
    else:
        return None
    bonds = np.zeros(sites - 1)
    strongest = np.zeros(sites)  # at each distance
    for left, right, strength in couplings:
        strongest[right - left] = max(strongest[right - left], strength)
        if right == left + 1:
            bonds[left] = max(bonds[left], strength)
    return _Strengths(bonds, strongest[sites // 2], strongest[-1])


def _of_gates(model: Floquet) -> Iterator[tuple[int, int, float]]:
    """A gate is as strong as the amplitude that it carries from its first site to its second."""
    for gate in dict.fromkeys(model.gates):
        if len(gate.sites) < 2:
            continue
        transfer = gate.transfer.reshape(4, 4, 4, 4)  # (first after, second after, first before, second before)
        strength = np.linalg.norm(transfer[:, 1:, 1:, I])
        if strength > 1e-9:
            yield gate.sites[0], gate.sites[1], float(strength)


def _of_terms(model: Hamiltonian) -> Iterator[tuple[int, int, float]]:
    """A term couples each of its sites to the next one round the ring, except across its widest gap."""
    for string, value in model.terms.items():
        if len(string) < 2:
            continue
        where = [site for site, _ in string]
        steps = list(zip(where[-1:] + where[:-1], where, strict=True))
        widest = max(steps, key=lambda step: (step[1] - step[0]) % model.sites)
        steps.remove(widest)
        for step in steps:
            yield min(step), max(step), abs(value)
