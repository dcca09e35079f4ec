"""The error bar that a noisy run will have, from mitigating made-up shots with as many errors."""

from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Codes
from opspread.model.paulis import I
from opspread.shadows.mitigation import mitigate
from opspread.shadows.snapshots import Shots, Snapshots

MOST_SHOTS = 100_000
"""More shots than this are not made up: their error bar follows by scaling."""

_LAYERS = 32  # By convention, as in a run: they are the groups that give the error bar.
_MOST_ERRORS = 20  # This bounds the cost. Far fewer errors a shot already leave no signal.

# An error in mid-circuit grows by about this share of what the operator grows by.
# `benchmarks/mitigation.py forecast` checks the error bars that follow against those of rehearsals.
_SPREAD = 0.5


class Errors(NamedTuple):
    """The expected numbers of errors in one shot."""

    in_evolution: float
    in_readout: float


class Expected(NamedTuple):
    """What the mitigated result of one time will be like."""

    error: float  # of the mean length, with the bias
    systematic: float
    too_noisy: bool


def expected_bar(strings: Codes, start: Codes, active: list[int], levels: list[Errors], shots: int) -> Expected:
    """From (shot, active site) strings of the ideal O(t) and of O, and the errors at each level of noise."""
    rng = np.random.default_rng(0)
    count = min(shots, MOST_SHOTS)
    growth = max(_mean_mass(strings) - _mean_mass(start), 0)
    layers = np.arange(count) % _LAYERS
    sets = []
    for errors in levels:
        signal = strings[rng.integers(len(strings), size=count)]
        calibration = np.zeros((count, len(active)), np.uint8)
        for ideal in (signal, calibration):
            paulis = ideal ^ _errors(ideal.shape, errors, _SPREAD * growth, rng)  # Paulis multiply as XOR.
            sets.append(Snapshots(paulis, layers, active, sites=active[-1] + 1))
    found = mitigate(Shots(*sets))
    assert found.estimates.systematic is not None
    bias = float(found.estimates.systematic.length)
    shot_noise = found.shot_noise.length * np.sqrt(count / shots)
    return Expected(error=float(np.hypot(shot_noise, bias)), systematic=bias, too_noisy=found.too_noisy)


def _mean_mass(strings: Codes) -> float:
    return float(np.count_nonzero(strings, axis=1).mean())


def _errors(shape: tuple[int, ...], errors: Errors, growth: float, rng: np.random.Generator) -> Codes:
    """Each error in the evolution is a random string on one bond and, on average, on `growth` sites to either side."""
    shots, sites = shape
    site = np.arange(sites)
    paulis = np.zeros(shape, np.uint8)
    counts = rng.poisson(min(errors.in_evolution, _MOST_ERRORS), shots)
    for turn in range(counts.max()):
        rows = np.flatnonzero(counts > turn)
        bond = rng.integers(max(sites - 1, 1), size=(len(rows), 1))
        left, right = rng.poisson(growth, (2, len(rows), 1))
        struck = (site >= bond - left) & (site <= bond + 1 + right)
        letters = rng.integers(4, size=struck.shape, dtype=np.uint8)
        paulis[rows] ^= np.where(struck, letters, I)
    # However many errors strike the readout of a site, its letter is wrong at most three times in four.
    chance_misread = 0.75 * -np.expm1(-errors.in_readout / sites / 0.75)
    misread = rng.random(shape) < chance_misread
    letters = rng.integers(1, 4, shape, np.uint8)
    return paulis ^ np.where(misread, letters, I)
