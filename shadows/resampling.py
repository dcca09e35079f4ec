"""Error bars from the spread between independent groups of shots, by the jackknife.

A replicate gives each group a weight. Any estimate is computed once for every replicate, and its variance is the
sum of the squared distances of those values from the estimate itself.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from opspread.base.arrays import Bools, Floats, Ints
from opspread.base.errors import InputError
from opspread.shadows.alphabets import PAULIS
from opspread.shadows.snapshots import Snapshots

Sums: TypeAlias = Floats | csr_array

ENOUGH_LAYERS = 16
"""With fewer layers than this, their spread is too poorly known to give an error bar.

This is policy: the bar from 16 layers is itself uncertain by 1 / √30, or 18%.
"""

# Both are policy too. More groups or replicates cost time, and make a bar only a little more certain.
_PIECES = 32  # Too few layers are cut into about this many groups in all.
_MOST_REPLICATES = 256

_FEWEST_BLOCKS = 4  # A policy: the spread of fewer is no error bar.

_SMALL_TABLE = 2**15  # This sets the speed: a table with more entries is kept sparse.

# A byte holds the letters of four sites. The table tells for each byte which (site, letter) it holds.
_SHIFTS = np.array([0, 2, 4, 6], np.uint8)
_LETTERS_OF_A_BYTE = np.eye(4)[(np.arange(256)[:, None] >> _SHIFTS) & 3].reshape(256, 16)


def has_enough_layers(snapshots: Snapshots) -> bool:
    """Whether the random layers can serve as the groups. That takes at least two for each chain."""
    layers_by_chain = np.bincount(_used_layers(snapshots) % snapshots.chains)
    layers_by_chain = layers_by_chain[layers_by_chain > 0]
    degrees_of_freedom = (layers_by_chain - 1).sum()
    return bool(layers_by_chain.min() > 1 and degrees_of_freedom >= ENOUGH_LAYERS - 1)


def _used_layers(snapshots: Snapshots) -> Ints:
    return np.flatnonzero(np.bincount(snapshots.layers))


def _renumbering(kept: Bools) -> Ints:
    """For each item that is kept, its position among those."""
    return np.cumsum(kept) - 1


@dataclass(frozen=True)
class Grouped:
    """One set of shots in its groups. Every chain has the same weight in a mean, however many shots it has."""

    snapshots: Snapshots
    group: Ints  # of each shot
    chain: Ints  # of each group; the first one, where a group holds a bunch of chains
    whole: int  # the number of shots in the set that these are a part of
    weight: Floats | None = None  # of each shot, where those of a chain do not count alike

    @cached_property
    def sizes(self) -> Ints:
        """The number of shots in each group."""
        return np.bincount(self.group, minlength=len(self.chain))

    @cached_property
    def _shots_of_chain(self) -> Ints:
        """For each group, the number of shots that its chain has, or 1 if it has none."""
        return np.maximum(self.snapshots.shots_by_chain, 1)[self.chain]

    @cached_property
    def totals(self) -> Floats:
        """The weight of each group, where the shots have weights."""
        return np.asarray(np.bincount(self.group, self.weight, len(self.chain)), float)

    def shot_weights(self, weights: Floats) -> Floats:
        """From the (replicate, group) weights of a jackknife to the weight that one shot of the group has in a mean."""
        if self.weight is not None:
            return weights / np.maximum(weights @ self.totals, 1e-300)[:, None]
        weights = weights / self._shots_of_chain
        totals = np.maximum(weights @ self.sizes, 1e-9)
        return weights / totals[:, None]

    def mean(self, sums: Sums, weights: Floats) -> Floats:
        """From (group, value) sums over shots to (replicate, value) means."""
        return self.shot_weights(weights) @ sums

    def table(self, values: NDArray[np.integer], size: int, weights: Floats | None = None) -> Floats:
        """(group, value) counts, or sums of the shots' weights."""
        counts = np.bincount(self.group * size + values, self._times_weight(weights), len(self.chain) * size)
        return np.asarray(counts, float).reshape(-1, size)

    def histograms(self, values: NDArray[np.integer], size: int, weights: Floats | None = None) -> Sums:
        """As `table`, but sparse if it is large."""
        groups = len(self.chain)
        if groups * size <= _SMALL_TABLE:
            return self.table(values, size, weights)
        if groups * size <= 4 * len(values):  # Counting into a full table is quicker than sorting.
            return csr_array(self.table(values, size, weights))
        weights = self._times_weight(np.ones(len(values)) if weights is None else weights)
        return csr_array((weights, (self.group, values)), shape=(groups, size))

    def _times_weight(self, weights: Floats | None) -> Floats | None:
        if self.weight is None:
            return weights
        return self.weight if weights is None else self.weight * weights

    @cached_property
    def letter_counts(self) -> Floats:
        """(group, active site × letter) numbers of shots. Four Paulis are counted at once, as one byte."""
        columns = np.ascontiguousarray(self.snapshots.letters.T)  # (site, shot)
        if self.snapshots.alphabet is not PAULIS:
            return np.hstack([self.table(column, self.snapshots.alphabet.size) for column in columns])
        counts = []
        for start in range(0, len(columns), 4):
            four = columns[start : start + 4]
            packed = np.bitwise_or.reduce(four << _SHIFTS[: len(four), None])
            counts.append(self.histograms(packed, 256) @ _LETTERS_OF_A_BYTE[:, : 4 * len(four)])
        return np.hstack(counts)

    def letters(self, weights: Floats) -> Floats:
        """(replicate, active site, letter) probabilities."""
        return self.mean(self.letter_counts, weights).reshape(len(weights), -1, self.snapshots.alphabet.size)

    @cached_property
    def correlators(self) -> Floats:
        """(active site, Pauli) F(P) of all the shots, for the strings P on single sites."""
        [letters] = self.letters(np.ones((1, len(self.chain))))
        return self.snapshots.alphabet.correlators(letters)


