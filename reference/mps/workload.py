"""The work that an MPS evolution is: its gates, the engines that can apply them, and what they would need.

`benchmarks/costs.py` compares these estimates with what an evolution really takes.
"""

from typing import NamedTuple

from opspread.base.errors import InputError
from opspread.model.paulis import conserves_total_z, support
from opspread.model.problem import Problem
from opspread.reference.methods import MPS
from opspread.reference.mps.defaults import plan


class _CutCost(NamedTuple):
    """The seconds of one cut."""

    overhead: float
    per_cubed_bond: float

    def seconds(self, bonds: list[int]) -> float:
        """Those of a cut at each of these bonds. A bond of 1 lies outside the operator, and is free."""
        return sum(self.overhead + self.per_cubed_bond * bond**3 for bond in bonds if bond > 1)


_AFTER_GATE = {"u1": _CutCost(3e-5, 7e-10), "real": _CutCost(1e-4, 3.5e-9), "quimb": _CutCost(1e-3, 5e-8)}
# After a swap, the old vectors of the bond are no start.
_AFTER_SWAP = {"u1": _CutCost(4e-4, 6e-9), "real": _CutCost(2e-4, 1.4e-8), "quimb": _AFTER_GATE["quimb"]}

CUT_BYTES = 2000  # The working memory of a cut is this times the square of its bond.
_SITE_BYTES = 150  # The same for each site of the chain, with its copies.


class Workload:
    """A problem with its plan. `engines` holds those that can take it, from the slowest to the fastest."""

    def __init__(self, problem: Problem, method: MPS) -> None:
        self.problem = problem
        self.method = method
        self.plan = plan(problem, method)
        schedule = self.plan.schedule
        self.steps = schedule.steps(problem.times.max())
        self._gates = schedule.first + schedule.later  # those of two steps
        self._pairs = [gate.sites for gate in self._gates if len(gate.sites) == 2]
        self.engines = self._able_engines()
        if method.engine not in ("auto", *self.engines):
            raise InputError(
                f"The {method.engine} engine cannot take this problem: it needs gates and an operator that conserve "
                'total Z, down to each gate on two sites, and a max_bond above 1. Use engine="auto".'
            )

    def _able_engines(self) -> list[str]:
        conserved = conserves_total_z(self.problem.operator) and all(gate.conserves_total_z() for gate in self._gates)
        if conserved and self.method.max_bond != 1:
            return ["quimb", "real", "u1"]
        return ["quimb", "real"]

    def full_bonds(self, max_bond: int) -> list[int]:
        """The widest that each bond can become, the ends included."""
        sites = self.problem.sites
        shorter_sides = [min(cut, sites - cut) for cut in range(sites + 1)]
        return [min(max_bond, 4 ** min(side, 16)) for side in shorter_sides]  # No memory holds a bond of 4¹⁶.

    def seconds(self, engine: str, max_bond: int) -> float:
        """A rough estimate of the running time on one core. Each time costs about one more step."""
        steps = self.steps + len(self.problem.times)
        return steps * self.step_seconds(engine, self._likely_bonds(max_bond))

    def _likely_bonds(self, max_bond: int) -> list[int]:
        """The bonds at the last time, from how far and how wide they may grow."""
        occupied = support(self.problem.operator) or [0]
        reach = 6 + 1.5 * self.plan.spread
        doublings = min(self.plan.spread / 2, 30)
        widest = round(16 * len(self.problem.operator) * 2**doublings)
        bonds = []
        for cut, full in enumerate(self.full_bonds(max_bond)):
            is_reached = occupied[0] - reach < cut < occupied[-1] + reach
            bonds.append(min(full, widest) if is_reached else 1)
        return bonds

    def step_seconds(self, engine: str, bonds: list[int]) -> float:
        """The estimated seconds of one step at these bonds."""
        at_gates = [bonds[site + 1] for site, _ in self._pairs]
        at_swaps = [bond for site, end in self._pairs for bond in bonds[site + 2 : end + 1]]
        gates = _AFTER_GATE[engine].seconds(at_gates)
        swaps = 2 * _AFTER_SWAP[engine].seconds(at_swaps)  # there and back
        return (gates + swaps) / 2  # The pairs are those of two steps.

    def memory(self, max_bond: int) -> float:
        """Bytes, if every bond fills up."""
        bonds = self.full_bonds(max_bond)
        return CUT_BYTES * max(bonds) ** 2 + _SITE_BYTES * sum(bond**2 for bond in bonds)
