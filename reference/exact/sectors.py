"""An operator on all 2^L spin states, held as dense blocks between sectors of total Z.

Bit j of a state is site j. A Hermitian O is held as the real matrix Re O + Im O, whose symmetric and
antisymmetric parts give O back, and which has the same Pauli weights.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import get_blas_funcs, hadamard

from opspread.base.arrays import Floats, Ints, Numbers
from opspread.model.supports import all_supports

_ELEMENTS_AT_ONCE = 2**21
_WORTH_COMPILING = 9  # sites


def sector_states(sites: int, *, conserved: bool) -> list[Ints]:
    states = np.arange(2**sites)
    return [states[np.bitwise_count(states) == ones] for ones in range(sites + 1)] if conserved else [states]


class SectorMatrix:
    """The blocks (a, b) of a real matrix, all in one flat array."""

    def __init__(self, sites: int, sectors: list[Ints], pairs: list[tuple[int, int]], kind: type) -> None:
        self.sites, self._sectors, self._split = sites, sectors, len(sectors) > 1
        shifts = sorted({b - a for a, b in pairs})
        self.data: Numbers = np.zeros(1 + sum(len(sectors[a]) * len(sectors[b]) for a, b in pairs), kind)
        self.blocks: dict[tuple[int, int], Numbers] = {}
        # Element (s, t) is data[rows[table[sites + ones(t) - ones(s)], s] + columns[t]], where both are >= 0.
        self.table = np.full(2 * sites + 1, -1 if self._split else 0)
        self.table[[sites + shift for shift in shifts]] = range(len(shifts))
        self.rows, self.columns = np.full((len(shifts), 2**sites), -1), np.empty(2**sites, np.int64)
        for states in sectors:
            self.columns[states] = range(len(states))
        start = 0
        for a, b in pairs:
            height, width = len(sectors[a]), len(sectors[b])
            self.blocks[a, b] = self.data[start : start + height * width].reshape(height, width)
            self.rows[shifts.index(b - a), sectors[a]] = start + width * np.arange(height)
            start += height * width

    def at(self, row: Ints, column: Ints) -> Floats:
        shift = self.table[np.bitwise_count(column).astype(np.int64) - np.bitwise_count(row) + self.sites]
        start = self.rows[shift, row]
        return self.data[np.where((shift >= 0) & (start >= 0), start + self.columns[column], -1)]  # the last is 0

    def pauli_weights(self) -> Iterator[tuple[Ints, Floats]]:
        """In pieces, the support of every Pauli string as a bit mask, and its squared amplitude."""
        states = np.arange(2**self.sites)
        high, low = hadamard(2 ** (self.sites // 2), float), hadamard(2 ** ((self.sites + 1) // 2), float)
        for flips in np.array_split(states[:, None], -(-(len(states) ** 2) // _ELEMENTS_AT_ONCE)):
            diagonals = self.at(states, states ^ flips).reshape(-1, len(high), len(low))
            yield (flips | states).ravel(), (high @ diagonals @ low).ravel() ** 2 / len(states) ** 2

    def support_weights(self) -> Floats:
        """The summed weight of the strings on each support."""
        if self.sites >= _WORTH_COMPILING:
            from opspread.reference.exact.kernels import support_weights

            return support_weights(self.sites, self.data, self.table, self.rows, self.columns)
        return np.sum([np.bincount(masks, weights, 2**self.sites) for masks, weights in self.pauli_weights()], 0)

    def otoc(self, density: Floats) -> Floats:
        """Tr[O P O P] / Tr[O²] as (site, P), given the probability that each site is not the identity."""
        bits = [all_supports(self.sites)[states] for states in self._sectors]
        total, with_z, x_less_y = 0.0, np.zeros(self.sites), np.zeros(self.sites)
        for (a, b), block in self.blocks.items():
            squares = np.square(block, dtype=float)
            total += squares.sum()
            with_z += ((1 - 2.0 * bits[a]) * (squares @ (1 - 2.0 * bits[b]))).sum(axis=0)
            # X and Y differ in how they join the elements |0><1| of a site to its elements |1><0|.
            c, d = a + self._split, b - self._split
            for site in range(self.sites if (c, d) in self.blocks else 0):
                raising = block[np.ix_(~bits[a][:, site], bits[b][:, site])]
                lowering = self.blocks[c, d][np.ix_(bits[c][:, site], ~bits[d][:, site])]
                x_less_y[site] += 4 * (raising * lowering).sum(dtype=float)
        x_and_y = 3 - 4 * density - with_z / total  # The three sum to 3 on the identity, and to -1 on a Pauli.
        return np.stack([(x_and_y + x_less_y / total) / 2, (x_and_y - x_less_y / total) / 2, with_z / total], axis=1)

    def schmidt_weights(self, cut: int) -> Floats:
        """The squared Schmidt values, not normalised, between the first `cut` sites and the rest."""
        spectra = [(np.linalg.eigvalsh(gram, "U"), copies) for gram, copies in self._grams(cut)]
        return np.concatenate([spectrum for spectrum, copies in spectra for _ in range(copies)], dtype=float)

    def purity(self, cut: int) -> float:
        """The sum of the squares of the normalised `schmidt_weights`, which needs no diagonalisation."""
        total = squares = 0.0
        for gram, copies in self._grams(cut):
            diagonal = gram.diagonal().real.astype(float)
            total += copies * diagonal.sum()
            squares += copies * (2 * (gram.real**2 + gram.imag**2).sum(dtype=float) - diagonal @ diagonal)
        return squares / total**2

    def _grams(self, cut: int) -> Iterator[tuple[Numbers, int]]:
        """The Gram matrix of each charge on the shorter side, and how many charges have its spectrum."""
        few, many = sorted([range(cut), range(cut, self.sites)], key=len)
        if not self._split or any(a != b for a, b in self.blocks):
            yield self._gram(few, many, None), 1
        else:
            yield from ((self._gram(few, many, charge), 2 if charge else 1) for charge in range(len(few) + 1))

    def _gram(self, few: range, many: range, charge: int | None) -> Numbers:
        """The upper triangle of the Gram matrix of O, as a map from pairs of states on `few` sites to `many`."""
        short = np.hstack(list(_state_pairs(few, charge, _ELEMENTS_AT_ONCE)))
        gram = np.zeros((short.shape[1],) * 2, np.result_type(self.data, np.complex64), order="F")
        add_overlaps = get_blas_funcs("herk", [gram])
        for long in _state_pairs(many, charge and -charge, _ELEMENTS_AT_ONCE // short.shape[1]):
            gram = add_overlaps(1, self._realigned(short, long).T, 1, gram, trans=2, overwrite_c=True)
        return gram

    def _realigned(self, short: Ints, long: Ints) -> Numbers:
        """The elements of 2 O whose row and column are made of a pair of `short` and a pair of `long`."""
        if self.sites >= _WORTH_COMPILING:
            from opspread.reference.exact.kernels import realign

            piece = np.empty((short.shape[1], long.shape[1]), np.result_type(self.data, np.complex64))
            realign(self.sites, self.data, self.table, self.rows, self.columns, short, long, piece)
            return piece
        row, column = short[:, :, None] | long[:, None]
        return (1 + 1j) * self.at(row, column) + (1 - 1j) * self.at(column, row)


def _state_pairs(sites: range, charge: int | None, at_once: int) -> Iterator[Ints]:
    """In pieces, the (2, pair) states of some sites whose numbers of ones differ by `charge`, if given."""
    sectors = [states << sites[0] for states in sector_states(len(sites), conserved=charge is not None)]
    for ones, firsts in enumerate(sectors):
        other_ones = ones - (charge or 0)
        if not 0 <= other_ones < len(sectors):
            continue
        seconds = sectors[other_ones]
        pieces = math.ceil(len(firsts) * len(seconds) / at_once)
        for part in np.array_split(firsts, min(len(firsts), pieces)):
            yield np.array([part.repeat(len(seconds)), np.tile(seconds, len(part))])
