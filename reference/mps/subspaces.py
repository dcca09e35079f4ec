"""Cutting a wide two-site block by subspace iteration, in matrix products and in the precision of the block.

`truncation` describes the block. The vectors of a bond are roughly Schmidt vectors in descending order. So the matrices
here are graded: their entries span many decades, but each is rounded relative to its own row and column.
That is why Cholesky QR and single precision are accurate enough.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from opspread.base.arrays import Floats, Numbers
from opspread.reference.mps.truncation import spectrum_by_gram

PROBES = 8
_PROBE_SETS = 61  # Cuts take these in turn, so the errors of their estimates average out.
_FEW_COLUMNS = 16  # A block this narrow is quickest to diagonalise as it is.
_LEAST_PIVOT = {4: 3e-3, 8: 1e-5}  # By the bytes of a real number. A lesser pivot calls for a second pass.


class Block(NamedTuple):
    """One charge sector of a two-site block."""

    theta: Numbers  # after the gate
    weigh: Callable[[Numbers], Numbers]  # multiplies by the Gram matrix of the left bond


class Sector(NamedTuple):
    """One charge sector after a cut."""

    left: Numbers
    right: Numbers
    gram: Numbers


def iterated(block: Block, left: Numbers) -> Numbers:
    """The right vectors after one step of subspace iteration from the columns of `left`."""
    return _graded_basis(block.weigh(left).conj().T @ block.theta)


def _graded_basis(rows: Numbers) -> Numbers:
    """As `orthonormal`, in place, for rows of descending weight."""
    if (count := len(rows) // 6) > 3:  # The light rows lean so far on the heaviest that Cholesky QR would fail.
        rows[:count] = heaviest = by_reflections(rows[:count])
        rows[count:] -= (rows[count:] @ heaviest.conj().T) @ heaviest
    return orthonormal(rows)


def widened(block: Block, right: Numbers, size: int, turn: int) -> Numbers:
    """The right vectors and more, `size` in all. The new ones point to where the old ones miss the most weight."""
    if size <= len(right):
        return right
    missed = block.theta @ _outside(right, size - len(right), turn).conj().T
    more = block.weigh(missed).conj().T @ block.theta
    return orthonormal(np.concatenate([right, more - (more @ right.conj().T) @ right]))


def from_heavy_rows(block: Block, size: int) -> Numbers:
    """`size` right vectors after a gate, such as a swap, that leaves nothing of the old ones."""
    theta, weighted = block.theta, block.weigh(block.theta)
    weights = np.einsum("rc,rc->r", theta.conj(), weighted).real
    right = by_reflections(theta[np.argsort(-weights, kind="stable")[:size]])
    return _graded_basis((right @ weighted.conj().T) @ theta)


def projected(block: Block, right: Numbers, turn: int) -> tuple[Sector, float]:
    """The cut with these right vectors, and the weight that lies outside them.

    That weight is the mean over a few random probes. As a difference of two norms it would cost a third more,
    and drown in the rounding of single precision.
    """
    size, width = right.shape
    probes = _outside(right, PROBES * (size < width), turn)
    images = block.theta @ np.concatenate([right, probes]).conj().T
    gram = images.conj().T @ block.weigh(images)
    outside = float(gram.diagonal()[size:].real.sum()) / PROBES
    return Sector(images[:, :size], right, gram[:size, :size]), max(outside, 0.0)


def schmidt_rotation(sector: Sector) -> tuple[Floats, Numbers]:
    """The weights of a sector's Schmidt vectors, largest first, and as rows how to combine its vectors into them."""
    weights, rows = spectrum_by_gram(sector.gram.astype(np.result_type(sector.gram, np.float64)))
    return weights, rows.astype(sector.gram.dtype)


def schmidt_vectors(block: Block) -> tuple[Floats, Numbers]:
    """As `spectrum_by_gram`. A block with few rows is diagonalised within their span."""
    theta = block.theta
    if theta.shape[1] <= max(1.5 * len(theta), _FEW_COLUMNS):
        return spectrum_by_gram(theta.conj().T @ block.weigh(theta))
    span = by_reflections(theta)
    left = theta @ span.conj().T
    weights, rows = spectrum_by_gram(left.conj().T @ block.weigh(left))
    return weights, rows @ span


def orthonormal(rows: Numbers) -> Numbers:
    """Orthonormal rows, of which the first n span the first n of `rows`: by Cholesky QR, or else by reflections."""
    if not rows.size:
        return rows
    square, divide = get_blas_funcs(("herk" if np.iscomplexobj(rows) else "syrk", "trsm"), dtype=rows.dtype)
    cholesky, columns = get_lapack_funcs("potrf", dtype=rows.dtype), rows.T  # as BLAS sees them
    for _ in range(2):
        overlaps = square(1, columns, trans=2, lower=True)
        triangle, failed = cholesky(overlaps, lower=True, clean=False)
        if failed:
            break
        pivots = triangle.diagonal().real ** 2 / overlaps.diagonal().real
        columns = divide(1, triangle, columns, side=1, lower=True, trans_a=2)
        if pivots.min() > _LEAST_PIVOT[pivots.itemsize]:
            return columns.T
    return by_reflections(rows)


def by_reflections(rows: Numbers) -> Numbers:
    """As `orthonormal`, for any rows. NumPy's QR would take single precision as double, and twice as long."""
    if not rows.size:
        return rows
    reflect, unfold = get_lapack_funcs(("geqrf", "orgqr"), dtype=rows.dtype)
    space = 64 * len(rows)
    reflections, scales, *_ = reflect(rows.T, lwork=space)
    return unfold(reflections[:, : len(scales)], scales, lwork=space, overwrite_a=True)[0].T


def random_signs(count: int, width: int, turn: int) -> Numbers:
    """Rows of ±1 that depend on the arguments alone."""
    start = PROBES * (turn % _PROBE_SETS)
    return _signs(1 << (start + count).bit_length(), 1 << width.bit_length())[start : start + count, :width].copy()


def _outside(rows: Numbers, count: int, turn: int) -> Numbers:
    """`count` rows of random signs, less their part within the orthonormal `rows`."""
    probes, adjoint = random_signs(count, rows.shape[1], turn).astype(rows.dtype), rows.conj().T
    for _ in range(2):  # One pass leaves the rounding of `rows` in the probes.
        probes -= (probes @ adjoint) @ rows
    return probes


@cache
def _signs(rows: int, columns: int) -> Numbers:
    return np.random.default_rng(0).integers(2, size=(rows, columns), dtype=np.int8) * 2 - 1
