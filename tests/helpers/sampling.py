"""Shots drawn from known amplitudes, and a check of how often something happens."""

import numpy as np
from scipy.stats import binom

from opspread.shadows.snapshots import Snapshots

from helpers import dense
from helpers.dense import CHAIN, pauli_sum

AMPLITUDES = dense.amplitudes(CHAIN, 2.5, pauli_sum(5, (1, "Z", 1)))
EXACT = dense.observables(AMPLITUDES)


def draw(amplitudes, shots, rng):
    strings = rng.choice(amplitudes.size, shots, p=amplitudes.ravel() ** 2)
    paulis = np.array(np.unravel_index(strings, amplitudes.shape), np.uint8).T
    return Snapshots(paulis, np.arange(shots) % 32, list(range(5)), 5)


def assert_rate(events, rate):
    low, high = binom.interval(0.999, len(events), rate)
    assert low <= np.sum(events) <= high
