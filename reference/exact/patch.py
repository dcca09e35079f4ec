"""The part of a problem that lies on some of its sites, as sparse matrices. Bit j of a state is the j-th of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from opspread.base.arrays import Numbers
from opspread.model.chains import terms_of
from opspread.model.floquet import Floquet
from opspread.model.gates import Gate, fuse
from opspread.model.paulis import PauliSum, X, Y, Z, conserves_total_z
from opspread.model.problem import Problem
from opspread.model.schedule import Trotter
from opspread.model.supports import all_supports


class Patch:
    """A problem without the terms or gates that reach beyond the ascending sites `active`, which hold the operator.

    With `steps`, a Hamiltonian moves the operator by those gates, and not in continuous time.
    """

    def __init__(self, problem: Problem, active: Sequence[int], steps: Trotter | None = None) -> None:
        self.problem, self.active, self.steps, self.size = problem, active, steps, len(active)
        self._places = {site: place for place, site in enumerate(active)}
        self.operator = self._terms_inside(problem.amplitudes)
        self.terms: PauliSum = {}
        self.period: list[Gate] | None = None  # the gates that repeat; None in continuous time
        if isinstance(problem.model, Floquet):
            self.period = self._gates_inside(_fused(problem.model))
        else:
            self.terms = self._terms_inside(terms_of(problem.model))
            self.period = self._gates_inside(steps.later) if steps else None

    @cached_property
    def conserves_total_z(self) -> bool:
        gates = (self.period or []) + self.opening()
        return conserves_total_z(self.terms) and all(gate.conserves_total_z() for gate in gates)

    @property
    def is_real(self) -> bool:
        strings = [*self.terms, *self.operator]
        return self.period is None and all(sum(pauli == Y for _, pauli in string) % 2 == 0 for string in strings)

    def opening(self) -> list[Gate]:
        """The gates before the first period."""
        return self._gates_inside(self.steps.first) if self.steps else []

    def ending(self, time: float) -> tuple[float, list[Gate]]:
        """What follows the opening up to `time`: a duration or a number of periods, and then some gates."""
        if not self.steps:
            return time, []
        count, closing = self.steps.steps(time), self._gates_inside(self.steps.closing(time))
        return (count - 1, closing) if count else (0, inverse(self.opening()) + closing)

    def crossings(self) -> tuple[list[Gate], list[tuple[int, int]]]:
        """A circuit's gates inside; and for each that crosses the edge, how many it follows and its inner site."""
        inside, moments, model = list[Gate](), list[tuple[int, int]](), self.problem.model
        for gate in _fused(model) if isinstance(model, Floquet) else ():
            places = tuple(self._places[site] for site in gate.sites if site in self._places)
            if len(places) == len(gate.sites):
                inside.append(replace(gate, sites=places))
            elif places:
                moments.append((len(inside), places[0]))
        return inside, list(dict.fromkeys(moments))

    def _terms_inside(self, terms: PauliSum) -> PauliSum:
        places = self._places
        return {
            tuple((places[site], pauli) for site, pauli in string): value
            for string, value in terms.items()
            if all(site in places for site, _ in string)
        }

    def _gates_inside(self, gates: Iterable[Gate]) -> list[Gate]:
        inside = (gate for gate in gates if all(site in self._places for site in gate.sites))
        return fuse(replace(gate, sites=tuple(self._places[site] for site in gate.sites)) for gate in inside)


@lru_cache(maxsize=1)
def _fused(model: Floquet) -> list[Gate]:
    """Fused before any is dropped, as the parts of a gate may break a symmetry that the whole keeps."""
    return fuse(model.gates)


def inverse(gates: list[Gate]) -> list[Gate]:
    return [replace(gate, matrix=gate.matrix.conj().T) for gate in reversed(gates)]


def sparse_sum(terms: PauliSum, sites: int) -> csr_array:
    states = np.arange(2**sites)
    by_flips: dict[int, Numbers] = {0: np.zeros(len(states))}  # Terms that flip the same sites share their elements.
    for string, value in terms.items():
        flips = sum(1 << site for site, pauli in string if pauli != Z)
        signs = sum(1 << site for site, pauli in string if pauli != X)
        phase = (1, 1j, -1, -1j)[(flips & signs).bit_count() % 4]  # Y = iXZ
        entries = value * phase * (-1.0) ** np.bitwise_count(states & signs)
        by_flips[flips] = by_flips.get(flips, 0) + entries
    elements = np.concatenate(list(by_flips.values()))
    rows = np.concatenate([states ^ flips for flips in by_flips])
    columns = np.tile(states, len(by_flips))
    total = csr_array((elements, (rows, columns)), shape=(len(states),) * 2)
    total.eliminate_zeros()
    return total


def sparse_gate(gate: Gate, sites: int) -> csr_array:
    states = np.arange(2**sites)
    bits = all_supports(len(gate.sites)) @ (1 << np.array(gate.sites[::-1]))  # of each local state
    local = (states[:, None] & bits[-1] == bits).argmax(axis=1)
    rows = states & ~bits[-1] | bits[:, None]
    columns = np.broadcast_to(states, rows.shape)
    return csr_array((gate.matrix[:, local].ravel(), (rows.ravel(), columns.ravel())), shape=(len(states),) * 2)
