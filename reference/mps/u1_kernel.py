"""The compiled hot path of the U(1) engine.

A site has the basis I, Z, σ⁺, σ⁻ with the charges 0, 0, +1, -1, and a bond's charge is that of the sites
to its right. Sector -q is the conjugate of sector q, so only q >= 0 is kept: `sizes[q]` vectors. A tensor is
(site, left vectors by charge, right vectors of the one charge that fits), padded with zeros; a Gram matrix
is (vectors by charge, vectors of the same charge).

A two-site block is one matrix for each charge q of the middle bond, in four bands of rows and of columns,
one for each site state. The matrix of q = 0 is real: in place of its σ⁺ band and the conjugate σ⁻ band it
holds √2 times the real and the imaginary part of the first.
"""

import numpy as np

from opspread.base.arrays import Complexes, Floats, Ints, Numbers
from opspread.base.compiling import compiled

PLUS, MINUS = 2, 3
CHARGES = np.array([0, 0, 1, -1])
_HALF = np.sqrt(0.5)
# _FROM_REAL[s, u]: the share of the real band u in the band of site state s.
_FROM_REAL = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, _HALF, 1j * _HALF], [0, 0, _HALF, -1j * _HALF]])
_ROWS, _COLUMNS = 1, -1

_Pair = tuple[int, int]
_Sizes = tuple[Ints, Ints, Ints]  # of the bonds before, between and after two sites

_compiled = compiled(fastmath={"contract", "reassoc", "nsz"})


@_compiled
def _size(sizes: Ints, charge: int) -> int:
    return sizes[abs(charge)] if abs(charge) < len(sizes) else 0


@_compiled
def _start(sizes: Ints, charge: int) -> int:
    start = 0
    for lower in range(charge):
        start += _size(sizes, lower)
    return start


@_compiled
def _band(sizes: Ints, charge: int, side: int, state: int) -> int:
    """Where the band of a site state starts among the rows or columns of a sector; state 4 gives the end."""
    start = 0
    for lower in range(state):
        start += _size(sizes, charge + side * CHARGES[lower])
    return start


@_compiled
def _add(to: Complexes, at: _Pair, factor: complex, of: Numbers, start: _Pair, shape: _Pair) -> None:
    """Add `factor` times the window of `of` at `start` to the window of `to` at `at`."""
    for row in range(shape[0]):
        target, source = to[at[0] + row, at[1] :], of[start[0] + row, start[1] :]
        for column in range(shape[1]):
            target[column] += factor * source[column]


@_compiled
def _add_real(to: Floats, at: _Pair, factor: complex, of: Complexes, start: _Pair, shape: _Pair) -> None:
    """As `_add`, keeping the real part."""
    for row in range(shape[0]):
        target, source = to[at[0] + row, at[1] :], of[start[0] + row, start[1] :]
        for column in range(shape[1]):
            target[column] += (factor * source[column]).real


@_compiled
def _factors(left: Complexes, right: Complexes, sizes: _Sizes, q: int) -> tuple[Complexes, Complexes]:
    """The two tensors as matrices whose product is the block of charge q >= 1."""
    before, middle, after = sizes
    bond = _size(middle, q)
    first = np.zeros((_band(before, q, _ROWS, 4), bond), np.complex128)
    second = np.zeros((bond, _band(after, q, _COLUMNS, 4)), np.complex128)
    for state in range(4):
        outer, inner = q + CHARGES[state], q - CHARGES[state]
        rows, columns = _band(before, q, _ROWS, state), _band(after, q, _COLUMNS, state)
        _add(first, (rows, 0), 1 + 0j, left[state], (_start(before, outer), 0), (_size(before, outer), bond))
        _add(second, (0, columns), 1 + 0j, right[state], (_start(middle, q), 0), (bond, _size(after, inner)))
    return first, second


