"""Commuting gates in an order that takes few moments, since every qubit decays for as long as the circuit lasts."""

from collections import defaultdict, deque
from collections.abc import Iterable

import rustworkx as rx

from opspread.model.gates import Gate
from opspread.model.pruning.commuting import Commutation


def depth(gates: Iterable[Gate]) -> int:
    """The moments that the two-site gates take, if each acts as early as this order allows."""
    busy_until: dict[int, int] = defaultdict(int)
    for gate in gates:
        if len(gate.sites) == 2:
            first, second = gate.sites
            busy_until[first] = busy_until[second] = max(busy_until[first], busy_until[second]) + 1
    return max(busy_until.values(), default=0)


def in_few_moments(gates: list[Gate], commutation: Commutation) -> list[Gate]:
    """The same product. The order is kept unless another is found that takes fewer moments."""
    gates = commutation.merge(gates)
    runs = _Runs(gates, commutation)
    if not runs.leave_a_choice():
        return gates
    return min(gates, runs.schedule(), key=depth)


class _Runs:
    """For each site, a queue of its runs of commuting gates. A gate is ready once its runs are all at the front."""

    def __init__(self, gates: list[Gate], commutation: Commutation) -> None:
        self.gates = gates
        by_site: dict[int, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        for index, numbers in enumerate(commutation.runs(gates)):
            for site, number in zip(gates[index].sites, numbers, strict=True):
                by_site[site][number].add(index)
        self.queues = {site: deque(runs.values()) for site, runs in by_site.items()}

    def leave_a_choice(self) -> bool:
        return any(len(run) > 1 and len(self._pairs(run)) > 1 for queue in self.queues.values() for run in queue)

    def schedule(self) -> list[Gate]:
        """Fill one moment after another, and serve first the sites that have the longest way to go."""
        waiting_after = self._moments_after()
        order: list[int] = []
        while self.queues:
            first_runs = {site: queue[0] for site, queue in self.queues.items()}
            ready = sorted({index for run in first_runs.values() for index in run if self._is_ready(index)})
            chosen = [index for index in ready if len(self.gates[index].sites) == 1]  # These take no moment.
            if not chosen:
                urgency = {site: self._moments_from(run, waiting_after) for site, run in first_runs.items()}
                chosen = self._most_urgent(ready, urgency)
            for index in chosen:
                self._remove(index)
            order += chosen
        return [self.gates[index] for index in order]

    def _pairs(self, run: set[int]) -> list[int]:
        return [index for index in run if len(self.gates[index].sites) == 2]

    def _is_ready(self, index: int) -> bool:
        return all(index in self.queues[site][0] for site in self.gates[index].sites)

    def _remove(self, index: int) -> None:
        for site in self.gates[index].sites:
            queue = self.queues[site]
            queue[0].remove(index)
            if not queue[0]:
                queue.popleft()
            if not queue:
                del self.queues[site]

    def _moments_after(self) -> list[int]:
        """For each gate, the least number of moments that must follow it."""
        after = [0] * len(self.gates)
        earlier_runs = {site: list(queue) for site, queue in self.queues.items()}
        later = dict.fromkeys(self.queues, 0)  # for each site, the moments from the run after the current one
        for index in reversed(range(len(self.gates))):
            sites = self.gates[index].sites
            for site in sites:
                if index not in earlier_runs[site][-1]:
                    later[site] = self._moments_from(earlier_runs[site].pop(), after)
            after[index] = max(later[site] for site in sites)
        return after

    def _moments_from(self, run: set[int], after: list[int]) -> int:
        """The least number of moments from the start of a run, whose two-site gates must take turns."""
        longest_first = sorted((after[index] for index in self._pairs(run)), reverse=True)
        ends = [turn + rest for turn, rest in enumerate(longest_first, start=1)]
        return max(ends + [after[index] for index in run])

    def _most_urgent(self, ready: list[int], urgency: dict[int, int]) -> list[int]:
        """Gates on disjoint pairs that cover the most urgent sites."""
        graph = rx.PyGraph(multigraph=False)
        node_of = {site: graph.add_node(site) for site in sorted(urgency)}
        for index in reversed(ready):  # Of two gates on one pair, the earlier one stays.
            first, second = self.gates[index].sites
            graph.add_edge(node_of[first], node_of[second], index)
        matching = rx.max_weight_matching(
            graph, weight_fn=lambda index: sum(urgency[site] for site in self.gates[index].sites)
        )
        return sorted(graph.get_edge_data(*edge) for edge in matching)
