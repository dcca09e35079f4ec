"""Small operations on matrices. numba compiles these faster than its own slices and array expressions."""

import numpy as np

from opspread.base.arrays import Complexes, Floats, Numbers
from opspread.reference.mps.u1_kernel.compiling import inlined_step, step

Pair = tuple[int, int]
"""A row and a column, or the numbers of both."""


@step
def add_window(target: Complexes, at: Pair, factor: complex, source: Numbers, start: Pair, shape: Pair) -> None:
    """Add `factor` times the window of `source` at `start` to the window of `target` at `at`."""
    factor = target.dtype.type(factor)
    target_column = np.uint64(at[1])  # Loops over unsigned indices vectorise.
    source_column = np.uint64(start[1])
    for row in range(shape[0]):
        target_row = np.uint64(at[0] + row)
        source_row = np.uint64(start[0] + row)
        for column in range(np.uint64(shape[1])):
            target[target_row, target_column + column] += factor * source[source_row, source_column + column]


@step
def add_real_part(target: Floats, at: Pair, factor: complex, source: Complexes, start: Pair, shape: Pair) -> None:
    """As `add_window`, keeping the real part of the product."""
    factor = source.dtype.type(factor)
    target_column = np.uint64(at[1])
    source_column = np.uint64(start[1])
    for row in range(shape[0]):
        target_row = np.uint64(at[0] + row)
        source_row = np.uint64(start[0] + row)
        for column in range(np.uint64(shape[1])):
            target[target_row, target_column + column] += (factor * source[source_row, source_column + column]).real


@inlined_step
def multiply(first: Numbers, second: Numbers) -> Numbers:
    """The matrix product `first @ second`."""
    product = np.empty((first.shape[0], second.shape[1]), first.dtype)
    return np.dot(first, second, product)


@step
def conjugate(matrix: Numbers) -> Numbers:
    """The complex conjugate, as a new matrix."""
    result = np.zeros(matrix.shape, matrix.dtype)
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[row, column] = matrix[row, column].conjugate()
    return result


@step
def inner_product(one: Numbers, other: Numbers) -> complex:
    """⟨one|other⟩ of two vectors."""
    total = one.dtype.type(0)
    for index in range(len(one)):
        total += np.conj(one[index]) * other[index]
    return total


@step
def trace_before(matrix: Numbers, end: int) -> float:
    """The real part of the sum of the first `end` entries of the diagonal.

    A variable start would make the compiler sum in another order, and so change the last bits of every evolution.
    """
    total = 0.0
    for index in range(end):
        total += matrix[index, index].real
    return total


@step
def trace_from(matrix: Numbers, start: int) -> float:
    """As `trace_before`, for the entries from `start` on."""
    total = 0.0
    for index in range(start, len(matrix)):
        total += matrix[index, index].real
    return total


@step
def rescale(array: Complexes, factor: float) -> None:
    """Multiply an array in place."""
    entries = array.reshape(array.size)
    scale = array.dtype.type(factor)
    for index in range(len(entries)):
        entries[index] *= scale
