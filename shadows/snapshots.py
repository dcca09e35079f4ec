"""Shots as the Pauli strings that they sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from opspread.base.arrays import Bools, Codes, Ints
from opspread.model.paulis import relabelled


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
        pieces = np.split(outcomes[order], np.cumsum(np.bincount(layers))[:-1])
        paulis = np.concatenate([relabelled(piece, table) for piece, table in zip(pieces, meaning, strict=False)])
        return cls(paulis, layers[order], active, sites, chains)

    def __len__(self) -> int:
        return len(self.paulis)

    @cached_property
    def occupied(self) -> Bools:
        return self.paulis != 0

    @cached_property
    def chain(self) -> Ints:
        """The chain of each shot."""
        return self.layers % self.chains

    @cached_property
    def shots_by_chain(self) -> Ints:
        return np.bincount(self.chain, minlength=self.chains)


class Shots(NamedTuple):
    """The shots of one time. The folded circuits have twice the gate noise of the plain ones."""

    signal: Snapshots
    calibration: Snapshots | None = None
    folded_signal: Snapshots | None = None
    folded_calibration: Snapshots | None = None

    def present(self) -> list[Snapshots]:
        return [each for each in self if each is not None]
