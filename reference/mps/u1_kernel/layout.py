"""Where each charge sector lies in the arrays of the U(1) engine.

A site has the basis I, Z, σ⁺, σ⁻ with the charges 0, 0, +1, -1, and a bond's charge is that of the sites
to its right. Sector -q is the conjugate of sector q, so only q >= 0 is kept: `sizes[q]` vectors. A tensor is
(site, left vectors by charge, right vectors of the one charge that fits), padded with zeros; a Gram matrix
is (vectors by charge, vectors of the same charge).

A two-site block is one matrix for each charge q of the middle bond, in four bands of rows and of columns,
one for each site state. The neutral matrix, that of q = 0, is real: in place of its σ⁺ band and the conjugate σ⁻ band
it holds √2 times the real and the imaginary part of the first.
"""

import numpy as np

from opspread.base.arrays import Ints
from opspread.reference.mps.u1_kernel.compiling import step

PLUS, MINUS = 2, 3
CHARGES = np.array([0, 0, 1, -1])

_ROOT_HALF = np.sqrt(0.5)
# FROM_REAL[state, band] is the share of a band of the neutral matrix in the band of a site state.
FROM_REAL = np.array(
    [
        [1, 0, 0, 0],
        [0, 1, 0, 0],
        [0, 0, _ROOT_HALF, 1j * _ROOT_HALF],
        [0, 0, _ROOT_HALF, -1j * _ROOT_HALF],
    ]
)

Sizes = tuple[Ints, Ints, Ints]
"""The sizes of the sectors of the bonds before, between and after two sites."""


@step
def sector_size(sizes: Ints, charge: int) -> int:
    """The number of a bond's vectors that have this charge, of either sign."""
    if abs(charge) >= len(sizes):
        return 0
    return sizes[abs(charge)]


@step
def sector_start(sizes: Ints, charge: int) -> int:
    """Where the vectors of a charge q >= 0 start among those of a bond."""
    start = 0
    for lower in range(charge):
        start += sector_size(sizes, lower)
    return start


@step
def row_band(before: Ints, q: int, state: int) -> int:
    """Where the band of the left site's state starts among the rows of block q. State 4 gives the number of rows."""
    start = 0
    for lower in range(state):
        start += sector_size(before, q + CHARGES[lower])
    return start


@step
def column_band(after: Ints, q: int, state: int) -> int:
    """As `row_band`, for the right site and the columns."""
    start = 0
    for lower in range(state):
        start += sector_size(after, q - CHARGES[lower])
    return start
