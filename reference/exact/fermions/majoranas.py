"""Pauli strings as products of Majorana operators, and their mean length and mass once those have moved freely.

The sites stand in a line. Majorana 2j is Z…Z X and Majorana 2j + 1 is Z…Z Y, with the last letter at place j.
"""

from collections.abc import Sequence

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.paulis import I, PauliString, X, Y, Z


def majoranas_of(string: PauliString, line: Sequence[int]) -> list[int]:
    """The Majoranas whose product is the string, up to a phase.

    >>> majoranas_of(((1, Z),), range(3)), majoranas_of(((1, Y),), range(3))
    ([2, 3], [0, 1, 3])
    """
    letters, found = dict(string), set[int]()
    for place, site in enumerate(line):
        letter = letters.get(site, I)
        if letter == Z:
            found ^= {2 * place, 2 * place + 1}
        elif letter in (X, Y):
            found ^= {*range(2 * place), 2 * place + letter - X}
    return sorted(found)


def mean_length_and_mass(waves: Floats, line: Sequence[int]) -> Floats:
    """The (draw, 2) means of a product of Majoranas, each of which has become a wave in (draw, Majorana, factor).

    The weight of a set of Majoranas is a squared minor of the waves. So the mean of a product over the set, with the
    factor 1 - c for each member of some region, is det(1 - c × the waves' overlaps in that region).
    """
    count = waves.shape[-1]
    overlaps = waves[..., :, None] * waves[..., None, :]
    on_x, on_y = overlaps[:, 0::2], overlaps[:, 1::2]
    on_site = on_x + on_y
    up_to_site = on_site.cumsum(axis=1)

    def mean_sign(region: Floats) -> Floats:
        return np.linalg.det(np.eye(count) - 2 * region)

    ends_by_site = np.linalg.det(up_to_site)
    length = np.diff(ends_by_site, axis=1, prepend=0) @ (np.array(line) + 1)
    otoc_x_and_y = (-1) ** count * (mean_sign(up_to_site - on_y) + mean_sign(up_to_site - on_x))
    density = (3 - otoc_x_and_y - mean_sign(on_site)) / 4
    return np.column_stack([length, density.sum(axis=1)])
