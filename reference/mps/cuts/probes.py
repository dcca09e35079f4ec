"""Random directions, with which a cut estimates what it loses and finds what it misses.

They depend only on `turn`, the number of the cut, so an evolution gives the same bits however often it is interrupted.
"""

from functools import cache

import numpy as np

from opspread.base.arrays import Numbers

PROBES = 8  # for each estimate of a loss; `benchmarks/solvers.py same_gates` checks the cuts that rest on them
_PROBE_SETS = 61  # Cuts take these in turn, so the errors of their estimates average out.


def random_signs(count: int, width: int, turn: int) -> Numbers:
    """`count` rows of ±1."""
    start = PROBES * (turn % _PROBE_SETS)
    end = start + count
    table = _table_of_signs(_power_of_two_above(end), _power_of_two_above(width))
    return table[start:end, :width].copy()


def probes_outside(rows: Numbers, count: int, turn: int) -> Numbers:
    """`count` rows of random signs, less their part within the orthonormal `rows`."""
    probes = random_signs(count, rows.shape[1], turn).astype(rows.dtype)
    adjoint = rows.conj().T
    for _ in range(2):  # One pass leaves the rounding of `rows` in the probes.
        probes -= (probes @ adjoint) @ rows
    return probes


def _power_of_two_above(number: int) -> int:
    return 1 << number.bit_length()


@cache
def _table_of_signs(rows: int, columns: int) -> Numbers:
    bits = np.random.default_rng(0).integers(2, size=(rows, columns), dtype=np.int8)
    return 2 * bits - 1
