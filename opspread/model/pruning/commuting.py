"""What commutes, told site by site.

On one site, an operator is the identity, or is made of the identity and one spin n·σ, or is anything. Those are the
three algebras of a qubit. Two operators that meet on one site commute exactly if their algebras there do: if one of
them is trivial, or both have the same axis n.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from opspread.base.arrays import Complexes, Floats
from opspread.model.gates import Gate, fuse
from opspread.model.paulis import MATRICES

NEGLIGIBLE = 1e-12
"""A smaller commutator is put down to rounding."""

Algebra = tuple[tuple[float, ...], ...]
"""The axes of the spins that an operator holds on one site: none, one, or all three."""

TRIVIAL: Algebra = ()
ANYTHING: Algebra = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

_PAULIS = np.array(MATRICES)
_STRINGS = {2: _PAULIS, 4: np.array([np.kron(first, second) for first in _PAULIS for second in _PAULIS])}
_TO_AMPLITUDES = {size: strings.reshape(size**2, -1).conj().T / size for size, strings in _STRINGS.items()}


def spins(algebras: tuple[Algebra, ...]) -> Complexes:
    """The matrices that generate these algebras of one or two sites together."""
    strings = _STRINGS[2 ** len(algebras)]
    paulis_by_site = [strings[1:]] if len(algebras) == 1 else [strings[4::4], strings[1:4]]
    by_site = [
        np.reshape(algebra, (-1, 3)) @ paulis.reshape(3, -1)
        for algebra, paulis in zip(algebras, paulis_by_site, strict=True)
    ]
    return np.concatenate(by_site).reshape(-1, *strings.shape[1:])


def algebras_of(matrices: Complexes) -> tuple[Algebra, ...]:
    """For each of their one or two sites, the least algebra that holds a stack of matrices."""
    size = matrices.shape[-1]
    amplitudes = matrices.reshape(-1, size**2) @ _TO_AMPLITUDES[size]
    parts = np.concatenate([amplitudes.real, amplitudes.imag])
    if size == 2:
        return (_spanned_by(parts[:, 1:]),)
    parts = parts.reshape(-1, 4, 4)  # (part, Pauli on the first site, Pauli on the second)
    return _spanned_by(parts.mT[..., 1:].reshape(-1, 3)), _spanned_by(parts[..., 1:].reshape(-1, 3))


def _spanned_by(vectors: Floats) -> Algebra:
    lengths = np.sqrt((vectors**2).sum(axis=1))
    longest = lengths.argmax()
    if lengths[longest] < NEGLIGIBLE:
        return TRIVIAL
    axis = vectors[longest] / lengths[longest]
    across = vectors - (vectors @ axis)[:, None] * axis
    return (tuple(axis.tolist()),) if np.abs(across).max() < NEGLIGIBLE else ANYTHING


def commute(first: Algebra, second: Algebra) -> bool:
    if not first or not second:
        return True
    if len(first) > 1 or len(second) > 1:
        return False
    [(a, b, c)], [(x, y, z)] = first, second
    return abs(b * z - c * y) + abs(c * x - a * z) + abs(a * y - b * x) < NEGLIGIBLE


class Commutation:
    """Answers for the gates of one model, each of which is worked out once."""

    def __init__(self) -> None:
        self._algebras: dict[Gate, dict[int, Algebra]] = {}

    def algebras(self, gate: Gate) -> dict[int, Algebra]:
        """The algebra of the gate on each of its sites."""
        if gate not in self._algebras:
            self._algebras[gate] = dict(zip(gate.sites, algebras_of(gate.matrix), strict=True))
        return self._algebras[gate]

    def commute(self, first: Gate, second: Gate) -> bool:
        if first.sites == second.sites:
            return bool(np.abs(first.matrix @ second.matrix - second.matrix @ first.matrix).max() < NEGLIGIBLE)
        ours, theirs = self.algebras(first), self.algebras(second)
        return all(commute(ours[site], theirs[site]) for site in ours.keys() & theirs.keys())

    def runs(self, gates: Iterable[Gate]) -> list[tuple[int, ...]]:
        """For each gate, the number of its run on each of its sites.

        A run is a stretch of a site's gates that have the same axis there. Any order of the gates that keeps each
        site's runs in order gives the same product.
        """
        numbers: dict[int, int] = defaultdict(int)
        axes: dict[int, Algebra] = defaultdict(tuple)
        runs = []
        for gate in gates:
            for site, algebra in self.algebras(gate).items():
                if not commute(axes[site], algebra):
                    numbers[site] += 1
                    axes[site] = algebra
                elif not axes[site]:
                    axes[site] = algebra
            runs.append(tuple([numbers[site] for site in gate.sites]))
        return runs

    def merge(self, gates: list[Gate]) -> list[Gate]:
        """The same product, with the gates of a pair as one wherever nothing but commuting gates lies between them."""
        groups: dict[object, list[Gate]] = defaultdict(list)
        for index, (gate, runs) in enumerate(zip(gates, self.runs(gates), strict=True)):
            groups[(gate.sites, runs) if len(gate.sites) == 2 else index].append(gate)
        if len(groups) == len(gates):
            return gates
        return [gate for group in groups.values() for gate in fuse(group)]
