"""The gates that act on an operator, without those that only meet it and commute with it.

The algebra of the operator on each site is followed from gate to gate. A ZZ gate, say, leaves nothing but Z on the site
that it newly reaches, so the other ZZ gates of that site do nothing, in whatever order they come.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from opspread.base.arrays import Complexes
from opspread.model.gates import Gate, fuse
from opspread.model.paulis import PauliString, PauliSum, matrix_on
from opspread.model.pruning.commuting import ANYTHING, NEGLIGIBLE, TRIVIAL, Algebra, Commutation, algebras_of, spins
from opspread.model.schedule import Schedule


class Pruning:
    """The pruned light cones of one operator under one schedule."""

    def __init__(self, schedule: Schedule, operator: PauliSum) -> None:
        self.schedule = schedule
        self.operator = operator
        self.commutation = Commutation()
        self._first = self._merge(schedule.first)
        self._later = self._first if schedule.later is schedule.first else self._merge(schedule.later)
        self._images: dict[tuple[Gate, tuple[Algebra, ...]], tuple[Algebra, ...] | None] = {}
        self._leaves_operator: dict[Gate, bool] = {}

    def gates(self, time: float) -> Iterator[Gate]:
        """Gates that take the operator to the same O(time) as all those of the schedule."""
        algebras = _algebras_of_sum(self.operator)
        kept: dict[int, dict[Gate, None]] = defaultdict(dict)  # the different gates on each site, in their order

        def acting(gates: list[Gate]) -> Iterator[Gate]:
            for gate in gates:
                before = tuple([algebras.get(site, TRIVIAL) for site in gate.sites])
                after = self._image(gate, before) if any(before) else None
                if after is None or self._reaches_the_start_and_commutes(gate, kept):
                    continue
                for site, algebra in zip(gate.sites, after, strict=True):
                    algebras[site] = algebra
                    kept[site][gate] = None
                yield gate

        for step in range(self.schedule.steps(time)):
            gates = list(acting(self._later if step else self._first))
            if step and not gates:  # Then no later step does anything either.
                break
            yield from gates
        yield from acting(self._merge(self.schedule.closing(time)))

    def _image(self, gate: Gate, algebras: tuple[Algebra, ...]) -> tuple[Algebra, ...] | None:
        """The algebras of its sites after a gate, or None if the gate commutes with all that they hold."""
        key = (gate, algebras)
        if key not in self._images:
            if all(algebra is ANYTHING for algebra in algebras):
                is_identity = not any(self.commutation.algebras(gate).values())
                self._images[key] = None if is_identity else algebras
            else:
                before = spins(algebras)
                after = gate.matrix @ before @ gate.matrix.conj().T
                is_unchanged = np.abs(after - before).max() < NEGLIGIBLE
                self._images[key] = None if is_unchanged else algebras_of(after)
        return self._images[key]

    def _reaches_the_start_and_commutes(self, gate: Gate, kept: dict[int, dict[Gate, None]]) -> bool:
        """Whether a gate commutes with all before it, and with O itself, as XX does with ZZ but not site by site."""
        if len(gate.sites) == 1:
            return False
        if gate not in self._leaves_operator:
            self._leaves_operator[gate] = _commutes_with_sum(gate, self.operator)
        if not self._leaves_operator[gate]:
            return False
        return all(self.commutation.commute(gate, earlier) for site in gate.sites for earlier in kept[site])

    def _merge(self, gates: list[Gate]) -> list[Gate]:
        return self.commutation.merge(_merge_in_a_row(gates))


def _merge_in_a_row(gates: Iterable[Gate]) -> list[Gate]:
    """Gates that follow each other on one pair as one, since CX, RZ and CX commute with more than each of them does.

    One-site gates before the first and after the last stay apart, as they would hide what the others commute with.
    """
    groups: list[list[Gate]] = []
    latest: dict[int, int] = {}  # site -> the group of its last two-site gate
    since: dict[int, list[int]] = defaultdict(list)  # site -> the groups of its one-site gates after that
    for gate in gates:
        if len(gate.sites) == 1:
            since[gate.sites[0]].append(len(groups))
            groups.append([gate])
            continue
        first, second = gate.sites
        between = since.pop(first, []) + since.pop(second, [])
        follows_same_pair = first in latest and latest[first] == latest.get(second)
        if follows_same_pair:
            groups[latest[first]] += [*(groups[index].pop() for index in between), gate]
        else:
            latest[first] = latest[second] = len(groups)
            groups.append([gate])
    return [gate for group in groups for gate in fuse(group)]


def _algebras_of_sum(operator: PauliSum) -> dict[int, Algebra]:
    algebras: dict[int, Algebra] = {}
    for string in operator:
        for site, pauli in string:
            axis = (ANYTHING[pauli - 1],)
            algebras[site] = axis if algebras.get(site, axis) == axis else ANYTHING
    return algebras


def _commutes_with_sum(gate: Gate, operator: PauliSum) -> bool:
    """Whether the gate commutes with every string of the operator."""
    parts: set[PauliString] = {tuple(each for each in string if each[0] in gate.sites) for string in operator}
    matrices: list[Complexes] = [matrix_on(part, gate.sites) for part in parts if part]
    return all(np.abs(gate.matrix @ matrix - matrix @ gate.matrix).max() < NEGLIGIBLE for matrix in matrices)
