"""Shots as the Pauli strings that they sampled, or as the sites that those strings flipped."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from opspread.base.arrays import Bools, Codes, Floats, Ints
from opspread.model.paulis import I, relabelled
from opspread.shadows.alphabets import FLIPS, PAULIS, Alphabet


class CopyWeights(NamedTuple):
    """How the copies of a circuit are pooled."""

    shares: Floats  # of each copy in the result
    surviving: Floats  # the typical G of each copy's calibration, which damps its shots and is made up for


@dataclass(frozen=True, eq=False)
class Snapshots:
    """(shot, active site) Paulis, with I, X, Y, Z as 0 to 3. The chain's other sites hold the identity.

    Each shot was measured through one of the random `layers`, which are dealt out to the `chains` in turn.
    An echo sees only whether each Pauli anticommutes with that of the layer's `bases`, and holds 1 where it does.
    """

    paulis: Codes
    layers: Ints
    active: list[int]
    sites: int
    chains: int = 1
    bases: Codes | None = None  # (layer, active site)
    blocks: Ints | None = None  # of each layer, where only whole blocks of layers are independent
    copy_of_layer: Ints | None = None  # where several copies of the circuit shared a device
    copy_weights: CopyWeights | None = None  # By default the copies count alike.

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

    def only(self, rows: Ints | slice) -> Self:
        """Some of the shots."""
        return replace(self, paulis=self.paulis[rows], layers=self.layers[rows])

    @property
    def alphabet(self) -> Alphabet:
        return PAULIS if self.bases is None else FLIPS

    @cached_property
    def letters(self) -> Codes:
        """(shot, active site) letters of the `alphabet`."""
        if self.bases is None:
            return self.paulis
        return (2 * (self.bases - 1))[self.layers] + self.paulis

    def reading_of(self, strings: Codes) -> Codes:
        """What these shots would hold without noise, if they had met these (shot, active site) strings."""
        if self.bases is None:
            return strings
        anticommute = (strings != I) & (strings != self.bases[self.layers])
        return anticommute.astype(np.uint8)

    @cached_property
    def occupied(self) -> Bools:
        """(shot, active site): whether the letter is other than the identity."""
        return self.paulis != I

    @cached_property
    def chain(self) -> Ints:
        """The chain of each shot."""
        return self.layers % self.chains

    @cached_property
    def copy(self) -> Ints:
        """The copy of the circuit that gave each shot."""
        return np.zeros_like(self.layers) if self.copy_of_layer is None else self.copy_of_layer[self.layers]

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
