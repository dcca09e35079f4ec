"""The tuned engine for gates on neighbouring sites, whatever form its tensors take."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Self

import numpy as np

from opspread.base.arrays import Floats, Ints, Numbers
from opspread.model.gates import Gate
from opspread.reference.mps.tensors import Tensors, is_identity
from opspread.reference.mps.truncation import GRAM_FLOOR, ROUNDING, keep, spectrum_by_gram, spectrum_by_svd

_SPARE = 0.2  # the share of extra vectors that an exact cut keeps, so that many cheap cuts can follow it
_SMALL_BOND = 16  # below this an exact cut is cheap too, and is never passed over at a loss
_TOLERATED = 10  # what a cheap cut of a full bond may lose, in units of the least weight that it keeps
_REFRESH = 200  # cheap cuts in a row, after which an exact one lets the bond shrink and its sectors trade places

Cut = tuple[Numbers, Numbers, Numbers, Ints]
"""The tensors left and right of a bond, its Gram matrix, and the size of each of its charge sectors."""


class Tebd(ABC):
    """Right-canonical tensors, and for each bond (the ends included) the Gram matrix of what lies left of it.

    A gate is first cut cheaply, at the old bond dimension. If that loses more than `cutoff`, or, on a full
    bond, much more than its least vector is worth, the cut is done again by diagonalising.
    Arrays are replaced and never changed, so copies can share them.
    """

    tensors: list[Numbers]
    grams: list[Numbers]
    sizes: list[Ints]

    def __init__(self, tensors: Tensors, max_bond: int, cutoff: float) -> None:
        self.max_bond, self.cutoff, self.discarded = max_bond, cutoff, 0.0
        self.bonds = [len(tensor) for tensor in tensors] + [1]
        reached = [site for site, tensor in enumerate(tensors) if not is_identity(tensor)]
        self._first, self._last = (reached[0], reached[-1]) if reached else (len(tensors), -1)
        self._ages = [0] * len(tensors)  # gates on each bond since its last exact cut
        self._by_svd = cutoff < 10 * GRAM_FLOOR

    def copy(self) -> Self:
        twin = copy.copy(self)
        vars(twin).update({name: list(part) for name, part in vars(self).items() if isinstance(part, list)})
        return twin

    def apply(self, gates: Iterable[Gate]) -> None:
        for gate in gates:
            site, end = gate.sites[0], gate.sites[-1]
            if end < self._first or site > self._last:
                continue
            if site == end:
                self.tensors[site] = self._rotated(site, gate)
                continue
            cut, lost = self._cheap_cut(site, gate) or self._exact_cut(site, gate)
            self.tensors[site], self.tensors[end], self.grams[end], self.sizes[end] = cut
            self.discarded += lost
            if end > self._last and not self._settles_as_identity(end, end):
                self._last = end
            if site < self._first and not self._settles_as_identity(site, end):
                self._first = site

    def _cheap_cut(self, site: int, gate: Gate) -> tuple[Cut, float] | None:
        self._ages[site] += 1
        if self._by_svd or self._ages[site] > _REFRESH:
            return None
        cut, bond, lost, least = self._followed(site, gate)
        full = bond >= max(self.max_bond - 1, _SMALL_BOND)
        if bond > self.max_bond or not (lost <= self.cutoff or (full and lost <= _TOLERATED * least)):
            return None
        self.bonds[site + 1] = bond
        return cut, max(lost, 0.0)

    def _exact_cut(self, site: int, gate: Gate) -> tuple[Cut, float]:
        gram, self._ages[site] = self.grams[site], 0
        if self._by_svd:  # then every Gram matrix is diagonal
            blocks = self._blocks(site, gate, np.sqrt(gram))
            spectra = [spectrum_by_svd(weighted) for _, weighted in blocks]
        else:
            blocks = self._blocks(site, gate, gram)
            spectra = [spectrum_by_gram(theta.conj().T @ weighted) for theta, weighted in blocks]
        ranked = [weights[: len(theta)] for (theta, _), (weights, _) in zip(blocks, spectra, strict=True)]
        counts, kept, lost = keep(ranked, self.max_bond, self.cutoff, _SPARE)
        sectors = []
        for (theta, _), (weights, vectors), count in zip(blocks, spectra, counts, strict=True):
            right = np.ascontiguousarray(vectors[:count])
            sectors.append((theta @ right.conj().T / np.sqrt(kept), right, weights[:count] / kept))
        self.bonds[site + 1] = 2 * sum(counts) - counts[0]
        return self._assembled(site, sectors), lost / (kept + lost)

    def _settles_as_identity(self, site: int, bond: int) -> bool:
        """Whether a site past the front is still the identity; if so its rounding errors are cleared."""
        amplitudes = self.tensors[site].ravel()
        if self.bonds[bond] > 1 or np.vdot(amplitudes[1:], amplitudes[1:]).real > 100 * ROUNDING:
            return False
        amplitudes[1:] = 0  # just made, so not yet shared
        return True

    @abstractmethod
    def real_tensors(self) -> Tensors:
        """The operator as real Pauli tensors."""

    @abstractmethod
    def _rotated(self, site: int, gate: Gate) -> Numbers:
        """The tensor of `site` after a gate on that site alone."""

    @abstractmethod
    def _followed(self, site: int, gate: Gate) -> tuple[Cut, int, float, float]:
        """The cheap cut, its bond dimension, the weight it loses, and the least weight it keeps."""

    @abstractmethod
    def _blocks(self, site: int, gate: Gate, gram: Numbers) -> list[tuple[Numbers, Numbers]]:
        """For each charge sector the two-site block after the gate, bare and weighted by `gram`."""

    @abstractmethod
    def _assembled(self, site: int, sectors: list[tuple[Numbers, Numbers, Floats]]) -> Cut:
        """The cut with this left matrix, right matrix and spectrum in each sector."""
