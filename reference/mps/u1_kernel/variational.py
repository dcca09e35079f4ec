"""A gate and the variational cut after it, which is what nearly every gate of an evolution takes.

This is the compiled form of `iterate` and `project` in `cuts/subspaces.py`.
"""

import numpy as np

from opspread.base.arrays import Complexes, Floats, Ints, Numbers
from opspread.reference.mps.u1_kernel.compiling import entry_point, inlined_step, step
from opspread.reference.mps.u1_kernel.factors import store_charged, store_neutral
from opspread.reference.mps.u1_kernel.gate import blocks_after_gate
from opspread.reference.mps.u1_kernel.layout import Sizes, column_band, row_band, sector_size, sector_start
from opspread.reference.mps.u1_kernel.loops import (
    add_window,
    conjugate,
    inner_product,
    multiply,
    rescale,
    trace_before,
    trace_from,
)
from opspread.reference.mps.u1_kernel.orthonormal import orthonormalise
from opspread.reference.mps.u1_kernel.weights import weigh_charged, weigh_neutral

_Arrays = tuple[Complexes, Complexes, Complexes]
"""The new left tensor, right tensor and Gram matrix, which the sectors fill in."""


@entry_point
def variational_cut(
    left: Complexes, right: Complexes, gram: Complexes, sizes: Sizes, gate: Complexes, probes: Numbers
) -> tuple[Complexes, Complexes, Complexes, Ints, int, float, float]:
    """The fields of a `Cut`, in their order. The loss is estimated with the rows of `probes`, or is exact without."""
    (neutral, charged), (old_neutral, old_charged) = blocks_after_gate(left, right, sizes, gate)

    middle = _fitting_sizes(sizes, len(charged))
    new_sizes = (sizes[0], middle, sizes[2])
    vectors = sector_start(middle, len(middle))
    widest = _largest(middle)
    new_left = np.zeros((4, left.shape[1], widest), gate.dtype)
    new_right = np.zeros((4, vectors, right.shape[2]), gate.dtype)
    new_gram = np.zeros((vectors, widest), gate.dtype)
    arrays = (new_left, new_right, new_gram)

    kept = 0.0
    lost = 0.0
    if neutral.size:
        kept, lost = _cut_neutral(arrays, neutral, old_neutral, gram, new_sizes, probes)
    for q in range(1, len(charged) + 1):
        sector_kept, sector_lost = _cut_charged(arrays, charged[q - 1], old_charged[q - 1], gram, new_sizes, q, probes)
        kept += 2 * sector_kept  # Sector -q has the same weights.
        lost += 2 * sector_lost

    total = kept + lost
    rescale(new_left, total**-0.5)
    rescale(new_gram, 1 / total)
    bond = 2 * vectors - middle[0]
    return new_left, new_right, new_gram, middle, bond, lost / total, _least_weight(new_gram, middle)


@step
def _fitting_sizes(sizes: Sizes, highest_charge: int) -> Ints:
    """The sizes of the middle bond's sectors, with none above the number of rows or columns of its block."""
    before, middle, after = sizes
    fitting = np.zeros(len(middle), np.int64)
    for q in range(min(len(middle), highest_charge + 1)):
        rank = min(row_band(before, q, 4), column_band(after, q, 4))
        fitting[q] = min(middle[q], rank)
    return fitting


@step
def _largest(sizes: Ints) -> int:
    largest = 0
    for size in sizes:
        largest = max(largest, size)
    return largest


@inlined_step
def _cut_neutral(
    arrays: _Arrays, theta: Floats, old_first: Floats, gram: Complexes, sizes: Sizes, probes: Numbers
) -> tuple[float, float]:
    """Cut the block of charge 0 into `arrays`, and give the weights that it keeps and loses."""
    left, right, new_gram = arrays
    before, middle, _ = sizes
    bond = middle[0]
    images, second = _iterate(theta, weigh_neutral(old_first, gram, before), bond, probes)
    store_neutral(left, right, sizes, images, second)
    overlaps = multiply(images.T, weigh_neutral(images, gram, before))  # (new bond and probes, new bond and probes)
    add_window(new_gram, (0, 0), 1 + 0j, overlaps, (0, 0), (bond, bond))

    kept = trace_before(overlaps, bond)
    if len(probes):
        return kept, trace_from(overlaps, bond) / len(probes)
    return kept, inner_product(theta.ravel(), weigh_neutral(theta, gram, before).ravel()) - kept


@inlined_step
def _cut_charged(
    arrays: _Arrays, theta: Complexes, old_first: Complexes, gram: Complexes, sizes: Sizes, q: int, probes: Numbers
) -> tuple[float, float]:
    """As `_cut_neutral`, for a charge q >= 1. A sector without vectors loses its whole block."""
    left, right, new_gram = arrays
    before, middle, _ = sizes
    bond = sector_size(middle, q)
    kept = 0.0
    if bond:
        images, second = _iterate(theta, weigh_charged(old_first, gram, before, q), bond, probes)
        store_charged(left, right, sizes, q, images, second)
        overlaps = multiply(conjugate(images).T, weigh_charged(images, gram, before, q))
        add_window(new_gram, (sector_start(middle, q), 0), 1 + 0j, overlaps, (0, 0), (bond, bond))

        kept = trace_before(overlaps, bond)
        if len(probes):
            return kept, trace_from(overlaps, bond) / len(probes)
    return kept, inner_product(theta.ravel(), weigh_charged(theta, gram, before, q).ravel()).real - kept


@step
def _iterate(theta: Numbers, start: Numbers, bond: int, probes: Numbers) -> tuple[Numbers, Numbers]:
    """One step of subspace iteration from the weighted columns of `start`.

    It gives the new left factor with the images of the probes beside it, and the new right factor.
    """
    rows = multiply(conjugate(start).T, theta)  # (old bond, right site · right bond)
    right = orthonormalise(rows[:bond])
    directions = _conjugates_and_probes(right, probes)
    if bond and len(probes):
        for _ in range(2):  # One pass leaves the rounding of `right` in the probes.
            _project_probes_out(directions, right)
    return multiply(theta, directions.T), right


@inlined_step
def _conjugates_and_probes(right: Numbers, probes: Numbers) -> Numbers:
    """The conjugates of the rows of `right`, and below them as many columns of the probes."""
    bond, width = right.shape
    stacked = np.empty((bond + len(probes), width), right.dtype)
    for row in range(bond):
        for column in range(width):
            stacked[row, column] = np.conj(right[row, column])
    for row in range(len(probes)):
        for column in range(width):
            stacked[bond + row, column] = probes[row, column]
    return stacked


@inlined_step
def _project_probes_out(directions: Numbers, right: Numbers) -> None:
    """Take from the probes, which are the last rows of `directions`, their part within the first rows."""
    bond, width = right.shape
    shares = multiply(directions[bond:], right.T)  # (probe, bond)
    inside = multiply(shares, directions[:bond])  # (probe, right site · right bond)
    for row in range(len(inside)):
        for column in range(width):
            directions[bond + row, column] -= inside[row, column]


@step
def _least_weight(gram: Complexes, sizes: Ints) -> float:
    least = 1.0
    for q in range(len(sizes)):
        for vector in range(sizes[q]):
            least = min(least, gram[sector_start(sizes, q) + vector, vector].real)
    return least
