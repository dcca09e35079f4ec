"""The Schmidt spectrum of a bond, and how much of it a cut keeps."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from opspread.base.arrays import Floats, Numbers

GRAM_FLOOR = 1e-15
"""Weights below this drown in the rounding of a Gram matrix, and need an SVD."""
FINEST_GRAM_CUTOFF = 10 * GRAM_FLOOR
"""The tuned engines meet a cutoff below this by SVDs alone."""
ROUNDING = 1e-30
"""The weight of an amplitude that is rounding error."""
NARROW = 8
"""The number of vectors that a bond keeps even below the cutoff. `benchmarks/accuracy.py scales` checks it."""
_LIGHTEST_SPARE = GRAM_FLOOR / 1000  # A lighter vector is of no use as a spare.


class Limits(NamedTuple):
    """How far a cut may go.

    A slow process starts as a vector far below `cutoff`, and can grow only if it is kept. So a bond drops no more than
    `narrow_cutoff` until it holds `NARROW` vectors. This needs no knowledge of the model, and costs little.
    """

    max_bond: int
    cutoff: float
    narrow_cutoff: float


def eigh(matrix: Numbers) -> tuple[Floats, Numbers]:
    """NumPy's `eigh`, whose divide and conquer fails now and then. QR iteration, slower and surer, then steps in."""
    try:
        return np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        return scipy.linalg.eigh(matrix, driver="ev")


def spectrum_by_gram(gram: Numbers) -> tuple[Floats, Numbers]:
    """The squared Schmidt values, largest first, and the right Schmidt vectors as rows."""
    weights, vectors = eigh(gram)
    return np.maximum(weights[::-1], 0), vectors.conj().T[::-1]


def spectrum_by_svd(matrix: Numbers) -> tuple[Floats, Numbers]:
    """As `spectrum_by_gram`, for a block whose rows already carry their Schmidt values."""
    try:
        _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        _, values, vectors = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return values**2, vectors


def truncate(
    spectra: list[Floats], limits: Limits, spare: float = 0, outside: float = 0
) -> tuple[list[int], float, float]:
    """How many vectors each charge sector keeps, the weight kept and the weight dropped.

    Every sector but the first stands for two, of opposite charge, which stay or go together. The share
    `spare` more vectors are kept than `cutoff` needs, as far as `max_bond` allows.
    The weight `outside` lies in none of the vectors, and is dropped in any case.

    >>> truncate([np.array([0.5, 0.125]), np.array([0.1875])], Limits(max_bond=3, cutoff=0, narrow_cutoff=0))
    ([1, 1], 0.875, 0.125)
    """
    # Each of these arrays has an entry for each vector, from the heaviest to the lightest.
    weights = np.concatenate(spectra)
    order = np.argsort(-weights, kind="stable")
    sectors = np.repeat(np.arange(len(spectra)), [len(spectrum) for spectrum in spectra])[order]
    copies = np.minimum(sectors, 1) + 1
    weights = weights[order] * copies
    bonds = np.cumsum(copies)  # the bond that ends with this vector
    tails = np.cumsum(weights[::-1])[::-1] + outside  # what is lost if this is the first vector to go
    total = tails[0]

    wanted = tails > max(limits.cutoff, ROUNDING) * total
    needed = np.count_nonzero(wanted)
    spares = slice(needed, int(needed * (1 + spare)))
    wanted[spares] = weights[spares] > _LIGHTEST_SPARE * total
    joins_narrow_bond = bonds - copies < NARROW
    wanted |= joins_narrow_bond & (tails > max(limits.narrow_cutoff, ROUNDING) * total)

    kept = wanted & (bonds <= limits.max_bond)
    if copies[kept].sum() < limits.max_bond:  # A pair did not fit in the last place, but a single vector may.
        waiting_singles = np.flatnonzero(wanted & ~kept & (sectors == 0))
        kept[waiting_singles[:1]] = True
    counts = np.bincount(sectors[kept], minlength=len(spectra))
    return counts.tolist(), float(weights[kept].sum()), float(weights[~kept].sum()) + outside
