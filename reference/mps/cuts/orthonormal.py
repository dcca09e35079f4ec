"""Making the rows of a matrix orthonormal, in the precision of the matrix."""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from opspread.base.arrays import Numbers

# A row that keeps less than this share of its weight calls for a second pass. The keys are the bytes of a real number.
# `benchmarks/solvers.py no_symmetry` checks the speed and the accuracy that these constants give.
_LEAST_PIVOT = {4: 3e-3, 8: 1e-5}
_HEAVIEST_ONE_IN = 6  # Of graded rows, one in so many is taken out of the others first,
_FEWEST_HEAVIEST = 4  # if that makes at least so many.


def orthonormalise(rows: Numbers) -> Numbers:
    """Orthonormal rows, of which the first n span the first n of `rows`: by Cholesky QR, or else by reflections."""
    if not rows.size:
        return rows
    square_name = "herk" if np.iscomplexobj(rows) else "syrk"
    square, divide = get_blas_funcs((square_name, "trsm"), dtype=rows.dtype)
    cholesky = get_lapack_funcs("potrf", dtype=rows.dtype)
    columns = rows.T  # as BLAS sees them
    for _ in range(2):
        overlaps = square(1, columns, trans=2, lower=True)  # columns† columns
        triangle, failed = cholesky(overlaps, lower=True, clean=False)
        if failed:
            break
        pivots = triangle.diagonal().real ** 2 / overlaps.diagonal().real
        columns = divide(1, triangle, columns, side=1, lower=True, trans_a=2)  # columns (triangle†)⁻¹
        if pivots.min() > _LEAST_PIVOT[pivots.itemsize]:
            return columns.T
    return orthonormalise_by_reflections(rows)


def orthonormalise_graded(rows: Numbers) -> Numbers:
    """As `orthonormalise`, for rows of descending weight, which it overwrites."""
    count = len(rows) // _HEAVIEST_ONE_IN
    if count >= _FEWEST_HEAVIEST:  # The light rows lean so far on the heaviest that Cholesky QR would fail.
        heaviest = orthonormalise_by_reflections(rows[:count])
        rows[:count] = heaviest
        rows[count:] -= (rows[count:] @ heaviest.conj().T) @ heaviest
    return orthonormalise(rows)


def orthonormalise_by_reflections(rows: Numbers) -> Numbers:
    """Householder QR, which is safe for any rows. NumPy's would take single precision as double, and twice as long."""
    if not rows.size:
        return rows
    reflect, unfold = get_lapack_funcs(("geqrf", "orgqr"), dtype=rows.dtype)
    workspace = 64 * len(rows)
    reflections, scales, *_ = reflect(rows.T, lwork=workspace)
    columns, *_ = unfold(reflections[:, : len(scales)], scales, lwork=workspace, overwrite_a=True)
    return columns.T
