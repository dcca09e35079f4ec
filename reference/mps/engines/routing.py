"""Gates on distant sites, as gates on neighbours with swaps between them.

A place is a pair of neighbours, and has the number of its left site.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from opspread.model.gates import SWAP, Gate


def route(gates: Iterable[Gate]) -> list[Gate]:
    """The same map in gates on one site or on neighbours.

    The two sites of a gate are swapped together and back. Gates that follow each other on one pair merge, and two
    swaps cancel, so the sites meet wherever that saves the most. A layer of next-nearest gates then needs one swap
    a gate in place of two, and none where it follows or precedes a gate on the swapped pair.
    """
    routed = _Route()
    for gate in gates:
        site, end = gate.sites[0], gate.sites[-1]
        if end - site < 2:
            routed.add(gate)
            continue
        meeting = routed.meeting_place(site, end)
        rightwards = range(site, meeting)
        leftwards = range(end - 1, meeting, -1)
        swaps = [_swap(place) for place in (*rightwards, *leftwards)]
        on_neighbours = Gate((meeting, meeting + 1), gate.matrix, gate.name)
        for step in (*swaps, on_neighbours, *reversed(swaps)):
            routed.add(step)
    return list(routed.gates.values())


@cache
def _swap(place: int) -> Gate:
    return Gate((place, place + 1), SWAP, "swap")


class _Route:
    """Gates on neighbours, which merge or cancel as they are added."""

    def __init__(self) -> None:
        self.gates: dict[int, Gate] = {}  # by serial number, in the order in which they act
        self._history: dict[int, list[int]] = defaultdict(list)  # the serial numbers of the gates on each site
        self._serial = 0

    def add(self, gate: Gate) -> None:
        host = self._latest_at(gate.sites[0]) if len(gate.sites) == 2 else None
        if host is None:
            self._serial += 1
            self.gates[self._serial] = gate
            for site in gate.sites:
                self._history[site].append(self._serial)
        elif gate.matrix is SWAP and self.gates[host].matrix is SWAP:
            del self.gates[host]
            for site in gate.sites:
                self._history[site].pop()
        else:
            self.gates[host] = Gate(gate.sites, gate.matrix @ self.gates[host].matrix, gate.name)

    def meeting_place(self, site: int, end: int) -> int:
        """Where `site` is to wait for `end`: as far on as the swaps that it would undo, unless `end` saves as much."""
        saved_rightwards = self._count_savings(range(site, end - 1))
        saved_leftwards = self._count_savings(range(end - 1, site, -1))
        return site + saved_rightwards if saved_rightwards > saved_leftwards else site

    def _count_savings(self, places: range) -> int:
        """How many of the swaps at these places, in this order, would cancel or merge."""
        undone: tuple[int, ...] = ()  # the sites of the swap that has just cancelled
        for count, place in enumerate(places):
            host = self._latest_at(place, undone)
            if host is None:
                return count
            if self.gates[host].matrix is not SWAP:  # This swap merges, so no later one can cancel.
                return count + 1
            undone = (place, place + 1)
        return len(places)

    def _latest_at(self, place: int, undone: tuple[int, ...] = ()) -> int | None:
        """The gate that is the latest on both sites of a place, if the sites in `undone` forget their very last."""
        on_left = self._latest_on(place, undone)
        on_right = self._latest_on(place + 1, undone)
        return on_left if on_left == on_right else None

    def _latest_on(self, site: int, undone: tuple[int, ...]) -> int | None:
        history = self._history[site]
        depth = 2 if site in undone else 1
        return history[-depth] if len(history) >= depth else None
