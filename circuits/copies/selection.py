"""Among candidates of which some exclude each other, the set that is worth the most.

This is a tabu search for an independent set of the greatest weight. Unlike an integer program it takes a fixed time,
and starts no threads, which would hang in a forked process.
"""

import numpy as np

from opspread.base.arrays import Bools, Floats

# `benchmarks/packing.py packing` holds what these find against the optimum of an integer program.
_MOVES = 8000
_BARRED_FOR = (5, 25)  # moves, at least and at most, for a candidate that was pushed out
_RANDOM_MOVES = 0.02  # their share


def select(worth: Floats, excludes: Bools, most: int | None = None) -> list[int]:
    """The candidates to take, the best first. Each `excludes` itself and some others, and at `most` so many are taken.

    >>> in_a_row = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]], bool)
    >>> select(np.array([2.0, 4.0, 3.0]), in_a_row), select(np.array([2.0, 4.0, 3.0]), in_a_row, most=1)
    ([2, 0], [1])
    """
    rng = np.random.default_rng(0)
    taken: list[int] = []
    best: list[int] = []
    best_total = 0.0
    displaced = np.zeros(len(worth))  # for each candidate, the worth of the taken ones that it would push out
    free_at = np.zeros(len(worth))  # the move from which it may be taken
    for move in range(_MOVES):
        is_full = len(taken) == most
        least = worth[taken].min() if is_full else 0.0
        gains = np.where(free_at <= move, worth - np.maximum(displaced, least), -np.inf)
        is_random = rng.random() < _RANDOM_MOVES
        newcomer = int(rng.integers(len(worth)) if is_random else gains.argmax())
        if newcomer in taken:
            continue
        leaving = [each for each in taken if excludes[newcomer, each]]
        if is_full and not leaving:
            leaving = [min(taken, key=lambda each: worth[each])]
        for each in leaving:
            taken.remove(each)
            displaced -= worth[each] * excludes[each]
            free_at[each] = move + rng.integers(*_BARRED_FOR)
        taken.append(newcomer)
        displaced += worth[newcomer] * excludes[newcomer]
        free_at[newcomer] = np.inf
        total = worth[taken].sum()
        if total > best_total:
            best, best_total = taken.copy(), total
    return sorted(best, key=lambda each: (-worth[each], each))