@_compiled
def _real_factors(left: Complexes, right: Complexes, sizes: _Sizes) -> tuple[Floats, Floats]:
    """As `_factors`, for charge 0."""
    before, middle, after = sizes
    bond = middle[0]
    first, second = (np.zeros((_band(before, 0, _ROWS, 4), bond)), np.zeros((bond, _band(after, 0, _COLUMNS, 4))))
    for band in range(4):
        q = abs(CHARGES[band])
        one, two = (PLUS, MINUS) if q else (band, band)  # the states whose outer charge is positive
        factors = (1 + q) * np.conj(_FROM_REAL[one, band]), (1 + q) * np.conj(_FROM_REAL[two, band])
        rows, columns = _band(before, 0, _ROWS, band), _band(after, 0, _COLUMNS, band)
        _add_real(first, (rows, 0), factors[0], left[one], (_start(before, q), 0), (_size(before, q), bond))
        _add_real(second, (0, columns), factors[1], right[two], (0, 0), (bond, _size(after, q)))
    return first, second


@_compiled
def store(left: Complexes, right: Complexes, sizes: _Sizes, q: int, first: Complexes, second: Complexes) -> None:
    """The inverse of `_factors`, into tensors that start as zeros."""
    before, middle, after = sizes
    bond = _size(middle, q)
    for state in range(4):
        outer, inner = q + CHARGES[state], q - CHARGES[state]
        rows, columns = _band(before, q, _ROWS, state), _band(after, q, _COLUMNS, state)
        _add(left[state], (_start(before, outer), 0), 1 + 0j, first, (rows, 0), (_size(before, outer), bond))
        _add(right[state], (_start(middle, q), 0), 1 + 0j, second, (0, columns), (bond, _size(after, inner)))


@_compiled
def store_real(left: Complexes, right: Complexes, sizes: _Sizes, first: Floats, second: Floats) -> None:
    """The inverse of `_real_factors`, into tensors that start as zeros."""
    before, middle, after = sizes
    bond = middle[0]
    for state in range(4):
        q = abs(CHARGES[state])
        for band in range(4):
            factor = _FROM_REAL[state, band]
            if factor == 0:
                continue
            rows, columns = _band(before, 0, _ROWS, band), _band(after, 0, _COLUMNS, band)
            if state != PLUS:
                _add(right[state], (0, 0), factor, second, (0, columns), (bond, _size(after, q)))
            if state != MINUS:
                _add(left[state], (_start(before, q), 0), factor, first, (rows, 0), (_size(before, q), bond))


@_compiled
def blank(rows: Ints, columns: Ints) -> Complexes:
    return np.zeros((4, rows.sum(), columns.max()), np.complex128)


