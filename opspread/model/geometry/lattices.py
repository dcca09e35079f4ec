"""Recognising a model whose sites do not lie along a chain, and recording its bonds in a result."""

from collections.abc import Iterable, Iterator

import numpy as np

from opspread.model.chains import Hamiltonian, LBit, drawn_with
from opspread.model.floquet import Floquet
from opspread.model.geometry.couplings import couplings_of_gates, couplings_of_terms
from opspread.model.problem import Dynamics, Problem

Bond = tuple[int, int]
"""Two coupled sites, the lower one first."""

BONDS = "bonds"
"""The attribute in which a result names the bonds of its lattice, as in "1-2 1-8 2-3"."""

# These are policies: they decide on a warning, a figure and the way to a reference, and define no number.
_SHORTEST_JUMP = 3  # Next-nearest neighbours belong to a chain.
_FEWEST_JUMPS = 3  # One or two are defects of a chain.
_SHARE_AT_JUMPS = 0.2  # So are more, unless this share of the sites has one.
_LONG_RANGED = 0.8  # Where this share of all pairs is coupled, only the strongest count as bonds.


def lattice_bonds(model: Dynamics) -> list[Bond]:
    """The bonds of a model on a lattice, or none if it is a chain.

    On a lattice, many bonds jump over sites that they have nothing to do with, as from one row to the next. The long
    bonds of a chain come with shorter ones beside them, or repeat all along it.
    """
    bonds = _bonds(model)
    jumps = [bond for bond in bonds if _is_jump(bond, bonds)]
    sites_at_jumps = {site for bond in jumps for site in bond}
    has_many_jumps = len(jumps) >= _FEWEST_JUMPS and len(sites_at_jumps) >= _SHARE_AT_JUMPS * model.sites
    if not has_many_jumps or _repeats_along_a_chain(bonds, model.sites):
        return []
    return sorted(bonds)


def _bonds(model: Dynamics) -> set[Bond]:
    strengths: dict[Bond, float] = {}
    for left, right, strength in _couplings(model):
        strengths[left, right] = max(strength, strengths.get((left, right), 0.0))
    pairs = model.sites * (model.sites - 1) / 2
    if len(strengths) <= _LONG_RANGED * pairs:
        return set(strengths)
    strongest = max(strengths.values())
    return {bond for bond, strength in strengths.items() if strength > 0.99 * strongest}


def _couplings(model: Dynamics) -> Iterator[tuple[int, int, float]]:
    """Nothing for a model that is plainly a chain."""
    if isinstance(model, Hamiltonian):
        yield from couplings_of_terms(model)
    elif isinstance(model, Floquet):
        if any(gate.sites[-1] - gate.sites[0] >= _SHORTEST_JUMP for gate in model.gates):
            yield from couplings_of_gates(model)
    elif isinstance(model, LBit) and not drawn_with(model):
        for left, right in np.argwhere(model.couplings).tolist():
            yield left, right, abs(model.couplings[left, right])


def _is_jump(bond: Bond, bonds: set[Bond]) -> bool:
    left, right = bond
    has_a_shorter_one = (left + 1, right) in bonds or (left, right - 1) in bonds
    return right - left >= _SHORTEST_JUMP and not has_a_shorter_one


def _repeats_along_a_chain(bonds: set[Bond], sites: int) -> bool:
    """Whether a shift by two sites changes nothing but at the ends. That allows for alternating bonds."""
    shifted = {(left + shift, right + shift) for left, right in bonds for shift in (-2, 2)}
    return all(bond in bonds for bond in shifted if bond[0] >= 0 and bond[1] < sites)


def lattice_settings(problems: Iterable[Problem]) -> dict[str, str]:
    """What a result records of the lattice: every bond that any of its models has. A chain records nothing."""
    bonds = sorted({bond for problem in problems for bond in lattice_bonds(problem.model)})
    if not bonds:
        return {}
    return {BONDS: " ".join(f"{left + 1}-{right + 1}" for left, right in bonds)}


def read_bonds(text: str) -> list[Bond]:
    """The bonds that `lattice_settings` recorded.

    >>> read_bonds("1-2 1-8")
    [(0, 1), (0, 7)]
    """
    pairs = (word.split("-") for word in text.split())
    return [(int(left) - 1, int(right) - 1) for left, right in pairs]