@dataclass(frozen=True)
class Jackknife:
    """Sets of shots in common groups. A layer's signal and calibration share their noise, and so share a group.

    Groups are compared only within their stratum, which is their chain, or their chain on one copy of the circuit.
    """

    sets: list[Grouped]
    strata: Ints  # of each group

    @classmethod
    def of(cls, sets: list[Snapshots]) -> Self:
        """With the smallest groups that are independent."""
        is_plain = sets[0].blocks is None and sets[0].copy_of_layer is None
        return cls.by_layer(sets) if is_plain else cls.by_block(sets)

    @classmethod
    def by_block(cls, sets: list[Snapshots]) -> Self:
        """A group for each block of layers, or else for each layer of each copy. The layers of a chain weigh alike."""
        first = sets[0]
        table = first.blocks if first.copy_of_layer is None else first.copy_of_layer
        assert table is not None
        every_layer = np.arange(len(table))
        blocks = every_layer if first.blocks is None else first.blocks
        copies = np.zeros_like(blocks) if first.copy_of_layer is None else first.copy_of_layer
        used = np.zeros(blocks.max() + 1, bool)
        for each in sets:
            used[blocks[_used_layers(each)]] = True
        first_layers = np.unique(blocks, return_index=True)[1][used]
        chain_of_group = first_layers % first.chains
        strata = _mergers(chain_of_group + first.chains * copies[first_layers], chain_of_group)
        group_of_layer = _renumbering(used)[blocks]
        grouped = []
        for each in sets:
            weight = _layer_weights(each, copies)[each.layers]
            as_good_as = round(weight.sum() ** 2 / (weight @ weight))  # so many shots of equal weight
            grouped.append(Grouped(each, group_of_layer[each.layers], chain_of_group, as_good_as, weight))
        return cls(grouped, strata)

    @classmethod
    def by_layer(cls, sets: list[Snapshots], *, whole: bool = False) -> Self:
        """A group for each random layer. If there are too few, each is cut into pieces at random, unless `whole`."""
        if whole or has_enough_layers(sets[0]):
            pieces = 1
            keys = [each.layers for each in sets]
        else:
            pieces = max(2, math.ceil(_PIECES / len(_used_layers(sets[0]))))
            keys = [each.layers * pieces + _random_pieces(len(each), pieces) for each in sets]
        used = np.bincount(np.concatenate(keys)) > 0
        group_of_key = _renumbering(used)
        layer_of_group = np.flatnonzero(used) // pieces
        chain_of_group = layer_of_group % sets[0].chains
        by_set = zip(sets, keys, strict=True)
        return cls(
            [Grouped(each, group_of_key[key], chain_of_group, len(each)) for each, key in by_set], chain_of_group
        )

    @classmethod
    def by_chain(cls, snapshots: Snapshots) -> Self:
        """A group for each chain that has shots."""
        used = snapshots.shots_by_chain > 0
        group = _renumbering(used)[snapshots.chain]
        return cls([Grouped(snapshots, group, np.flatnonzero(used), len(snapshots))], np.flatnonzero(used))

    def of_chains(self, chains: Ints) -> "Jackknife":
        """The part that belongs to some of the chains."""
        kept = np.isin(self.sets[0].chain, chains)
        new_group = _renumbering(kept)
        parts = []
        for each in self.sets:
            rows = np.flatnonzero(kept[each.group])
            weight = None if each.weight is None else each.weight[rows]
            group = new_group[each.group[rows]]
            parts.append(Grouped(each.snapshots.only(rows), group, each.chain[kept], each.whole, weight))
        return Jackknife(parts, self.strata[kept])

    @property
    def degrees_of_freedom(self) -> int:
        """Those of an error bar with these very chains: the number of groups, less one for each stratum."""
        return len(self.strata) - len(np.unique(self.strata))

    def as_measured(self) -> Floats:
        """The one replicate that is the data itself."""
        return np.ones((1, len(self.sets[0].chain)))

    def within_chains(self) -> Floats:
        """(replicate, group) weights for the error with these very chains."""
        weights = 1 - _perturbations(self.strata)
        signal = self.sets[0]
        if signal.weight is None:
            return weights
        # Blocks may be unequal, and each stratum must keep its weight all the same.
        before = np.bincount(self.strata, signal.totals)[self.strata]
        after = np.array([np.bincount(self.strata, row * signal.totals)[self.strata] for row in weights])
        return weights * np.divide(before, after, out=np.ones_like(after), where=after > 0)

    def between_chains(self) -> Floats:
        """(replicate, group) weights for the error that includes the choice of chains."""
        chains, index = np.unique(self.sets[0].chain, return_inverse=True)
        one_stratum = np.zeros(len(chains), np.int64)
        return 1 - _perturbations(one_stratum)[:, index]


