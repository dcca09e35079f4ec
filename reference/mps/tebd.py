"""The tuned engine for gates on one or two sites, whatever form its tensors take."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Self, TypeVar

import numpy as np

from opspread.base import interrupts
from opspread.base.arrays import Ints, Numbers
from opspread.model.gates import Gate, in_light_cone
from opspread.reference.mps.routing import routed
from opspread.reference.mps.subspaces import (
    Block,
    Sector,
    from_heavy_rows,
    iterated,
    projected,
    schmidt_rotation,
    schmidt_vectors,
    widened,
)
from opspread.reference.mps.tensors import Tensors, is_identity, numbered, unnumbered
from opspread.reference.mps.truncation import GRAM_FLOOR, NARROW, ROUNDING, Limits, keep, spectrum_by_svd

_SPARE_SHARE = 0.2  # A resizing cut keeps this share of extra vectors, so that many variational cuts can follow it.
_SMALL_BOND = 16  # Below this bond an exact cut is cheap too, so a variational one must keep within the cutoff.
_TOLERATED_LOSS = 10  # A variational cut of a full bond may lose this many times the least weight that it keeps,
_AS_RESIZED = 1.3  # or this many times what the last resizing lost: where the spectrum is flat, no cut does better.
_CUTS_BEFORE_REFRESH = 200  # After this many variational cuts, the bond and its sectors are resized.
_WIDENING, _LEAST_WIDENING = 0.25, 4  # The share, and the least number, of vectors by which a sector is widened.
_SINGLE_FLOOR = 1e-14  # About the weight that rounding to single precision adds to the loss of a cut.
_GENTLE = 0.95  # A gate with this overlap with the identity leaves the old vectors of a bond a good start.

Cut = tuple[Numbers, Numbers, Numbers, Ints]
"""The tensors left and right of a bond, its Gram matrix, and the size of each of its charge sectors."""
Outcome = tuple[Cut, int, float, float]
"""A cut, its bond dimension, the weight that it loses, and the least weight that it keeps."""
_Number = TypeVar("_Number", int, float)


class _Earlier(NamedTuple):
    """A bond as it was before a gate, such as a swap, that a later gate may undo."""

    gate: Gate
    cut: Cut
    age: int
    least: float
    next_gram: Numbers  # While the next bond has this very array, the right vectors of `cut` keep their meaning.


class Tebd(ABC):
    """Right-canonical tensors, and for each bond (the ends included) the Gram matrix of what lies left of it.

    After a gate, the two-site block is cut in the first of three ways that is good enough:

    1. Variationally: one step of subspace iteration, which starts from the old bond vectors and keeps their number.
       It may lose `cutoff`, or on a full bond some times the least weight that it keeps. A swap leaves nothing of the
       old vectors, but the swap back starts from those that the bond had before both.
    2. On a wide bond, by adding up to a quarter more vectors to those, and keeping the best.
    3. Exactly, by diagonalising the whole block.

    On a wide bond the first two work in single precision, wherever the cut may lose far more than that rounds away.
    Arrays are replaced and never changed, so copies can share them. All are in C order, as rounding depends on it.
    """

    wide_bond: int  # From this bond on, probes and single precision pay,
    widening_bond: int  # and from this one on, widening is faster than diagonalising.
    tensors: list[Numbers]
    grams: list[Numbers]
    sizes: list[Ints]

    def __init__(self, tensors: Tensors, limits: Limits) -> None:
        self.limits, self.discarded = limits, 0.0
        self.bonds = [len(tensor) for tensor in tensors] + [1]
        reached = [site for site, tensor in enumerate(tensors) if not is_identity(tensor)]
        self._first, self._last = (reached[0], reached[-1]) if reached else (len(tensors), -1)
        self._ages = [0] * len(tensors)  # gates on each bond since it was last resized
        self._least = [0.0] * len(tensors)  # what counts as each bond's least weight, for the loss that it tolerates
        self._cuts = 0  # so far; this count picks the random probes
        self._routed = lru_cache(4)(routed)  # Every step has the same gates.
        self._by_svd = limits.narrow_cutoff < 10 * GRAM_FLOOR

    def copy(self) -> Self:
        twin = copy.copy(self)
        vars(twin).update({name: list(part) for name, part in vars(self).items() if isinstance(part, list)})
        return twin

    def state(self) -> dict[str, Numbers]:
        counts = {"bonds": self.bonds, "ages": self._ages, "least": self._least, "front": [self._first, self._last]}
        arrays = numbered("tensor", self.tensors) | numbered("gram", self.grams) | numbered("sizes", self.sizes)
        return (
            arrays
            | {name: np.array(part) for name, part in counts.items()}
            | {"cuts": np.array(self._cuts), "discarded": np.array(self.discarded)}
        )

    def restore(self, state: Mapping[str, Numbers]) -> None:
        self.tensors, self.grams, self.sizes = (unnumbered(name, state) for name in ("tensor", "gram", "sizes"))
        self.bonds, self._ages, self._least = (state[name].tolist() for name in ("bonds", "ages", "least"))
        self._first, self._last = state["front"].tolist()
        self._cuts, self.discarded = int(state["cuts"]), float(state["discarded"])

    def apply(self, gates: Iterable[Gate]) -> None:
        undoable: list[_Earlier] = []
        for gate in self._on_neighbours(tuple(gates)):
            interrupts.check()
            site, end = gate.sites[0], gate.sites[-1]
            if end < self._first or site > self._last:
                continue
            if site == end:
                self.tensors[site] = self._rotated(site, gate)
                undoable.clear()
                continue
            cut, self.bonds[end], lost, least = self._cut(site, gate, undoable)
            so_far = self._least[site] if self._ages[site] else lost * _AS_RESIZED / _TOLERATED_LOSS
            self._least[site] = max(least, so_far)
            self.tensors[site], self.tensors[end], self.grams[end], self.sizes[end] = cut
            self.discarded += max(lost, 0.0)
            if end > self._last and not self._settles_as_identity(end, end):
                self._last = end
            if site < self._first and not self._settles_as_identity(site, end):
                self._first = site

    def _on_neighbours(self, gates: tuple[Gate, ...]) -> Sequence[Gate]:
        if all(gate.sites[-1] - gate.sites[0] < 2 for gate in gates):
            return gates
        return self._routed(tuple(in_light_cone(gates, set(range(self._first, self._last + 1)))))

    def _cut(self, site: int, gate: Gate, undoable: list[_Earlier]) -> Outcome:
        """The first of the three kinds of cut that is good enough."""
        if self._by_svd:
            return self._exact_cut(site, gate)
        bond, gentle = self.bonds[site + 1], gate.overlap_with_identity > _GENTLE
        earlier = None if gentle else self._undone_by(gate, undoable)
        if earlier:
            self._ages[site], self._least[site] = earlier.age, earlier.least
        self._ages[site] += 1
        self._cuts += 1
        single, blocks, outcome = self._allows_single(site), None, None
        if earlier:
            blocks = self._blocks(site, gate, self.grams[site], single=single)
            outcome = self._returning_cut(site, blocks, earlier.cut)
        elif gentle or bond < _SMALL_BOND:
            outcome = self._variational_cut(site, gate, single=single, turn=self._cuts)
        if outcome and self._suffices(site, outcome):
            return outcome
        if bond < self.widening_bond:
            return self._exact_cut(site, gate)
        blocks = blocks or self._blocks(site, gate, self.grams[site], single=single)
        return self._widened_cut(site, blocks, outcome and outcome[0]) or self._exact_cut(site, gate)

    def _undone_by(self, gate: Gate, undoable: list[_Earlier]) -> _Earlier | None:
        """The wide bond that this gate brings back. A gate that undoes no other joins the stack of those that wait."""
        site, end = gate.sites
        if undoable and _undoes(gate, undoable[-1].gate):
            earlier = undoable.pop()
            is_wide = min(self.bonds[end], _with_conjugates(earlier.cut[3].tolist())) >= self.wide_bond
            return earlier if is_wide and earlier.next_gram is self.grams[end + 1] else None
        cut = self.tensors[site], self.tensors[end], self.grams[end], self.sizes[end]
        undoable.append(_Earlier(gate, cut, self._ages[site], self._least[site], self.grams[end + 1]))
        return None

    def _is_full(self, bond: int) -> bool:
        return bond >= max(self.limits.max_bond - 1, _SMALL_BOND)

    def _suffices(self, site: int, outcome: Outcome) -> bool:
        _, bond, lost, least = outcome
        max_bond, cutoff, narrow_cutoff = self.limits
        allowed = narrow_cutoff if bond < NARROW else cutoff
        if lost > allowed and self._is_full(bond):
            allowed = _TOLERATED_LOSS * max(least, self._least[site])
        return bond <= max_bond and lost <= allowed and self._ages[site] <= _CUTS_BEFORE_REFRESH

    def _allows_single(self, site: int) -> bool:
        """Whether the rounding of single precision is far below what the cut may lose anyway."""
        if (bond := self.bonds[site + 1]) < self.wide_bond:
            return False
        tolerated = _TOLERATED_LOSS * self._least[site] if self._is_full(bond) else 0
        return max(self.limits.cutoff, tolerated) > 50 * _SINGLE_FLOOR

    def _returning_cut(self, site: int, blocks: list[Block], earlier: Cut) -> Outcome:
        """The variational cut that starts from the right vectors of an earlier one."""
        found, sectors, missed = self._right_vectors(site, earlier), [], []
        for q, block in enumerate(blocks):
            theta = block.theta
            start = found[q][: len(theta)].astype(theta.dtype) if q < len(found) else theta[:0]
            sector, weight = projected(block, iterated(block, theta @ start.conj().T), self._cuts)
            sectors.append(sector)
            missed.append(weight)
        return self._normalised(site, sectors, _with_conjugates(missed))

    def _widened_cut(self, site: int, blocks: list[Block], start: Cut | None) -> Outcome | None:
        """From the variational cut `start`, or else afresh. None if the bond has to grow by more than the widening."""
        old, found = self.sizes[site + 1].tolist(), self._right_vectors(site, start) if start else []
        share = _WIDENING / 2 if start and self._is_full(self.bonds[site + 1]) else _WIDENING
        sectors, missed = [], []
        for q, block in enumerate(blocks):
            size = min(int(sum(old[q : q + 1]) * (1 + share)) + _LEAST_WIDENING, *block.theta.shape)
            if q < len(found):
                right = widened(block, found[q].astype(block.theta.dtype), size, self._cuts)
            else:
                right = from_heavy_rows(block, size)
            sector, weight = projected(block, right, self._cuts - 1)
            sectors.append(sector)
            missed.append(weight)
        outside = _with_conjugates(missed)
        spectra = [schmidt_rotation(sector) for sector in sectors]
        counts, kept, lost = keep([weights for weights, _ in spectra], self.limits, _SPARE_SHARE, outside)
        if lost > self.limits.cutoff * (kept + lost) and not self._is_full(_with_conjugates(counts)):
            return None
        self._ages[site] = 0
        sectors = [
            Sector(left @ (rows[:count].conj().T * kept**-0.5), rows[:count] @ right, np.diag(weights[:count] / kept))
            for (left, right, _), (weights, rows), count in zip(sectors, spectra, counts, strict=True)
        ]
        return self._outcome(site, sectors, lost / (kept + lost))

    def _exact_cut(self, site: int, gate: Gate) -> Outcome:
        gram, self._ages[site] = self.grams[site], 0
        if self._by_svd:  # then every Gram matrix is diagonal
            blocks = self._blocks(site, gate, np.sqrt(gram))
            spectra = [spectrum_by_svd(block.weigh(block.theta)) for block in blocks]
        else:
            blocks = self._blocks(site, gate, gram)
            spectra = [schmidt_vectors(block) for block in blocks]
        ranked = [weights[: len(block.theta)] for block, (weights, _) in zip(blocks, spectra, strict=True)]
        counts, kept, lost = keep(ranked, self.limits, _SPARE_SHARE)
        sectors = []
        for block, (weights, vectors), count in zip(blocks, spectra, counts, strict=True):
            right = np.ascontiguousarray(vectors[:count])
            sectors.append(Sector(block.theta @ right.conj().T / np.sqrt(kept), right, np.diag(weights[:count] / kept)))
        return self._outcome(site, sectors, lost / (kept + lost))

    def _normalised(self, site: int, sectors: list[Sector], lost: float) -> Outcome:
        """The outcome of a variational cut, with the weights as shares of the whole."""
        total = _with_conjugates([float(sector.gram.trace().real) for sector in sectors]) + lost
        shares = [Sector(left * total**-0.5, right, gram / total) for left, right, gram in sectors]
        return self._outcome(site, shares, lost / total)

    def _outcome(self, site: int, sectors: list[Sector], lost: float) -> Outcome:
        least = min(float(sector.gram.diagonal().real.min(initial=1)) for sector in sectors)
        return self._assembled(site, sectors), _with_conjugates([len(sector.right) for sector in sectors]), lost, least

    def _settles_as_identity(self, site: int, bond: int) -> bool:
        """Whether a site past the front is still the identity; if so its rounding errors are cleared."""
        amplitudes = self.tensors[site].ravel()
        if self.bonds[bond] > 1 or np.vdot(amplitudes[1:], amplitudes[1:]).real > 100 * ROUNDING:
            return False
        amplitudes[1:] = 0  # This tensor was just made, so no copy shares it yet.
        return True

    @abstractmethod
    def real_tensors(self) -> Tensors:
        """The operator as real Pauli tensors."""

    @abstractmethod
    def _rotated(self, site: int, gate: Gate) -> Numbers:
        """The tensor of `site` after a gate on that site alone."""

    @abstractmethod
    def _variational_cut(self, site: int, gate: Gate, *, single: bool, turn: int) -> Outcome:
        """The cut that keeps the sizes of the sectors. On a wide bond the probes of `turn` estimate its loss."""

    @abstractmethod
    def _blocks(self, site: int, gate: Gate, gram: Numbers, *, single: bool = False) -> list[Block]:
        """The two-site block of each charge sector, to be weighed by `gram`."""

    @abstractmethod
    def _right_vectors(self, site: int, cut: Cut) -> list[Numbers]:
        """For each charge sector of a cut, its right vectors as rows with the columns of the block."""

    @abstractmethod
    def _assembled(self, site: int, sectors: list[Sector]) -> Cut:
        """The cut with these sectors."""


def _undoes(gate: Gate, earlier: Gate) -> bool:
    """Whether the two together are gentle."""
    if gate.sites != earlier.sites:
        return False
    return Gate(gate.sites, gate.matrix @ earlier.matrix, gate.name).overlap_with_identity > _GENTLE


def _with_conjugates(shares: list[_Number]) -> _Number:
    """The sum over all sectors, where each but the first stands for two."""
    return 2 * sum(shares) - shares[0]
