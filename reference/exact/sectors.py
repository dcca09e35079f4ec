"""An operator on all 2^L spin states, held as dense blocks between sectors of total Z.

Bit j of a state is site j. A Hermitian O is held as the real matrix Re O + Im O, whose symmetric and
antisymmetric parts give O back, and which has the same Pauli weights.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import hadamard

from opspread.base.arrays import Floats, Ints

_ELEMENTS_AT_ONCE = 2**21
_WORTH_COMPILING = 9  # sites


def sector_states(sites: int, *, conserved: bool) -> list[Ints]:
    states = np.arange(2**sites)
    return [states[np.bitwise_count(states) == ones] for ones in range(sites + 1)] if conserved else [states]


class SectorMatrix:
    """The blocks (a, b) of a real matrix, all in one flat array."""

    def __init__(self, sites: int, sectors: list[Ints], pairs: list[tuple[int, int]]) -> None:
        self.sites, self._split = sites, len(sectors) > 1
        shifts = sorted({b - a for a, b in pairs})
        self.data = np.zeros(1 + sum(len(sectors[a]) * len(sectors[b]) for a, b in pairs))
        self.blocks: dict[tuple[int, int], Floats] = {}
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
            from opspread.reference.exact.support_kernel import support_weights

            return support_weights(self.sites, self.data, self.table, self.rows, self.columns)
        return np.sum([np.bincount(masks, weights, 2**self.sites) for masks, weights in self.pauli_weights()], 0)

    def schmidt_weights(self, cut: int) -> Floats:
        """The squared Schmidt values, not normalised, between the first `cut` sites and the rest."""
        few, many = sorted([range(cut), range(cut, self.sites)], key=len)
        if not self._split or any(a != b for a, b in self.blocks):
            return self._realigned_weights(few, many, None)
        spectra = [self._realigned_weights(few, many, charge) for charge in range(len(few) + 1)]
        return np.concatenate(spectra + spectra[1:])  # opposite charges have the same spectrum

    def _realigned_weights(self, few: range, many: range, charge: int | None) -> Floats:
        """The spectrum of O as a matrix from pairs of states on `few` sites to pairs on `many`."""
        short = np.hstack(list(_state_pairs(few, charge, _ELEMENTS_AT_ONCE)))
        gram = np.zeros((short.shape[1],) * 2, complex)
        for long in _state_pairs(many, charge and -charge, _ELEMENTS_AT_ONCE // short.shape[1]):
            row, column = short[:, :, None] | long[:, None]
            piece = (1 + 1j) * self.at(row, column) + (1 - 1j) * self.at(column, row)
            gram += piece @ piece.conj().T
        return np.linalg.eigvalsh(gram)


def _state_pairs(sites: range, charge: int | None, at_once: int) -> Iterator[Ints]:
    """In pieces, the (2, pair) states of some sites whose numbers of ones differ by `charge`, if given."""
    states = np.arange(2 ** len(sites)) << sites[0]
    ones = np.bitwise_count(states).astype(np.int64)
    for part in np.array_split(np.arange(len(states)), min(len(states), -(-(len(states) ** 2) // at_once))):
        fits = np.full((len(part), len(states)), True) if charge is None else ones[part, None] - ones == charge
        first, second = np.nonzero(fits)
        yield np.array([states[part[first]], states[second]])
