"""Exact diagonalisation of a chain, or of a patch of it. In continuous time it checks the Trotter schedule."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from opspread.model.paulis import Z, conserves_total_z
from opspread.model.results import Observables
from opspread.model.supports import all_supports, marginals
from opspread.reference.exact.crossings import Crossings
from opspread.reference.exact.patch import Patch
from opspread.reference.exact.propagator import Propagator, is_early
from opspread.reference.exact.sectors import SectorMatrix

TOO_LONG = 40
"""From this many sites on, not even the cost is worth estimating."""


class Row(NamedTuple):
    observables: Observables
    crossed: float  # the largest weight that has met a gate which the patch drops


class Diagonalisation:
    """One patch, with what it will cost known before anything is built. The rest of the chain stays the identity."""

    def __init__(self, patch: Patch, extras: frozenset[str], *, single: bool = False) -> None:
        self.patch, self.extras, self.single = patch, extras, single
        self.memory = self._start_seconds = self._seconds_per_time = math.inf
        if patch.size < TOO_LONG:
            self._estimate()

    def seconds(self, times: int) -> float:
        return self._start_seconds + self._seconds_per_time * times

    def _estimate(self) -> None:
        """The rates in here are fitted to one core. `benchmarks/costs.py whole windows` holds them against a clock."""
        patch = self.patch
        sites = patch.size
        sizes = [math.comb(sites, ones) for ones in range(sites + 1)] if patch.conserves_total_z else [2**sites]
        largest = max(sizes)
        flips = 0  # The operator joins sectors that lie up to so many flipped spins apart.
        if not conserves_total_z(patch.operator):
            flips = max(sum(pauli != Z for _, pauli in string) for string in patch.operator)
        elements = sum(m * n for a, m in enumerate(sizes) for b, n in enumerate(sizes) if abs(a - b) <= flips)
        share = 0.5 if self.single else 1  # of the bytes and seconds of double precision
        word = 8 if patch.is_real else 16
        products = 1 if patch.is_real else 4  # real multiplications for one of the matrices' own

        self.memory = share * (word * (sum(n * n for n in sizes) + elements) + 8 * elements) + 5 * word * largest**2
        per_time = share * products * 4 * elements * largest / 5e10 + 1e-8 * elements
        if self.extras & {"entropy", "renyi2"}:
            side = math.comb(sites, sites // 2) if patch.conserves_total_z and not flips else 2**sites
            spectrum_rate = 1e9 if "entropy" in self.extras else 5e9
            self.memory += 48 * side**2
            per_time += side**3 / spectrum_rate + 1e-8 * sites * side**2
        if "magic" in self.extras:
            per_time += 3e-8 * 4**sites
        self._seconds_per_time = per_time

        unitary_rate = 4e9 if self.single else 2e8  # for a period of gates
        rate = 5e9 / share if patch.period is None else unitary_rate
        self._start_seconds = products * sum(n**3 for n in sizes) / rate

    def rows(self, times: Iterable[float]) -> Iterator[Row]:
        """One row for each of the ascending times. A row does not depend on which other times are asked for."""
        for rough, group in groupby(times, lambda time: self.single and is_early(self.patch, time)):
            yield from self._rows(Propagator(self.patch, single=self.single, rough=rough), list(group))

    def _rows(self, propagator: Propagator, times: list[float]) -> Iterator[Row]:
        patch, entries = self.patch, propagator.operator.tocoo()
        propagator.check_phases(times[-1])
        initial, supports = (entries.data.real + entries.data.imag) / 2**patch.size, all_supports(patch.size)
        crossings = Crossings(propagator)
        for time in times:
            matrix = propagator.at(time)
            weights = matrix.support_weights()
            row = marginals(supports, weights / weights.sum(), patch.active, patch.problem.sites)
            row = replace(row, autocorrelation=initial @ matrix.at(entries.row, entries.col))
            yield Row(self._with_costly_extras(row, matrix), crossings.before(time))

    @cached_property
    def _cuts(self) -> list[int]:
        """For each bond of the chain, the number of the patch's sites to its left."""
        return np.searchsorted(self.patch.active, range(1, self.patch.problem.sites)).tolist()

    def _with_costly_extras(self, row: Observables, matrix: SectorMatrix) -> Observables:
        inner = range(1, matrix.sites)
        if "entropy" in self.extras:
            spectra = [np.ones(1), *map(matrix.schmidt_weights, inner), np.ones(1)]
            row = row.with_entropies(spectra[cut] for cut in self._cuts)
        elif "renyi2" in self.extras:
            row = replace(row, renyi2=(0.0 - np.log([1, *map(matrix.purity, inner), 1])).clip(0)[self._cuts])
        if "otoc" in self.extras:
            assert row.density is not None
            otoc = np.ones((len(row.density), 3))
            otoc[self.patch.active] = matrix.otoc(row.density[self.patch.active])
            row = replace(row, otoc=otoc)
        if "magic" in self.extras:
            purity = sum(weights @ weights for _, weights in matrix.pauli_weights())
            row = replace(row, magic=max(0.0, -math.log(purity)))
        return row
