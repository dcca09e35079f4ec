"""Cutting all the sectors of a block together: variationally, by widening, or exactly.

`benchmarks/solvers.py same_gates` and `no_symmetry` check the speed and the accuracy that these constants give.
"""

import numpy as np

from opspread.base.arrays import Floats, Numbers
from opspread.reference.mps.cuts.blocks import Block, Sector, Split, sum_with_conjugates
from opspread.reference.mps.cuts.subspaces import (
    iterate,
    iterate_from_heavy_rows,
    project,
    schmidt_rotation,
    schmidt_vectors,
    widen,
)
from opspread.reference.mps.truncation import Limits, spectrum_by_svd, truncate

SMALL_BOND = 16  # Below this bond an exact cut is cheap too, so the other cuts must keep within the cutoff.
_SPARE_SHARE = 0.2  # A resizing cut keeps this share of extra vectors, so that many variational cuts can follow it.
_WIDENING = 0.25  # A sector is widened by this share of its vectors,
_LEAST_WIDENING = 4  # and by so many more.


def is_full(bond: int, limits: Limits) -> bool:
    """Whether a bond cannot grow, and is so wide that a cut may lose more than the cutoff to save time."""
    return bond >= max(limits.max_bond - 1, SMALL_BOND)  # The last place stays empty if a pair does not fit.


def split_variationally(blocks: list[Block], starts: list[Numbers], turn: int) -> Split:
    """One step of subspace iteration from the right vectors `starts`. Sectors beyond those get no vectors."""
    sectors = []
    missed = []
    for q, block in enumerate(blocks):
        theta = block.theta
        start = starts[q][: len(theta)].astype(theta.dtype) if q < len(starts) else theta[:0]
        right = iterate(block, theta @ start.conj().T)
        sector, outside = project(block, right, turn)
        sectors.append(sector)
        missed.append(outside)
    return normalise(sectors, sum_with_conjugates(missed))


def normalise(sectors: list[Sector], lost: float) -> Split:
    """Make the weights of a variational cut into shares of the whole."""
    kept = sum_with_conjugates([float(sector.gram.trace().real) for sector in sectors])
    total = kept + lost
    shares = [Sector(left * total**-0.5, right, gram / total) for left, right, gram in sectors]
    return Split(shares, lost / total)


def split_by_widening(
    blocks: list[Block], sizes: list[int], starts: list[Numbers], limits: Limits, turn: int
) -> Split | None:
    """Widen each sector beyond its old size in `sizes`, and keep the best vectors. None if that is not enough.

    `starts` holds the right vectors of a variational cut, or nothing if the search has to start afresh.
    """
    only_trades_vectors = bool(starts) and is_full(sum_with_conjugates(sizes), limits)
    share = _WIDENING / 2 if only_trades_vectors else _WIDENING
    sectors = []
    missed = []
    for q, block in enumerate(blocks):
        old_size = sizes[q] if q < len(sizes) else 0
        size = min(int(old_size * (1 + share)) + _LEAST_WIDENING, *block.theta.shape)
        if q < len(starts):
            right = widen(block, starts[q].astype(block.theta.dtype), size, turn)
        else:
            right = iterate_from_heavy_rows(block, size)
        sector, outside = project(block, right, turn - 1)  # The probes of `turn` lie within the new vectors.
        sectors.append(sector)
        missed.append(outside)
    return _keep_best(sectors, sum_with_conjugates(missed), limits)


def _keep_best(sectors: list[Sector], outside: float, limits: Limits) -> Split | None:
    """Turn the sectors to their Schmidt bases and truncate them. None if the bond could and should be wider."""
    rotations = [schmidt_rotation(sector) for sector in sectors]
    counts, kept, lost = truncate([weights for weights, _ in rotations], limits, _SPARE_SHARE, outside)
    loses_too_much = lost > limits.cutoff * (kept + lost)
    if loses_too_much and not is_full(sum_with_conjugates(counts), limits):
        return None
    best = []
    for sector, (weights, rotation), count in zip(sectors, rotations, counts, strict=True):
        rows = rotation[:count]  # (new bond, widened bond)
        left = sector.left @ (rows.conj().T * kept**-0.5)
        best.append(Sector(left, rows @ sector.right, np.diag(weights[:count] / kept)))
    return Split(best, lost / (kept + lost))


def split_by_gram(blocks: list[Block], limits: Limits) -> Split:
    """The exact cut, from the Gram matrix of each block's columns."""
    return _keep_schmidt_vectors(blocks, [schmidt_vectors(block) for block in blocks], limits)


def split_by_svd(blocks: list[Block], limits: Limits) -> Split:
    """The exact cut for the finest cutoffs. These blocks must weigh by the square root of the Gram matrix."""
    spectra = [spectrum_by_svd(block.weigh(block.theta)) for block in blocks]
    return _keep_schmidt_vectors(blocks, spectra, limits)


def _keep_schmidt_vectors(blocks: list[Block], spectra: list[tuple[Floats, Numbers]], limits: Limits) -> Split:
    within_rank = [weights[: len(block.theta)] for block, (weights, _) in zip(blocks, spectra, strict=True)]
    counts, kept, lost = truncate(within_rank, limits, _SPARE_SHARE)
    sectors = []
    for block, (weights, vectors), count in zip(blocks, spectra, counts, strict=True):
        right = np.ascontiguousarray(vectors[:count])
        left = block.theta @ right.conj().T / np.sqrt(kept)
        sectors.append(Sector(left, right, np.diag(weights[:count] / kept)))
    return Split(sectors, lost / (kept + lost))