@_compiled
def _mix(
    real: Floats, blocks: list[Complexes], gate: Complexes, before: Ints, after: Ints
) -> tuple[Floats, list[Complexes]]:
    """The blocks after a gate, which mixes the pairs of site states between one left and one right charge."""
    new_real, new_blocks = np.zeros(real.shape), [np.zeros(block.shape, np.complex128) for block in blocks]
    for outer in range(len(before)):
        for inner in range(max(outer - 2, -outer), outer + 3):  # the rest are conjugates of these
            shape = _size(before, outer), _size(after, inner)
            if shape[0] * shape[1] == 0:
                continue
            pairs = [pair for pair in range(16) if CHARGES[pair // 4] + CHARGES[pair % 4] == outer - inner]
            parts = np.zeros((len(pairs) * shape[0], shape[1]), np.complex128)
            mixer = np.empty((len(pairs), len(pairs)), np.complex128)
            for index, pair in enumerate(pairs):
                _read(parts, (index * shape[0], 0), real, blocks, before, after, outer, pair, shape)
                for other in range(len(pairs)):
                    mixer[index, other] = gate[pair, pairs[other]]
            parts = (mixer @ parts.reshape(len(pairs), -1)).reshape(parts.shape)
            for index, pair in enumerate(pairs):
                _write(parts, (index * shape[0], 0), new_real, new_blocks, before, after, outer, pair, shape)
    return new_real, new_blocks


@_compiled
def _read(
    parts: Complexes,
    at: _Pair,
    real: Floats,
    blocks: list[Complexes],
    before: Ints,
    after: Ints,
    outer: int,
    pair: int,
    shape: _Pair,
) -> None:
    """Copy the window of one left charge and one pair of site states out of the blocks."""
    one, two = divmod(pair, 4)
    q = outer - CHARGES[one]
    if q != 0:
        if q < 0:
            one, two = two, one  # σ⁺σ⁻ between charges 0 is the conjugate of σ⁻σ⁺
        start = _band(before, abs(q), _ROWS, one), _band(after, abs(q), _COLUMNS, two)
        _add(parts, at, 1 + 0j, blocks[abs(q) - 1], start, shape)
        for row in range(at[0], at[0] + shape[0] if q < 0 else 0):
            for column in range(shape[1]):
                parts[row, column] = np.conj(parts[row, column])
        return
    for bands in range(16):
        factor = _FROM_REAL[one, bands // 4] * _FROM_REAL[two, bands % 4]
        if factor != 0:
            start = _band(before, 0, _ROWS, bands // 4), _band(after, 0, _COLUMNS, bands % 4)
            _add(parts, at, factor, real, start, shape)


@_compiled
def _write(
    parts: Complexes,
    start: _Pair,
    real: Floats,
    blocks: list[Complexes],
    before: Ints,
    after: Ints,
    outer: int,
    pair: int,
    shape: _Pair,
) -> None:
    """The inverse of `_read`."""
    one, two = divmod(pair, 4)
    q = outer - CHARGES[one]
    if q > 0:
        at = _band(before, q, _ROWS, one), _band(after, q, _COLUMNS, two)
        _add(blocks[q - 1], at, 1 + 0j, parts, start, shape)
    for bands in range(16 if q == 0 else 0):
        factor = np.conj(_FROM_REAL[one, bands // 4] * _FROM_REAL[two, bands % 4])
        if factor != 0:
            at = _band(before, 0, _ROWS, bands // 4), _band(after, 0, _COLUMNS, bands % 4)
            _add_real(real, at, factor * (2 if max(one, two) >= PLUS else 1), parts, start, shape)


@_compiled
def blocks_after_gate(
    left: Complexes, right: Complexes, sizes: _Sizes, gate: Complexes
) -> tuple[Floats, list[Complexes], Floats, list[Complexes]]:
    """The blocks of charge 0 and of charge 1, 2, ... after a gate, and the left factors of both before it."""
    before, _, after = sizes
    real_first, real_second = _real_factors(left, right, sizes)
    firsts, blocks = [], []
    for q in range(1, max(len(before), len(after)) + 1):
        first, second = _factors(left, right, sizes, q)
        firsts.append(first)
        blocks.append(first @ second)
    real, blocks = _mix(real_first @ real_second, blocks, gate, before, after)
    return real, blocks, real_first, firsts


@_compiled
def weigh(matrix: Complexes, gram: Complexes, before: Ints, q: int) -> Complexes:
    """The Gram matrix of the left bond times a matrix with the rows of sector q >= 1."""
    product = np.empty_like(matrix)
    for state in range(4):
        outer = q + CHARGES[state]
        size, row = _size(before, outer), _band(before, q, _ROWS, state)
        if size and matrix.size:
            weights = np.zeros((size, size), np.complex128)
            _add(weights, (0, 0), 1 + 0j, gram, (_start(before, outer), 0), (size, size))
            np.dot(weights, matrix[row : row + size], product[row : row + size])
    return product


@_compiled
def weigh_real(matrix: Floats, gram: Complexes, before: Ints) -> Floats:
    """As `weigh`, for charge 0."""
    zero, one = before[0], _size(before, 1)
    neutral, charged = np.zeros((zero, zero)), np.zeros((2 * one, 2 * one))
    _add_real(neutral, (0, 0), 1 + 0j, gram, (0, 0), (zero, zero))
    for row, column, factor in ((0, 0, 1 + 0j), (0, 1, 1j), (1, 0, -1j), (1, 1, 1 + 0j)):
        _add_real(charged, (row * one, column * one), factor, gram, (zero, 0), (one, one))
    product = np.empty_like(matrix)
    for row, weights in ((0, neutral), (zero, neutral), (2 * zero, charged)):
        if weights.size and matrix.size:
            np.dot(weights, matrix[row : row + len(weights)], product[row : row + len(weights)])
    return product


@_compiled
def _orthonormalise(rows: Numbers) -> None:
    """Modified Gram-Schmidt, in place. At these sizes it is several times faster than LAPACK's QR."""
    for index in range(len(rows)):
        row = rows[index]
        norm = _overlap(row, row).real
        for attempt in range(len(row) + 2):
            if norm < 1e-200:  # nothing is left, so any new direction will do
                row[:], row[attempt % len(row)], norm = 0, 1, 1.0
            for earlier in range(index):
                other = rows[earlier]
                share = _overlap(other, row)
                for column in range(len(row)):
                    row[column] -= share * other[column]
            norm, before = _overlap(row, row).real, norm
            if norm > 1e-10 * before:  # else rounding has left it short of orthogonal
                break
        scale = 1 / np.sqrt(norm)
        for column in range(len(row)):
            row[column] *= scale


@_compiled
def _overlap(one: Numbers, other: Numbers) -> complex:
    total = one[0] * 0
    for index in range(len(one)):
        total += np.conj(one[index]) * other[index]
    return total


@_compiled
def _variational_sector(
    theta: Numbers, weighted: Numbers, old_left: Numbers, bond: int, total: float
) -> tuple[Numbers, Numbers]:
    """The left and right matrices of the variational cut of one sector; `total` is the weight of all sectors."""
    right = (np.conj(old_left).T @ weighted)[:bond]
    _orthonormalise(right)
    return theta @ (np.conj(right) * total**-0.5).T, right


@_compiled
def variational_cut(
    left: Complexes, right: Complexes, gram: Complexes, sizes: _Sizes, gate: Complexes
) -> tuple[tuple[Complexes, Complexes, Complexes, Ints], int, float, float]:
    """A gate and a variational cut: see `Tebd`."""
    before, old, after = sizes
    real, blocks, real_first, firsts = blocks_after_gate(left, right, sizes, gate)
    middle = np.zeros(len(old), np.int64)
    for q in range(min(len(old), len(blocks) + 1)):
        middle[q] = min(old[q], _band(before, q, _ROWS, 4), _band(after, q, _COLUMNS, 4))
    sizes = before, middle, after
    left, right = blank(before, middle), blank(middle, after)
    new_gram = np.zeros((middle.sum(), middle.max()), np.complex128)

    real_weighted, weighted = weigh_real(real, gram, before), []
    total = np.vdot(real.ravel(), real_weighted.ravel())
    for q, block in enumerate(blocks, 1):
        weighted.append(weigh(block, gram, before, q))
        total += 2 * np.vdot(block.ravel(), weighted[-1].ravel()).real
    if middle[0]:
        real_first, real_second = _variational_sector(real, real_weighted, real_first, middle[0], total)
        store_real(left, right, sizes, real_first, real_second)
        real_overlaps = real_first.T @ weigh_real(real_first, gram, before)
        _add(new_gram, (0, 0), 1 + 0j, real_overlaps, (0, 0), real_overlaps.shape)
    for q in range(1, len(middle)):
        if middle[q]:
            first, second = _variational_sector(blocks[q - 1], weighted[q - 1], firsts[q - 1], middle[q], total)
            store(left, right, sizes, q, first, second)
            overlaps = np.conj(first).T @ weigh(first, gram, before, q)
            _add(new_gram, (_start(middle, q), 0), 1 + 0j, overlaps, (0, 0), overlaps.shape)

    kept, least = 0.0, 1.0
    for q in range(len(middle)):
        for vector in range(middle[q]):
            weight = new_gram[_start(middle, q) + vector, vector].real
            kept, least = kept + (2 if q else 1) * weight, min(least, weight)
    return (left, right, new_gram, middle), 2 * middle.sum() - middle[0], 1 - kept, least
