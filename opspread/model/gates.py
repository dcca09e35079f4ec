"""Gates on one or two sites: the common language of circuits and solvers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opspread.base.arrays import Complexes, Floats, Ints, Numbers
from opspread.model.paulis import transfer_matrix

CNOT: Complexes = np.eye(4, dtype=complex)[[0, 1, 3, 2]]
SWAP: Complexes = np.eye(4, dtype=complex)[[0, 2, 1, 3]]


@dataclass(frozen=True, eq=False)
class Gate:
    """The map O -> U O U† on ascending `sites`; the first site is the most significant index of `matrix`."""

    sites: tuple[int, ...]
    matrix: Complexes
    name: str

    @cached_property
    def transfer(self) -> Floats:
        """The real matrix by which the gate acts on the Pauli amplitudes of its sites."""
        return transfer_matrix(self.matrix)

    @cached_property
    def overlap_with_identity(self) -> float:
        return float(abs(self.matrix.trace())) / len(self.matrix)

    @cached_property
    def clifford(self) -> tuple[Ints, Floats] | None:
        """The index and sign of the image of each Pauli string, or None if the gate is not Clifford."""
        rounded = self.transfer.round()
        if np.abs(self.transfer - rounded).max() > 1e-9:
            return None
        return np.abs(rounded).argmax(axis=0), rounded.sum(axis=0)

    def conserves_total_z(self) -> bool:
        ones = np.array([0, 1, 1, 2])[: len(self.matrix)]  # in each basis state
        between_sectors = self.matrix[ones[:, None] != ones]
        return bool(np.abs(between_sectors).max() < 1e-14)

    def __str__(self) -> str:
        noun = "sites" if len(self.sites) > 1 else "site"
        where = " and ".join(str(site + 1) for site in self.sites)
        return f"{self.name} on {noun} {where}"


def in_light_cone(gates: Iterable[Gate], reached: set[int]) -> Iterator[Gate]:
    """The gates that meet an operator on the sites `reached`, a set that grows as they pass."""
    for gate in gates:
        if not reached.isdisjoint(gate.sites):
            reached.update(gate.sites)
            yield gate


def fuse(gates: Iterable[Gate]) -> list[Gate]:
    """The same map in fewer gates: each takes in those that follow it on its own sites."""
    fused: list[Gate] = []
    latest: dict[int, int] = {}  # site -> its last gate in `fused`
    for gate in gates:
        owner, *others = {latest.get(site) for site in gate.sites}
        follows_one_gate = not others
        if owner is None or not follows_one_gate:
            latest.update(dict.fromkeys(gate.sites, len(fused)))
            fused.append(gate)
            continue
        host = fused[owner]
        matrix: Numbers = gate.matrix
        if len(gate.sites) < len(host.sites):
            matrix = np.kron(matrix, np.eye(2)) if gate.sites[0] == host.sites[0] else np.kron(np.eye(2), matrix)
        fused[owner] = Gate(host.sites, matrix @ host.matrix, host.name)
    return fused
