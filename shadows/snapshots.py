"""Shots as the Pauli strings that they sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from opspread.base.arrays import Bools, Codes, Ints
from opspread.model.paulis import I, relabelled


@dataclass(frozen=True, eq=False)
class Snapshots:
    """(shot, active site) Paulis, with I, X, Y, Z as 0 to 3. The chain's other sites hold the identity.

    Each shot was measured through one of the random `layers`, which are dealt out to the `chains` in turn.
    """

    paulis: Codes
    layers: Ints
    active: list[int]
    sites: int
    chains: int = 1

    @classmethod
    def read(
        cls, outcomes: Codes, layers: Ints, meaning: Codes, active: list[int], sites: int, chains: int = 1
    ) -> Self:
        """Undo each shot's random layer, whose (layer, site, outcome) table is `meaning`."""
        order = np.argsort(layers, kind="stable")
        ends_of_layers = np.cumsum(np.bincount(layers))
        by_layer = np.split(outcomes[order], ends_of_layers[:-1])
        # The last layers may have no shots, and then there are more tables than pieces.
        paulis = np.concatenate([relabelled(piece, table) for piece, table in zip(by_layer, meaning, strict=False)])
        return cls(paulis, layers[order], active, sites, chains)

    def __len__(self) -> int:
        return len(self.paulis)

    @cached_property
    def occupied(self) -> Bools:
        """(shot, active site): whether the letter is other than the identity."""
        return self.paulis != I

    @cached_property
    def chain(self) -> Ints:
        """The chain of each shot."""
        return self.layers % self.chains

    @cached_property
    def shots_by_chain(self) -> Ints:
        """The number of shots of each chain."""
        return np.bincount(self.chain, minlength=self.chains)


class Shots(NamedTuple):
    """The shots of one time. The folded circuits have twice the gate noise of the plain ones."""

    signal: Snapshots
    calibration: Snapshots | None = None
    folded_signal: Snapshots | None = None
    folded_calibration: Snapshots | None = None

    def present(self) -> list[Snapshots]:
        """The sets that were measured, in the order of the fields."""
        return [each for each in self if each is not None]
