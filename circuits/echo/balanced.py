"""Balanced sets of product states, whose mean is far nearer to that of all states than a random set's is.

A state has a basis (one of 3) and a sign (one of 2) on each site. In a set of 3^k 2^j states, any k neighbouring sites
take every combination of bases, and any j take every combination of signs, each independently of the other. A random
shift makes every single state uniformly random, so no set is biased, and different sets are independent.
"""

import numpy as np

from opspread.base.arrays import Codes

STATES = 6
"""A state is numbered 2 × basis + sign, with the bases X, Y, Z as 0, 1, 2 and the signs +, − as 0, 1."""

# The (k, j) of the sets in use, by their size. `benchmarks/echo_errors.py states` measures the variance they leave.
_SHAPES = [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2), (2, 1), (2, 2), (2, 3), (3, 2), (3, 3), (3, 4), (4, 3), (4, 4)]
_SHAPE_OF_SIZE = {3**k * 2**j: (k, j) for k, j in _SHAPES}


def largest_set(most: int) -> int:
    """The size of the largest balanced set that has at most so many states.

    >>> largest_set(40)
    36
    """
    return max(size for size in _SHAPE_OF_SIZE if size <= most)


def balanced_states(count: int, sites: int, rng: np.random.Generator) -> Codes:
    """So many (state, site) numbers, made up of the largest sets that fit. Short runs of a set are balanced too."""
    sets = []
    while count:
        size = largest_set(count)
        free_bases, free_signs = _SHAPE_OF_SIZE[size]
        # The periods 3^k and 2^j share no factor, so every pattern of bases meets every pattern of signs.
        bases = np.tile(_patterns(3, free_bases, sites, rng), (2**free_signs, 1))
        signs = np.tile(_patterns(2, free_signs, sites, rng), (3**free_bases, 1))
        sets.append(2 * bases + signs)
        count -= size
    return np.concatenate(sets).astype(np.uint8)


def _patterns(values: int, free: int, sites: int, rng: np.random.Generator) -> Codes:
    """`values ** free` rows, in which any `free` neighbouring sites take every combination of the values once.

    The first sites count through all combinations. Each later one is a random linear combination of the `free` before
    it. It always involves the oldest of them, and preferably repeats no earlier site, which balances distant pairs too.
    """
    if free == 0:
        return rng.integers(values, size=(1, sites), dtype=np.uint8)
    digits = np.arange(values**free)[:, None] // values ** np.arange(free) % values  # (row, digit)
    with_the_oldest = digits[digits[:, 0] > 0]
    columns = np.eye(max(sites, free), free, dtype=np.int64)  # each site as a combination of the digits
    uses = np.zeros(len(digits))  # of each combination, together with its multiples
    places = values ** np.arange(free)
    for site in range(sites):
        if site >= free:
            candidates = with_the_oldest @ columns[site - free : site] % values
            ties = rng.random(len(candidates))
            columns[site] = candidates[np.argmin(uses[candidates @ places] + ties)]
        uses[np.unique([columns[site] @ places, -columns[site] % values @ places])] += 1
    shifts = rng.integers(values, size=sites)
    return ((digits @ columns[:sites].T + shifts) % values).astype(np.uint8)
