"""A two-site block before and after its cut, one charge sector at a time.

The block `theta` is a (left bond · site, site · right bond) matrix of right-canonical tensors. The weight
of its rows is the Gram matrix of the left bond. A cut picks orthonormal rows `right` and sets
`left = theta right†`, so nothing is ever divided by a Schmidt value.

A list of sectors runs through the charges 0, 1, 2, ..., and without a symmetry it holds the first alone.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from opspread.base.arrays import Numbers

_Number = TypeVar("_Number", int, float)


class Block(NamedTuple):
    """One charge sector of a two-site block."""

    theta: Numbers  # after the gate
    weigh: Callable[[Numbers], Numbers]  # multiplies by the Gram matrix of the left bond


class Sector(NamedTuple):
    """One charge sector after a cut."""

    left: Numbers  # (left bond · site, new bond)
    right: Numbers  # (new bond, site · right bond)
    gram: Numbers  # (new bond, new bond)


class Split(NamedTuple):
    """All the sectors after a cut, and the share of the weight that the cut has lost."""

    sectors: list[Sector]
    lost: float


def sum_with_conjugates(values: list[_Number]) -> _Number:
    """The sum over all sectors, where each but the first also stands for that of the opposite charge."""
    return 2 * sum(values) - values[0]
