"""Recognising a chain whose two ends are joined, as length and width mislead there."""

from collections.abc import Iterable, Iterator

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import notify
from opspread.model.chains import Hamiltonian, LBit, drawn_with
from opspread.model.floquet import Floquet
from opspread.model.problem import Dynamics, Problem

_FAR_STRONGER = 10  # Random couplings on an open chain hardly ever favour the two ends by this factor.


def warn_if_ring(problems: Iterable[Problem]) -> None:
    """One warning, however many of the problems are on a ring. It is no `AccuracyWarning`: the numbers are exact."""
    if ring := next((problem for problem in problems if is_ring(problem.model)), None):
        notify(
            f"The model couples site {ring.sites} to site 1, as on a ring. Length, width and p_left count sites along "
            "an open chain, so they mislead here: one step across the join looks like a jump to the far end. "
            "Use the mass and the density, which hold on a ring too."
        )


def is_ring(model: Dynamics) -> bool:
    """Whether all neighbours are coupled, and the two ends are coupled more like neighbours than like distant sites.

    Long-range terms on an open chain also couple its ends, but no more strongly than sites half a chain apart.
    """
    sites = model.sites
    if sites < 3 or (strengths := _strengths(model)) is None:
        return False
    neighbours, halfway, ends = strengths
    as_neighbours = np.isclose(ends, neighbours, rtol=1e-6, atol=0).any()
    if sites == 3:  # There are no distant sites to compare with.
        return bool(neighbours.all() and as_neighbours)
    return bool(neighbours.all() and ends > halfway * (1.01 if as_neighbours else _FAR_STRONGER))


def _strengths(model: Dynamics) -> tuple[Floats, float, float] | None:
    """The coupling on each bond, the strongest across half the chain, and that of the ends; None if plainly open."""
    sites = model.sites
    if isinstance(model, LBit) and not drawn_with(model):
        bonds, across = (np.abs(model.couplings.diagonal(distance)) for distance in (1, sites // 2))
        return bonds, across.max(), abs(model.couplings[0, -1])
    if isinstance(model, Floquet) and any(gate.sites == (0, sites - 1) for gate in model.gates):
        couplings = _of_gates(model)
    elif isinstance(model, Hamiltonian):
        couplings = _of_terms(model)
    else:
        return None
    bonds, strongest = np.zeros(sites - 1), np.zeros(sites)
    for left, right, strength in couplings:
        strongest[right - left] = max(strongest[right - left], strength)
        if right == left + 1:
            bonds[left] = max(bonds[left], strength)
    return bonds, strongest[sites // 2], strongest[-1]


def _of_gates(model: Floquet) -> Iterator[tuple[int, int, float]]:
    """A gate is as strong as the amplitude that it carries from its first site to its second."""
    for gate in dict.fromkeys(model.gates):
        if (
            len(gate.sites) == 2
            and (strength := np.linalg.norm(gate.transfer.reshape(4, 4, 4, 4)[:, 1:, 1:, 0])) > 1e-9
        ):
            yield gate.sites[0], gate.sites[1], float(strength)


def _of_terms(model: Hamiltonian) -> Iterator[tuple[int, int, float]]:
    """A term couples each of its sites to the next one round the ring, except across its widest gap."""
    for string, value in model.terms.items():
        if len(string) > 1:
            where = [site for site, _ in string]
            steps = list(zip(where[-1:] + where[:-1], where, strict=True))
            steps.remove(max(steps, key=lambda step: (step[1] - step[0]) % model.sites))
            yield from ((min(step), max(step), abs(value)) for step in steps)
