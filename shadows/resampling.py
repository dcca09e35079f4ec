"""Error bars from the spread between independent groups of shots, by the jackknife.

A replicate gives each group a weight. Any estimate is computed once for every replicate, and its variance is the
sum of the squared distances of those values from the estimate itself.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from opspread.base.arrays import Bools, Floats, Ints
from opspread.model.paulis import COMMUTATION
from opspread.shadows.snapshots import Snapshots

Sums: TypeAlias = Floats | csr_array

ENOUGH_LAYERS = 16
"""With fewer layers than this, their spread is too poorly known to give an error bar.

This is policy: the bar from 16 layers is itself uncertain by 1 / √30, or 18%.
"""

# Both are policy too. More groups or replicates cost time, and make a bar only a little more certain.
_PIECES = 32  # Too few layers are cut into about this many groups in all.
_MOST_REPLICATES = 256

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
    chain: Ints  # of each group
    whole: int  # the number of shots in the set that these are a part of

    @cached_property
    def sizes(self) -> Ints:
        """The number of shots in each group."""
        return np.bincount(self.group, minlength=len(self.chain))

    @cached_property
    def _shots_of_chain(self) -> Ints:
        """For each group, the number of shots that its chain has, or 1 if it has none."""
        return np.maximum(self.snapshots.shots_by_chain, 1)[self.chain]

    def shot_weights(self, weights: Floats) -> Floats:
        """From the (replicate, group) weights of a jackknife to the weight that one shot of the group has in a mean."""
        weights = weights / self._shots_of_chain
        totals = np.maximum(weights @ self.sizes, 1e-9)
        return weights / totals[:, None]

    def mean(self, sums: Sums, weights: Floats) -> Floats:
        """From (group, value) sums over shots to (replicate, value) means."""
        return self.shot_weights(weights) @ sums

    def table(self, values: NDArray[np.integer], size: int, weights: Floats | None = None) -> Floats:
        """(group, value) counts, or sums of the shots' weights."""
        counts = np.bincount(self.group * size + values, weights, len(self.chain) * size)
        return np.asarray(counts, float).reshape(-1, size)

    def histograms(self, values: NDArray[np.integer], size: int, weights: Floats | None = None) -> Sums:
        """As `table`, but sparse if it is large."""
        groups = len(self.chain)
        if groups * size <= _SMALL_TABLE:
            return self.table(values, size, weights)
        if groups * size <= 4 * len(values):  # Counting into a full table is quicker than sorting.
            return csr_array(self.table(values, size, weights))
        if weights is None:
            weights = np.ones(len(values))
        return csr_array((weights, (self.group, values)), shape=(groups, size))

    @cached_property
    def letter_counts(self) -> Floats:
        """(group, active site × letter) numbers of shots. Four sites are counted at once, as one byte."""
        columns = np.ascontiguousarray(self.snapshots.paulis.T)  # (site, shot)
        counts = []
        for start in range(0, len(columns), 4):
            four = columns[start : start + 4]
            packed = np.bitwise_or.reduce(four << _SHIFTS[: len(four), None])
            counts.append(self.histograms(packed, 256) @ _LETTERS_OF_A_BYTE[:, : 4 * len(four)])
        return np.hstack(counts)

    def letters(self, weights: Floats) -> Floats:
        """(replicate, active site, letter) probabilities."""
        return self.mean(self.letter_counts, weights).reshape(len(weights), -1, 4)

    @cached_property
    def correlators(self) -> Floats:
        """(active site, Pauli) F(P) of all the shots, for the strings P on single sites."""
        [letters] = self.letters(np.ones((1, len(self.chain))))
        return letters @ COMMUTATION


@dataclass(frozen=True)
class Jackknife:
    """Sets of shots in common groups. A layer's signal and calibration share their noise, and so share a group."""

    sets: list[Grouped]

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
        return cls(
            [Grouped(each, group_of_key[key], chain_of_group, len(each)) for each, key in zip(sets, keys, strict=True)]
        )

    @classmethod
    def by_chain(cls, snapshots: Snapshots) -> Self:
        """A group for each chain that has shots."""
        used = snapshots.shots_by_chain > 0
        group = _renumbering(used)[snapshots.chain]
        return cls([Grouped(snapshots, group, np.flatnonzero(used), len(snapshots))])

    def of_chains(self, chains: Ints) -> "Jackknife":
        """The part that belongs to some of the chains."""
        kept = np.isin(self.sets[0].chain, chains)
        new_group = _renumbering(kept)
        parts = []
        for each in self.sets:
            rows = np.flatnonzero(kept[each.group])
            shots = each.snapshots
            snapshots = replace(shots, paulis=shots.paulis[rows], layers=shots.layers[rows])
            parts.append(Grouped(snapshots, new_group[each.group[rows]], each.chain[kept], each.whole))
        return Jackknife(parts)

    @property
    def degrees_of_freedom(self) -> int:
        """Those of an error bar with these very chains: the number of groups, less one for each chain."""
        chain = self.sets[0].chain
        return len(chain) - len(np.unique(chain))

    def as_measured(self) -> Floats:
        """The one replicate that is the data itself."""
        return np.ones((1, len(self.sets[0].chain)))

    def within_chains(self) -> Floats:
        """(replicate, group) weights for the error with these very chains."""
        return 1 - _perturbations(self.sets[0].chain)

    def between_chains(self) -> Floats:
        """(replicate, group) weights for the error that includes the choice of chains."""
        chains, index = np.unique(self.sets[0].chain, return_inverse=True)
        one_stratum = np.zeros(len(chains), np.int64)
        return 1 - _perturbations(one_stratum)[:, index]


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