def require_enough_states(jackknife: Jackknife) -> None:
    """Refuse the shots of an echo of which so many are missing that some basis is, or the spread."""
    has_every_basis = all(np.isfinite(each.correlators).all() for each in jackknife.sets)
    if not has_every_basis or jackknife.degrees_of_freedom < _FEWEST_BLOCKS - 1:
        states = min(len(np.unique(each.snapshots.layers)) for each in jackknife.sets)
        raise InputError(
            f"At some time the echo has shots of only {states} of its random states, which are too few for an "
            "estimate and its error bar. Give the shots of all its circuits."
        )


def _mergers(strata: Ints, chains: Ints) -> Ints:
    """If lost shots leave a group with none to compare it with, wider strata give a bar that is not too small."""
    for wider in (strata, chains):
        if np.bincount(wider)[wider].min() > 1:
            return wider
    return np.zeros_like(strata)


def _layer_weights(snapshots: Snapshots, copies: Ints) -> Floats:
    """The weight of one shot of each layer, such that every chain has the same share, whichever layers are there."""
    shots = np.bincount(snapshots.layers, minlength=len(copies))
    shares = (shots > 0).astype(float)
    surviving: Floats | float = 1.0
    if snapshots.copy_weights:
        shares *= snapshots.copy_weights.shares[copies]
        surviving = snapshots.copy_weights.surviving[copies]
    chains = np.arange(len(copies)) % snapshots.chains
    of_its_chain = np.bincount(chains, shares)[chains]
    return shares / np.maximum(of_its_chain * surviving * shots, 1e-300)


def _random_pieces(shots: int, pieces: int) -> Ints:
    """The piece of each shot. The seed is fixed, so that the same shots always get the same error bars."""
    return np.random.default_rng(0).permutation(shots) % pieces


def _perturbations(strata: Ints) -> Floats:
    """Changes of weight that leave the total of each stratum alone. A stratum of one has no spread, and gives NaN.

    Each replicate leaves out one unit. Where that makes too many, they are random mixtures of those.
    """
    if len(strata) <= _MOST_REPLICATES:
        changes = np.eye(len(strata))
    else:
        signs = np.random.default_rng(0).choice([-1, 1], (_MOST_REPLICATES, len(strata)))
        changes = signs / _MOST_REPLICATES**0.5
    sizes = np.bincount(strata)[strata]
    totals = np.array([np.bincount(strata, row)[strata] for row in changes])
    degrees_of_freedom = np.where(sizes > 1, sizes - 1, np.nan)
    return (changes - totals / sizes) * np.sqrt(sizes / degrees_of_freedom)


def spread(replicates: Floats, estimate: Floats) -> Floats:
    """The standard error of an estimate, from its (replicate, ...) values."""
    return np.sqrt(((replicates - estimate) ** 2).sum(axis=0))
