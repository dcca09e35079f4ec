"""Which sites lie around an operator, and how much of it would leave a window of them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.model.chains import terms_of
from opspread.model.floquet import Floquet
from opspread.model.paulis import support
from opspread.model.problem import Problem


class Edge(NamedTuple):
    """The couplings that a window cuts, each from a site inside it to one outside."""

    inside: Ints
    outside: Ints
    strengths: Floats

    def leak(self, density: Floats, time: float) -> tuple[float, float]:
        """The weight that would reach the sites just outside, and how far that would move the mean length or mass."""
        weights = density[self.inside] * np.minimum(2 * self.strengths * time, 1) ** 2
        jumps = np.maximum(self.outside - self.inside, 1)
        return min(float(weights.sum()), 1.0), float(weights @ jumps)


class Neighbourhood:
    """`nearest` lists up to `most` sites by their distance from the operator; those it cannot reach are left out.

    Distance is counted along the couplings, so a ring is closed and a weak coupling is long.
    """

    def __init__(self, problem: Problem, most: int) -> None:
        self._couplings: dict[int, list[tuple[Sequence[int], float]]] = defaultdict(list)
        model = problem.model
        if isinstance(model, Floquet):
            couplings: dict[tuple[int, ...], float] = {gate.sites: 1.0 for gate in model.gates}
        else:
            couplings = defaultdict(float)
            for string, value in terms_of(model).items():
                couplings[tuple(site for site, _ in string)] += abs(value)
        for sites, strength in couplings.items():
            for site in sites if len(sites) > 1 else ():
                self._couplings[site].append((sites, strength))
        self.occupied = support(problem.operator) or [0]
        self.nearest = self._by_distance(most)
        self.edge = cache(self._edge)

    def _by_distance(self, most: int) -> list[int]:
        """Of two sites at one distance the right one comes first, as the length looks to the right."""
        strongest = max((strength for each in self._couplings.values() for _, strength in each), default=1)
        queue, found = [(0.0, -site) for site in reversed(self.occupied)], dict[int, None]()
        while queue and len(found) < most:
            distance, negative = heapq.heappop(queue)
            if -negative not in found:
                found[-negative] = None
                for other, strength in self._partners(-negative).items():
                    heapq.heappush(queue, (round(distance + 1 + math.log(strongest / strength) / 2, 6), -other))
        return list(found)

    def _partners(self, site: int) -> dict[int, float]:
        partners: dict[int, float] = defaultdict(float)
        for sites, strength in self._couplings.get(site, ()):
            for other in sites:
                partners[other] += strength
        return partners

    def window(self, size: int) -> list[int]:
        return sorted(self.nearest[:size])

    def _edge(self, size: int) -> Edge:
        window = self.window(size)
        cut = [
            (site, *partner) for site in window for partner in self._partners(site).items() if partner[0] not in window
        ]
        inside, outside, strengths = np.array(cut).reshape(-1, 3).T
        return Edge(inside.astype(np.int64), outside.astype(np.int64), strengths)
