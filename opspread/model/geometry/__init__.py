"""Models that are no open chain, on which length and width mislead."""

from collections.abc import Iterable

from opspread.base.errors import notify
from opspread.model.geometry.lattices import lattice_bonds
from opspread.model.geometry.rings import is_ring
from opspread.model.problem import Problem


def warn_unless_open_chain(problems: Iterable[Problem]) -> None:
    """One warning, however many of the problems call for it. It is no `AccuracyWarning`: the numbers are exact."""
    for problem in problems:
        if is_ring(problem.model):
            notify(
                f"The model couples site {problem.sites} to site 1, as on a ring. Length, width and p_left count sites "
                "along an open chain, so they mislead here: one step across the join looks like a jump to the far end. "
                "Use the mass and the density, which hold on a ring too."
            )
            return
        bonds = lattice_bonds(problem.model)
        if bonds:
            left, right = max(bonds, key=lambda bond: bond[1] - bond[0])
            notify(
                f"The model couples site {left + 1} to site {right + 1}, as on a lattice. Length, width and p_left "
                "count sites along an open chain, so they mislead here: that one step looks like a jump over "
                f"{right - left} sites. Use the mass and the density, which hold on a lattice too."
            )
            return
