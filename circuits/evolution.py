"""The gates of V as CX and U gates, in one pattern for all chains, so that their circuits differ in angles alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Complexes, Floats
from opspread.circuits.synthesis import (
    Step,
    euler_angles,
    is_trivial,
    sparing_euler_angles,
    synthesise,
    synthesise_sparingly,
)
from opspread.model.gates import Gate

_Column = tuple[Gate | None, ...]
"""The gate that each chain has at one place of the pattern, or None for a chain that has none there."""


class Slot(NamedTuple):
    """A CX on (control, target), or else a U gate on one site whose angles are the row `rotation` of a table."""

    sites: tuple[int, ...]
    rotation: int | None = None


class Pattern(NamedTuple):
    slots: list[Slot]
    angles: Floats  # (rotation, chain, 3). Trotter steps repeat, so a few rotations serve any number of them.


def pattern_of(chains: list[list[Gate]], *, sparing: bool = False) -> Pattern:
    """The one-qubit gates between two CX are merged into one. If `sparing`, few angles differ between the chains."""
    synthesis = synthesise_sparingly if sparing else synthesise
    slots: list[Slot] = []
    angles: list[list[tuple[float, float, float]]] = []
    rotations: dict[bytes, int] = {}
    waiting: dict[int, Complexes] = {}  # (chain, 2, 2) for each site
    steps_of: dict[_Column, list[Step]] = {}

    def flush(sites: tuple[int, ...]) -> None:
        for site in sites:
            matrices = waiting.pop(site, None)
            if matrices is None or is_trivial(matrices):
                continue
            key = matrices.tobytes()
            if key not in rotations:
                rotations[key] = len(angles)
                angles.append(sparing_euler_angles(matrices) if sparing else list(map(euler_angles, matrices)))
            slots.append(Slot((site,), rotations[key]))

    for column in _aligned(chains):
        if column not in steps_of:
            sites = next(gate.sites for gate in column if gate)
            steps_of[column] = synthesis(sites, np.array([g.matrix if g else np.eye(2 ** len(sites)) for g in column]))
        for sites, matrices in steps_of[column]:
            if matrices is None:
                flush(sites)
                slots.append(Slot(sites))
            else:
                waiting[sites[0]] = matrices @ waiting[sites[0]] if sites[0] in waiting else matrices
    flush(tuple(waiting))
    return Pattern(slots, np.reshape(angles, (-1, len(chains), 3)))


def _aligned(chains: list[list[Gate]]) -> Iterator[_Column]:
    """Columns of gates on the same sites, which hold every chain's gates in their order.

    Where the chains' next gates differ, one-site gates go first, as they cost no CX. Otherwise the chain with the
    most gates left decides, so a chain that merely lacks some gates adds none to the pattern.
    """
    if all([gate.sites for gate in gates] == [gate.sites for gate in chains[0]] for gates in chains[1:]):
        yield from zip(*chains, strict=True)
        return
    queues = [gates[::-1] for gates in chains]
    pairs_left = [sum(len(gate.sites) == 2 for gate in gates) for gates in chains]
    while any(queues):
        next_gates = [(queue[-1], left) for queue, left in zip(queues, pairs_left, strict=True) if queue]
        _, _, sites = min((len(gate.sites), -left, gate.sites) for gate, left in next_gates)
        column = tuple(queue.pop() if queue and queue[-1].sites == sites else None for queue in queues)
        if len(sites) == 2:
            pairs_left = [left - 1 if gate else left for left, gate in zip(pairs_left, column, strict=True)]
        yield column
