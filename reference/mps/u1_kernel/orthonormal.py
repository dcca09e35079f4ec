"""Making the rows of a small matrix orthonormal.

`benchmarks/solvers.py same_gates` checks the speed and the accuracy that these constants give.
"""

import numpy as np

from opspread.base.arrays import Numbers
from opspread.reference.mps.u1_kernel.compiling import inlined_step, step
from opspread.reference.mps.u1_kernel.loops import conjugate, inner_product, multiply

_WORTH_CHOLESKY = 16  # Fewer rows are quicker by Gram-Schmidt.

# Each of these three has a value for single precision and one for double.
_LEAST_PIVOT = (3e-3, 1e-5)  # Cholesky QR is too coarse for a row that keeps less than this share of its weight.
_CANCELLATION = (1e-2, 1e-10)  # After a pass that leaves less than this share, a row is not yet orthogonal.
_UNDERFLOW = (1e-36, 1e-200)  # A row of less weight has no direction.
_SINGLE, _DOUBLE = 0, 1


@inlined_step
def orthonormalise(rows: Numbers) -> Numbers:
    """Orthonormal rows, of which the first n span the first n of `rows`. The argument may be overwritten."""
    precision = _SINGLE if rows.real.itemsize == 4 else _DOUBLE
    if len(rows) >= _WORTH_CHOLESKY:
        overlaps = multiply(rows, conjugate(rows).T)  # (row, row)
        combinations = np.zeros(overlaps.shape, rows.dtype)
        if _invert_cholesky_factor(overlaps, combinations, _LEAST_PIVOT[precision]):
            return multiply(combinations, rows)
    _gram_schmidt(rows, _CANCELLATION[precision], _UNDERFLOW[precision])
    return rows


@step
def _invert_cholesky_factor(overlaps: Numbers, inverse: Numbers, least_pivot: float) -> bool:
    """Fill in `inverse`, and say whether every pivot was large enough.

    Elimination turns [overlaps | 1] into [triangle | inverse], a row at a time.
    """
    size = len(overlaps)
    work = np.zeros((size, 2 * size), overlaps.dtype)
    for index in range(size):
        row = work[index]
        for column in range(size):
            row[column] = overlaps[index, column]
        row[size + index] = 1

        for earlier in range(index):
            share = np.conj(work[earlier, index])
            for column in range(np.uint64(index), np.uint64(size + earlier + 1)):
                row[column] -= share * work[earlier, column]

        pivot = row[index].real
        is_independent = pivot > least_pivot * overlaps[index, index].real + _UNDERFLOW[_SINGLE]
        if not is_independent:
            return False
        scale = overlaps.dtype.type(1 / np.sqrt(pivot))
        for column in range(size):
            row[column] *= scale
            row[size + column] *= scale
            inverse[index, column] = row[size + column]
    return True


@step
def _gram_schmidt(rows: Numbers, cancellation: float, underflow: float) -> None:
    """Make any rows orthonormal, in place. At these sizes this is several times faster than LAPACK's QR."""
    for index in range(len(rows)):
        row = rows[index]
        weight = inner_product(row, row).real
        for attempt in range(2 * len(row) + 2):
            # What two passes have cancelled is rounding, which may lie within the earlier rows however often they are
            # taken out. Any new direction will then do, and one of the unit vectors is sure to hold one.
            has_failed_twice = attempt > 0 and attempt % 2 == 0
            if weight < underflow or has_failed_twice:
                for column in range(len(row)):
                    row[column] = 0
                row[attempt // 2 % len(row)] = 1
                weight = 1.0

            for earlier in range(index):
                other = rows[earlier]
                share = inner_product(other, row)
                for column in range(len(row)):
                    row[column] -= share * other[column]

            weight_before = weight
            weight = inner_product(row, row).real
            if weight > cancellation * weight_before:
                break

        scale = rows.dtype.type(1 / np.sqrt(weight))
        for column in range(len(row)):
            row[column] *= scale
