"""Dividing the circuits of a run among jobs, within IBM's limits and so that drift affects them all alike."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

_SHORTEST_RUN = 100  # shots; shorter runs would round less, but make more circuits


class Pub(NamedTuple):
    """One circuit of a job, with the layers bound to it. `half` names a folded circuit; None is the plain one."""

    time: int
    layers: list[int]
    half: int | None = None


Chunk = list[Pub]
"""The pubs of one job."""


class Load(NamedTuple):
    """What some circuits take up in a job, or what a job may hold."""

    executions: float
    seconds: float
    instructions: float  # of the control system, on the busiest qubit
    values: float  # bound to parameters


def time_groups(uploads: list[float], most: float) -> list[list[int]]:
    """The times that may share a job. A circuit is uploaded once for all its layers, and `uploads` holds its bytes.

    >>> time_groups([1, 2, 4, 8], most=7)
    [[0, 1, 2], [3]]
    """
    groups: list[list[int]] = [[]]
    for time, size in enumerate(uploads):
        if groups[-1] and size + sum(uploads[each] for each in groups[-1]) > most:
            groups.append([])
        groups[-1].append(time)
    return groups


def in_equal_runs(shots: list[int], layers: int) -> tuple[int, list[int]]:
    """All circuits of a job get the same shots. Gives that number, and how often each time's layers run to get theirs.

    >>> in_equal_runs([20_000, 20_000], layers=32), in_equal_runs([40_000, 120_000], layers=200)
    ((625, [1, 1]), (200, [1, 3]))
    """
    wanted = [-(-each // layers) for each in shots]
    run = max(math.gcd(*wanted), min(_SHORTEST_RUN, *wanted))
    return run, [-(-each // run) for each in wanted]


def in_chunks(
    loads: list[Load], limit: Load, repeats: list[int], *, chains: int, layers: int, folded: bool
) -> list[Chunk]:
    """`loads` holds that of one layer at each time, with all its kinds of circuit, and `repeats` how often it runs.

    Jobs split the layers and not the times, so a lost job costs every time alike. The layers go in pairs from one
    chain, so it costs both folded circuits alike too.
    """
    jobs: list[list[tuple[int, int]]] = [[]]
    held = np.zeros(len(limit))
    for layer in sorted(range(layers), key=lambda k: (k // chains // 2, k % chains, k)):
        for time, load in (each for each in enumerate(loads) for _ in range(repeats[each[0]])):
            if jobs[-1] and (held + load > limit).any():
                jobs.append([])
                held = np.zeros(len(limit))
            jobs[-1].append((time, layer))
            held += load
    return [_there_and_back(job, chains, folded) for job in jobs]


def _there_and_back(circuits: list[tuple[int, int]], chains: int, folded: bool) -> Chunk:
    """Half of each chain's layers run from the first time to the last, and the other half from the last to the first.

    A steady drift then shifts every time, and plain and folded circuits, by the same amount. Within a pub the
    chains take turns, and each signal runs beside its calibration.
    """
    one_pass = not folded and len({time for time, _ in circuits}) == 1
    passes: tuple[dict[int, list[int]], ...] = (defaultdict(list), defaultdict(list))
    for time, layer in circuits:
        passes[0 if one_pass else layer // chains % 2][time].append(layer)
    there, back = (
        [Pub(time, layers, each) for time, layers in sorted(by_time.items()) for each in (None, half)[: 1 + folded]]
        for half, by_time in enumerate(passes)
    )
    return there + back[::-1]
