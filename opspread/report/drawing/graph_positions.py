"""Where to draw the sites of a lattice, given nothing but its bonds. A position is the complex number x + iy."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, shortest_path

from opspread.base.arrays import Complexes, Floats, Ints
from opspread.base.limits import require_memory

_ROUNDS = 300
_BETWEEN_PIECES = 1.5
_BYTES_PER_PAIR = 80
_MOST_CROWDED = 0.3  # A drawing is stretched until sites this close are one unit apart.


def positions(sites: int, bonds: Ints) -> Complexes:
    """Sites are about one unit apart, and the numbers run as in a text. A square lattice lies exactly on a grid."""
    require_memory(_BYTES_PER_PAIR * sites**2, f"Laying out {sites:,} sites", 'Draw the figure "light_cone".')
    graph = csr_array((np.ones(len(bonds)), tuple(bonds.T)), shape=(sites, sites))
    count, piece_of = connected_components(graph, directed=False)
    pieces = sorted((np.flatnonzero(piece_of == piece) for piece in range(count)), key=len, reverse=True)
    everywhere = np.zeros(sites, complex)
    everywhere[np.concatenate(pieces)] = _side_by_side([_of_piece(graph[piece][:, piece], piece) for piece in pieces])
    return everywhere


def _side_by_side(pieces: list[Complexes]) -> Complexes:
    """The pieces in rows that are as wide as the widest, with the first corner at 0."""
    width = max(np.ptp(points.real) for points in pieces)
    left = top = bottom = 0.0
    placed = []
    for points in pieces:
        if left + np.ptp(points.real) > width:
            left, top = 0.0, bottom - _BETWEEN_PIECES
        moved = points + complex(left - points.real.min(), top - points.imag.max())
        left, bottom = moved.real.max() + _BETWEEN_PIECES, min(bottom, moved.imag.min())
        placed.append(moved)
    return np.concatenate(placed)


def _of_piece(graph: csr_array, numbers: Ints) -> Complexes:
    """The positions of sites that hang together."""
    ends = np.column_stack(graph.nonzero())
    points = _in_rows(graph, ends, numbers)
    return _by_distances(graph, ends) if points is None else points


def _in_rows(graph: csr_array, ends: Ints, numbers: Ints) -> Complexes | None:
    """As on the map of a chip: consecutive numbers lie in a row, and any other bond leads to the next row."""

    def direction(start: int, end: int) -> complex:
        step = numbers[end] - numbers[start]
        return step if abs(step) == 1 else -1j * np.sign(step)

    return _on_a_grid(graph, ends, direction)


def _by_distances(graph: csr_array, ends: Ints) -> Complexes:
    """For any numbering and any graph."""
    points = _upright(_relaxed(shortest_path(graph, directed=False, unweighted=True)), ends)

    def nearest_direction(start: int, end: int) -> complex:
        quarter_turns = round(np.angle(points[end] - points[start]) / (np.pi / 2))
        return 1j ** (quarter_turns % 4)

    snapped = _on_a_grid(graph, ends, nearest_direction)
    if snapped is not None:
        return snapped
    gaps = np.abs(points[:, None] - points)[np.triu_indices(len(points), 1)]
    return points / gaps.min().clip(_MOST_CROWDED, 1)


def _relaxed(distances: Floats) -> Complexes:
    """Points with about these distances, the short ones most nearly, by stress majorisation from classical scaling."""
    count = len(distances)
    squares = distances**2
    gram = squares.mean(axis=0) + squares.mean(axis=1, keepdims=True) - squares - squares.mean()
    values, vectors = scipy.linalg.eigh(gram / 2)
    points = vectors[:, -2:] * np.sqrt(values[-2:].clip(0)) @ [1j, 1]
    points += 0.05 * np.exp(2.4j * np.arange(count))  # Sites with the same neighbours would stay on one spot.
    weights = np.divide(1, squares * distances, out=np.zeros_like(squares), where=distances > 0)
    inverse_laplacian = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        offsets = points[:, None] - points
        directions = offsets / np.abs(offsets).clip(1e-9)
        points = inverse_laplacian @ (weights * distances * directions).sum(axis=1)
    return points


def _upright(points: Complexes, ends: Ints) -> Complexes:
    """Turned so that the numbers grow downwards and bonds run level or upright, and mirrored to start on the left."""
    numbers = np.arange(len(points))
    slopes = np.linalg.lstsq(np.column_stack([points.real, points.imag]), numbers - numbers.mean())[0]
    points = points * np.exp(-1j * (np.arctan2(slopes[1], slopes[0]) + np.pi / 2))
    angles = np.angle(points[ends[:, 1]] - points[ends[:, 0]])
    fourfold, sixfold = np.exp(4j * angles).mean(), np.exp(6j * angles).mean()
    tilt = np.angle(fourfold) / 4 if abs(fourfold) > abs(sixfold) else np.angle(sixfold**2) / 12
    points = points * np.exp(-1j * tilt)
    return -points.conj() if points[0].real > points[1].real else points


def _on_a_grid(graph: csr_array, ends: Ints, direction: Callable[[int, int], complex]) -> Complexes | None:
    """Each bond as a unit step in its direction, if that closes every loop and puts no two sites on one spot."""
    order, parents = breadth_first_order(graph, 0, directed=False)
    points = np.zeros(len(order), complex)
    for site in order[1:]:
        points[site] = points[parents[site]] + direction(parents[site], site)
    closes = np.allclose(np.abs(points[ends[:, 1]] - points[ends[:, 0]]), 1)
    are_apart = len(np.unique(points.round())) == len(points)
    return points if closes and are_apart else None
