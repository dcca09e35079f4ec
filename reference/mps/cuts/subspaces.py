"""Finding the right vectors of one sector of a block, in matrix products and in the precision of the block.

The vectors of a bond are roughly Schmidt vectors in descending order. So the matrices here are graded: their entries
span many decades, but each is rounded relative to its own row and column. That is why Cholesky QR and single precision
are accurate enough.
"""

import numpy as np

from opspread.base.arrays import Floats, Numbers
from opspread.reference.mps.cuts.blocks import Block, Sector
from opspread.reference.mps.cuts.orthonormal import orthonormalise, orthonormalise_by_reflections, orthonormalise_graded
from opspread.reference.mps.cuts.probes import PROBES, probes_outside
from opspread.reference.mps.truncation import spectrum_by_gram

# A block is quickest to diagonalise as it is up to so many columns, or so many columns for each row.
# `benchmarks/solvers.py distant_terms`, whose swaps take many exact cuts, checks the speed.
_FEW_COLUMNS = 16
_COLUMNS_PER_ROW = 1.5


def iterate(block: Block, left: Numbers) -> Numbers:
    """The right vectors after one step of subspace iteration from the columns of `left`."""
    rows = block.weigh(left).conj().T @ block.theta  # (bond, site · right bond)
    return orthonormalise_graded(rows)


def widen(block: Block, right: Numbers, size: int, turn: int) -> Numbers:
    """The right vectors and more, `size` in all. The new ones point to where the old ones miss the most weight."""
    if size <= len(right):
        return right
    probes = probes_outside(right, size - len(right), turn)
    missed = block.theta @ probes.conj().T  # (left bond · site, probe)
    more = block.weigh(missed).conj().T @ block.theta  # (probe, site · right bond)
    more = more - (more @ right.conj().T) @ right
    return orthonormalise(np.concatenate([right, more]))


def iterate_from_heavy_rows(block: Block, size: int) -> Numbers:
    """`size` right vectors after a gate, such as a swap, that leaves nothing of the old ones."""
    theta = block.theta
    weighted = block.weigh(theta)
    row_weights = np.einsum("rc,rc->r", theta.conj(), weighted).real
    heaviest = np.argsort(-row_weights, kind="stable")[:size]
    right = orthonormalise_by_reflections(theta[heaviest])
    return orthonormalise_graded((right @ weighted.conj().T) @ theta)


def project(block: Block, right: Numbers, turn: int) -> tuple[Sector, float]:
    """The cut with these right vectors, and the weight that lies outside them.

    That weight is the mean over a few random probes. As a difference of two norms it would cost a third more,
    and drown in the rounding of single precision.
    """
    size, width = right.shape
    spans_all = size >= width
    probes = probes_outside(right, 0 if spans_all else PROBES, turn)
    images = block.theta @ np.concatenate([right, probes]).conj().T  # (left bond · site, bond and probes)
    gram = images.conj().T @ block.weigh(images)  # (bond and probes, bond and probes)
    outside = float(gram.diagonal()[size:].real.sum()) / PROBES
    return Sector(images[:, :size], right, gram[:size, :size]), max(outside, 0.0)


def schmidt_rotation(sector: Sector) -> tuple[Floats, Numbers]:
    """The weights of a sector's Schmidt vectors, largest first, and as rows how to combine its vectors into them."""
    double_precision = np.result_type(sector.gram, np.float64)
    weights, rows = spectrum_by_gram(sector.gram.astype(double_precision))
    return weights, rows.astype(sector.gram.dtype)


def schmidt_vectors(block: Block) -> tuple[Floats, Numbers]:
    """As `spectrum_by_gram`. A block with few rows is diagonalised within their span."""
    theta = block.theta
    height, width = theta.shape
    if width <= max(_COLUMNS_PER_ROW * height, _FEW_COLUMNS):
        return spectrum_by_gram(theta.conj().T @ block.weigh(theta))
    span = orthonormalise_by_reflections(theta)
    left = theta @ span.conj().T  # (left bond · site, span)
    weights, rows = spectrum_by_gram(left.conj().T @ block.weigh(left))
    return weights, rows @ span
