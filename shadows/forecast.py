"""The error bar that a noisy run will have, from mitigating made-up shots with as many errors."""

from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Codes
from opspread.shadows.mitigation import mitigate
from opspread.shadows.snapshots import Shots, Snapshots

MOST_SHOTS = 100_000
"""More shots than this are not made up: their error bar follows by scaling."""

_LAYERS = 32
_SPREAD = 0.5  # An error in mid-circuit grows by about this share of what the operator grows by.


class Errors(NamedTuple):
    """The expected numbers of errors in one shot."""

    in_evolution: float
    in_readout: float


class Expected(NamedTuple):
    error: float  # of the mean length, with the bias
    systematic: float
    too_noisy: bool


def expected_bar(strings: Codes, start: Codes, active: list[int], levels: list[Errors], shots: int) -> Expected:
    """From (shot, active site) strings of the ideal O(t) and of O, and the errors at each level of noise."""
    rng, count = np.random.default_rng(0), min(shots, MOST_SHOTS)
    growth = max(float(np.count_nonzero(strings, axis=1).mean() - np.count_nonzero(start, axis=1).mean()), 0)
    sets = []
    for errors in levels:
        for ideal in (strings[rng.integers(len(strings), size=count)], np.zeros((count, len(active)), np.uint8)):
            paulis = ideal ^ _errors(ideal.shape, errors, _SPREAD * growth, rng)
            sets.append(Snapshots(paulis, np.arange(count) % _LAYERS, active, active[-1] + 1))
    found = mitigate(Shots(*sets))
    assert found.estimates.systematic is not None
    bias = float(found.estimates.systematic.length)
    return Expected(float(np.hypot(found.shot_noise.length * np.sqrt(count / shots), bias)), bias, found.too_noisy)


def _errors(shape: tuple[int, ...], errors: Errors, growth: float, rng: np.random.Generator) -> Codes:
    """Each error in the evolution is a random string on one bond and, on average, on `growth` sites to either side."""
    shots, sites = shape
    paulis = np.zeros(shape, np.uint8)
    counts = rng.poisson(min(errors.in_evolution, 20), shots)
    for turn in range(counts.max()):
        rows = np.flatnonzero(counts > turn)
        bond = rng.integers(max(sites - 1, 1), size=(len(rows), 1))
        left, right = rng.poisson(growth, (2, len(rows), 1))
        struck = (np.arange(sites) >= bond - left) & (np.arange(sites) <= bond + 1 + right)
        paulis[rows] ^= rng.integers(4, size=struck.shape, dtype=np.uint8) * struck
    misread = rng.random(shape) < 0.75 * -np.expm1(-errors.in_readout / sites / 0.75)
    return paulis ^ rng.integers(1, 4, shape, np.uint8) * misread
