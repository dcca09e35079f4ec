"""The algorithm of the tuned engines, whatever form their tensors take.

`benchmarks/solvers.py same_gates` and `no_symmetry` check the speed and the accuracy that these constants give, and
`distant_terms` does so for gates that need swaps.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from opspread.base import interrupts
from opspread.base.arrays import Ints, Numbers
from opspread.model.gates import Gate, in_light_cone
from opspread.reference.mps.cuts.blocks import Block, Sector, Split, sum_with_conjugates
from opspread.reference.mps.cuts.splitting import (
    SMALL_BOND,
    is_full,
    split_by_gram,
    split_by_svd,
    split_by_widening,
    split_variationally,
)
from opspread.reference.mps.engines.routing import route
from opspread.reference.mps.tensors import Tensors, name_arrays, occupied_sites, read_arrays
from opspread.reference.mps.truncation import FINEST_GRAM_CUTOFF, NARROW, ROUNDING, Limits

_TOLERATED_LOSS = 10  # A variational cut of a full bond may lose this many times the least weight that it keeps,
_AS_RESIZED = 1.3  # or this many times what the last resizing lost: where the spectrum is flat, no cut does better.
_CUTS_BEFORE_REFRESH = 200  # After this many variational cuts, the bond and its sectors are resized.
_SINGLE_FLOOR = 1e-14  # Rounding to single precision adds about this weight to the loss of a cut,
_SINGLE_MARGIN = 50  # so it is for cuts that may lose this many times more.
_GENTLE = 0.95  # A gate with this overlap with the identity leaves the old vectors of a bond a good start.


class Cut(NamedTuple):
    """Two sites and the bond between them after a gate. The arrays are in the form of the engine."""

    left: Numbers
    right: Numbers
    gram: Numbers
    sizes: Ints  # of the bond's charge sectors
    bond: int
    lost: float
    least_weight: float  # of the vectors that are kept


class _Earlier(NamedTuple):
    """A bond as it was before a gate, such as a swap, that a later gate may undo."""

    gate: Gate
    right: Numbers
    sizes: Ints
    age: int
    least_weight: float
    next_gram: Numbers  # While the next bond has this very array, the vectors in `right` keep their meaning.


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

    A cut is known by the `site` to its left. Its bond has the index `site + 1` in `bonds`, `grams` and `sizes`.
    """

    wide_bond: int  # From this bond on, probes and single precision pay,
    widening_bond: int  # and from this one on, widening is faster than diagonalising.
    tensors: list[Numbers]
    grams: list[Numbers]
    sizes: list[Ints]

    def __init__(self, tensors: Tensors, limits: Limits) -> None:
        self.limits = limits
        self.discarded = 0.0
        self.bonds = [len(tensor) for tensor in tensors] + [1]
        occupied = occupied_sites(tensors)
        self._first = min(occupied, default=len(tensors))  # Outside these two sites the operator is the identity.
        self._last = max(occupied, default=-1)
        self._ages = [0] * len(tensors)  # the gates on the bond after each site since it was last resized
        self._least_weights = [0.0] * len(tensors)  # what counts as that bond's least weight, for the loss it tolerates
        self._turn = 0  # This counts the cuts, and picks their random probes.
        self._route = lru_cache(4)(route)  # Every step has the same gates.
        self._needs_svd = limits.narrow_cutoff < FINEST_GRAM_CUTOFF

    def copy(self) -> Self:
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list):
                setattr(twin, name, list(value))
        return twin

    def state(self) -> dict[str, Numbers]:
        return {
            **name_arrays("tensor", self.tensors),
            **name_arrays("gram", self.grams),
            **name_arrays("sizes", self.sizes),
            "bonds": np.array(self.bonds),
            "ages": np.array(self._ages),
            "least": np.array(self._least_weights),
            "front": np.array([self._first, self._last]),
            "cuts": np.array(self._turn),
            "discarded": np.array(self.discarded),
        }

    def restore(self, state: Mapping[str, Numbers]) -> None:
        self.tensors = read_arrays("tensor", state)
        self.grams = read_arrays("gram", state)
        self.sizes = read_arrays("sizes", state)
        self.bonds = state["bonds"].tolist()
        self._ages = state["ages"].tolist()
        self._least_weights = state["least"].tolist()
        self._first, self._last = state["front"].tolist()
        self._turn = int(state["cuts"])
        self.discarded = float(state["discarded"])

    def apply(self, gates: Iterable[Gate]) -> None:
        undoable: list[_Earlier] = []
        for gate in self._on_neighbours(tuple(gates)):
            interrupts.check()
            site, end = gate.sites[0], gate.sites[-1]
            misses_operator = end < self._first or site > self._last
            if misses_operator:
                continue
            if site == end:
                self.tensors[site] = self._rotate(site, gate)
                undoable.clear()
            else:
                self._accept(site, self._cut(site, gate, undoable))

    def _on_neighbours(self, gates: tuple[Gate, ...]) -> Sequence[Gate]:
        """The gates, with swaps that bring distant sites together."""
        if all(gate.sites[-1] - gate.sites[0] < 2 for gate in gates):
            return gates
        reached = set(range(self._first, self._last + 1))
        return self._route(tuple(in_light_cone(gates, reached)))

    def _cut(self, site: int, gate: Gate, undoable: list[_Earlier]) -> Cut:
        """Apply a gate, and give the first of the three kinds of cut that is good enough."""
        if self._needs_svd:
            return self._exact_cut(site, gate)
        bond = self.bonds[site + 1]
        is_gentle = gate.overlap_with_identity > _GENTLE
        earlier = None if is_gentle else self._recall_or_remember(gate, undoable)
        if earlier:
            self._ages[site] = earlier.age
            self._least_weights[site] = earlier.least_weight
        self._ages[site] += 1
        self._turn += 1
        single = self._allows_single(site)

        blocks = None
        variational = None
        if earlier:
            blocks = self._blocks(site, gate, self.grams[site], single=single)
            variational = self._returning_cut(site, blocks, earlier)
        elif is_gentle or bond < SMALL_BOND:
            variational = self._variational_cut(site, gate, single=single, turn=self._turn)
        if variational and self._suffices(site, variational):
            return variational

        if bond >= self.widening_bond:
            blocks = blocks or self._blocks(site, gate, self.grams[site], single=single)
            widened = self._widened_cut(site, blocks, variational)
            if widened:
                return widened

        return self._exact_cut(site, gate)

    def _accept(self, site: int, cut: Cut) -> None:
        """Put a cut into the chain, and move the operator's front past it."""
        end = site + 1
        self.tensors[site] = cut.left
        self.tensors[end] = cut.right
        self.grams[end] = cut.gram
        self.sizes[end] = cut.sizes
        self.bonds[end] = cut.bond
        self.discarded += max(cut.lost, 0.0)

        was_resized = self._ages[site] == 0
        floor = cut.lost * _AS_RESIZED / _TOLERATED_LOSS if was_resized else self._least_weights[site]
        self._least_weights[site] = max(cut.least_weight, floor)

        if end > self._last and not self._settles_as_identity(end, cut.bond):
            self._last = end
        if site < self._first and not self._settles_as_identity(site, cut.bond):
            self._first = site

    def _settles_as_identity(self, site: int, bond: int) -> bool:
        """Whether a site past the front is still the identity; if so its rounding errors are cleared."""
        others = self.tensors[site].ravel()[1:]  # the amplitudes but that of the identity
        if bond > 1 or np.vdot(others, others).real > 100 * ROUNDING:
            return False
        others[:] = 0  # This tensor was just made, so no copy shares it yet.
        return True

    def _recall_or_remember(self, gate: Gate, undoable: list[_Earlier]) -> _Earlier | None:
        """The wide bond that this gate brings back. A gate that undoes no other joins the stack of those that wait."""
        site, end = gate.sites
        next_gram = self.grams[end + 1]
        if undoable and _undoes(gate, undoable[-1].gate):
            earlier = undoable.pop()
            earlier_bond = sum_with_conjugates(earlier.sizes.tolist())
            is_wide = min(self.bonds[end], earlier_bond) >= self.wide_bond
            return earlier if is_wide and earlier.next_gram is next_gram else None
        undoable.append(
            _Earlier(gate, self.tensors[end], self.sizes[end], self._ages[site], self._least_weights[site], next_gram)
        )
        return None

    def _suffices(self, site: int, cut: Cut) -> bool:
        """Whether a variational cut can stand, so that the bond need not be resized."""
        if cut.bond > self.limits.max_bond or self._ages[site] > _CUTS_BEFORE_REFRESH:
            return False
        cutoff = self.limits.narrow_cutoff if cut.bond < NARROW else self.limits.cutoff
        if cut.lost <= cutoff:
            return True
        tolerated = _TOLERATED_LOSS * max(cut.least_weight, self._least_weights[site])
        return is_full(cut.bond, self.limits) and cut.lost <= tolerated

    def _allows_single(self, site: int) -> bool:
        """Whether the rounding of single precision is far below what the cut may lose anyway."""
        bond = self.bonds[site + 1]
        if bond < self.wide_bond:
            return False
        tolerated = _TOLERATED_LOSS * self._least_weights[site] if is_full(bond, self.limits) else 0
        return max(self.limits.cutoff, tolerated) > _SINGLE_MARGIN * _SINGLE_FLOOR

    def _returning_cut(self, site: int, blocks: list[Block], earlier: _Earlier) -> Cut:
        """The variational cut that starts from the right vectors that the bond had earlier."""
        starts = self._right_vectors(site, earlier.right, earlier.sizes)
        return self._assemble(site, split_variationally(blocks, starts, self._turn))

    def _widened_cut(self, site: int, blocks: list[Block], start: Cut | None) -> Cut | None:
        """From the variational cut `start`, or else afresh. None if the bond has to grow by more than the widening."""
        starts = self._right_vectors(site, start.right, start.sizes) if start else []
        split = split_by_widening(blocks, self.sizes[site + 1].tolist(), starts, self.limits, self._turn)
        if split is None:
            return None
        self._ages[site] = 0
        return self._assemble(site, split)

    def _exact_cut(self, site: int, gate: Gate) -> Cut:
        self._ages[site] = 0
        if self._needs_svd:
            root = np.sqrt(self.grams[site])  # All cuts are exact, so every Gram matrix is diagonal.
            split = split_by_svd(self._blocks(site, gate, root), self.limits)
        else:
            split = split_by_gram(self._blocks(site, gate, self.grams[site]), self.limits)
        return self._assemble(site, split)

    def _assemble(self, site: int, split: Split) -> Cut:
        sectors, lost = split
        bond = sum_with_conjugates([len(sector.right) for sector in sectors])
        least_weight = min(float(sector.gram.diagonal().real.min(initial=1)) for sector in sectors)
        return Cut(*self._pack(site, sectors), bond, lost, least_weight)

    @abstractmethod
    def real_tensors(self) -> Tensors:
        """The operator as real Pauli tensors."""

    @abstractmethod
    def _rotate(self, site: int, gate: Gate) -> Numbers:
        """The tensor of `site` after a gate on that site alone."""

    @abstractmethod
    def _variational_cut(self, site: int, gate: Gate, *, single: bool, turn: int) -> Cut:
        """The cut that keeps the sizes of the sectors. On a wide bond the probes of `turn` estimate its loss."""

    @abstractmethod
    def _blocks(self, site: int, gate: Gate, gram: Numbers, *, single: bool = False) -> list[Block]:
        """The two-site block of each charge sector, to be weighed by `gram`."""

    @abstractmethod
    def _right_vectors(self, site: int, right: Numbers, sizes: Ints) -> list[Numbers]:
        """For each charge sector, the vectors in the right tensor of a cut, as rows with the columns of the block."""

    @abstractmethod
    def _pack(self, site: int, sectors: list[Sector]) -> tuple[Numbers, Numbers, Numbers, Ints]:
        """The sectors as the left tensor, the right tensor, the Gram matrix and the sizes of a `Cut`."""


def _undoes(gate: Gate, earlier: Gate) -> bool:
    """Whether the two together are gentle."""
    if gate.sites != earlier.sites:
        return False
    both = Gate(gate.sites, gate.matrix @ earlier.matrix, gate.name)
    return both.overlap_with_identity > _GENTLE
