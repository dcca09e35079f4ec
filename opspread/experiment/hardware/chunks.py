"""Dividing the circuits of a run among jobs, within IBM's limits."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats

_ROUNDING = 1e-9
_SHORTEST_RUN = 100  # A policy, in shots: shorter runs would round less, but make more circuits.


class Pub(NamedTuple):
    """One circuit of a job, with the layers bound to it. `half` names a folded circuit; None is the plain one."""

    time: int
    layers: list[int]
    half: int | None


Chunk = list[Pub]
"""The pubs of one job."""


class Load(NamedTuple):
    """What some circuits take up in a job, or what a job may hold."""

    executions: float
    seconds: float
    instructions: float  # of the control system, on the busiest qubit
    values: float  # bound to parameters


class Runs(NamedTuple):
    shots: int  # of every circuit of a job
    repeats: list[int]  # how often the layers of each time run, to get their shots


def time_groups(uploads: list[float], shots: list[int], most: float) -> list[list[int]]:
    """The times that may share a job, in which all circuits have the same `shots`.

    A circuit is uploaded once for all its layers, and `uploads` holds its bytes.

    >>> time_groups([1, 2, 4, 8, 1], shots=[50, 50, 50, 50, 20], most=7)
    [[4], [0, 1, 2], [3]]
    """
    groups: list[list[int]] = []
    for time in sorted(range(len(shots)), key=lambda time: shots[time]):
        last = groups[-1] if groups else []
        can_join = last and shots[last[0]] == shots[time] and sum(uploads[each] for each in [*last, time]) <= most
        if can_join:
            last.append(time)
        else:
            groups.append([time])
    return groups


def in_equal_runs(shots: list[int], layers: int) -> Runs:
    """The shots of each time as runs of one length, since all circuits of a job get the same number of shots.

    >>> in_equal_runs([40_000, 120_000], layers=200)
    Runs(shots=200, repeats=[1, 3])
    """
    wanted = [math.ceil(each / layers) for each in shots]
    shortest = min(_SHORTEST_RUN, *wanted)
    length = max(math.gcd(*wanted), shortest)
    return Runs(length, [math.ceil(each / length) for each in wanted])


def in_chunks(
    loads: list[Load], limit: Load, repeats: list[int], *, chains: int, layers: int, folded: bool
) -> list[Chunk]:
    """`loads` holds that of one layer at each time, with all its kinds of circuit, and `repeats` how often it runs.

    Jobs split the layers and not the times, so a lost job costs every time alike. The layers go in pairs from one
    chain, so it costs both folded circuits alike too.
    """

    def place_in_queue(layer: int) -> tuple[int, int, int]:
        layer_of_chain, chain = divmod(layer, chains)
        return layer_of_chain // 2, chain, layer

    times = [time for time, count in enumerate(repeats) for _ in range(count)]
    jobs: list[list[tuple[int, int]]] = [[]]  # each with the time and the layer of its circuits
    held = np.zeros(len(limit))
    for layer in sorted(range(layers), key=place_in_queue):
        for time in times:
            is_full = (held + loads[time] > limit).any()
            if jobs[-1] and is_full:
                jobs.append([])
                held = np.zeros(len(limit))
            jobs[-1].append((time, layer))
            held += loads[time]
    return [_there_and_back(job, chains, folded) for job in jobs]


def most_jobs(loads: Floats, limit: Load, layers: int) -> int:
    """As many jobs as `in_chunks` makes, or more, of times that run once and have these (time, field) loads.

    >>> most_jobs(np.array([Load(1, 1, 1, 1), Load(2, 1, 1, 1)]), Load(10, 99, 99, 99), layers=7)
    3
    """
    layers_in_a_job = int(np.min(limit / loads.sum(axis=0)) * (1 - _ROUNDING))
    return math.ceil(layers / layers_in_a_job) if layers_in_a_job else layers * len(loads)


def _there_and_back(circuits: list[tuple[int, int]], chains: int, folded: bool) -> Chunk:
    """Half of each chain's layers go from the first time to the last, and the other half from the last to the first.

    Where IBM keeps to this order, which it does not promise, a steady drift shifts every time, and plain and folded
    circuits, by the same amount. Within a pub the chains take turns, and each signal stands beside its calibration.
    """
    needs_two_passes = folded or len({time for time, _ in circuits}) > 1
    passes: list[dict[int, list[int]]] = [defaultdict(list), defaultdict(list)]  # the layers of each time
    for time, layer in circuits:
        half = layer // chains % 2 if needs_two_passes else 0
        passes[half][time].append(layer)

    def pubs_of(half: int) -> list[Pub]:
        versions = [None, half] if folded else [None]
        return [Pub(time, layers, version) for time, layers in sorted(passes[half].items()) for version in versions]

    return pubs_of(0) + pubs_of(1)[::-1]
