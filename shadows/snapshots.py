"""Shots as the Pauli strings that they sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from opspread.base.arrays import Bools, Codes, Ints
from opspread.model.paulis import relabelled


@dataclass(frozen=True, eq=False)
class Snapshots:
    """(shot, active site) Paulis, with I, X, Y, Z as 0 to 3. The chain's other sites hold the identity."""

    paulis: Codes
    layers: Ints
    active: list[int]
    sites: int

    @classmethod
    def read(cls, outcomes: Codes, layers: Ints, meaning: Codes, active: list[int], sites: int) -> Self:
        """Undo each shot's random layer, whose (layer, site, outcome) table is `meaning`."""
        order = np.argsort(layers, kind="stable")
        pieces = np.split(outcomes[order], np.cumsum(np.bincount(layers))[:-1])
        paulis = np.concatenate([relabelled(piece, table) for piece, table in zip(pieces, meaning, strict=False)])
        return cls(paulis, layers[order], active, sites)

    def __len__(self) -> int:
        return len(self.paulis)

    @cached_property
    def occupied(self) -> Bools:
        return self.paulis != 0

    def groups(self, pieces: int) -> Ints:
        """A group for each shot: its layer, cut at random into so many `pieces`."""
        return self.layers * pieces + np.random.default_rng(0).permutation(len(self)) % pieces
