"""The sites that O reaches by each time, and the gates that take it there."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from opspread.base.errors import InputError
from opspread.base.limits import MAX_CIRCUIT_GATES, require_memory
from opspread.circuits.moments import in_few_moments
from opspread.model.gates import Gate, in_light_cone
from opspread.model.paulis import support
from opspread.model.problem import Problem
from opspread.model.pruning import Pruning
from opspread.model.schedule import schedule_for

_BYTES_PER_GATE = 40  # A policy: the lists hold a pointer of 8 bytes to each gate, and the rest is a margin.


class LightCone(NamedTuple):
    active: list[int]  # the sites that O reaches in any chain
    chains: list[list[Gate]]  # the gates of V for each chain


def light_cones(problems: Sequence[Problem], dt: float, order: int, *, pruned: bool = False) -> list[LightCone]:
    """The light cone of each time. The problems differ only in their models.

    A `pruned` cone leaves out the gates that commute with the operator, and puts the others in few moments. Otherwise
    it holds every gate that meets the operator, in the schedule's order. A stored run is resubmitted from rebuilt
    circuits, so a protocol must stay with its choice.
    """
    first = _cones_of_chain(problems[0], dt, order, pruned)
    gates = len(problems) * sum(len(gates) for _, gates in first)
    require_memory(_BYTES_PER_GATE * gates, f"Building the circuits of {len(problems):,} chains", "Take fewer chains.")
    by_chain = [first] + [_cones_of_chain(problem, dt, order, pruned) for problem in problems[1:]]
    cones = []
    for at_one_time in zip(*by_chain, strict=True):
        reached = set[int]().union(*(sites for sites, _ in at_one_time))
        active = sorted(reached) or [0]  # A circuit needs a qubit even if O is the identity.
        cones.append(LightCone(active, [gates for _, gates in at_one_time]))
    return cones


def _cones_of_chain(problem: Problem, dt: float, order: int, pruned: bool) -> list[tuple[set[int], list[Gate]]]:
    """For each time, the sites that O reaches and the gates that act on it."""
    schedule = schedule_for(problem.model, dt, order)
    pruning = Pruning(schedule, problem.operator) if pruned else None
    room = MAX_CIRCUIT_GATES
    cones = []
    for time in problem.times:
        sites = set(support(problem.operator))  # `in_light_cone` adds to them.
        candidates = pruning.gates(time) if pruning else schedule.gates(time)
        gates = list(islice(in_light_cone(candidates, sites), room + 1)) if sites else []
        room -= len(gates)
        if room < 0:
            raise InputError(
                f"The circuits up to time {time:g} hold more than the limit of {MAX_CIRCUIT_GATES:,} gates. "
                "Take a larger dt, or fewer or earlier times."
            )
        if pruning:
            gates = in_few_moments(gates, pruning.commutation)
        cones.append((sites, gates))
    return cones
