"""Dividing the signal by its calibration.

For a Pauli string P, let F(P) be the mean over shots of +1 or -1, as the measured string commutes with P or not.
Pauli noise after the evolution, and any Pauli noise in a Clifford circuit, multiplies F(P) by a number G(P), which is
the F(P) of the calibration. The mean of F / G over the strings with support A is f(A), and the f(A) give the
distribution of supports.

The first axis of every array is that of the replicates. Site 0 is the lowest digit of an index.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Codes, Floats, Ints
from opspread.model.paulis import COMMUTATION

_SITES_AT_ONCE = 3  # This sets the speed, and bears on nothing but rounding.

# No single G(P) is taken to be smaller than this many of its errors.
# `benchmarks/mitigation.py narrow` checks the histograms that come of it.
_LEAST_SIGNAL_TO_NOISE = 3

_TINY = 1e-30  # keeps 0 / 0 out of a replicate that has no shots
_NEAR_ZERO = 1e-9


class _OnEachSite:
    """Applies a one-site matrix to every site. Each pass takes the leading sites, and puts them at the end."""

    def __init__(self, matrix: Floats) -> None:
        self._powers = [matrix]
        while len(self._powers) < _SITES_AT_ONCE:
            self._powers.append(np.kron(self._powers[-1], matrix).astype(float))

    def __call__(self, values: Floats, sites: int) -> Floats:
        replicates = len(values)
        for start in range(0, sites, _SITES_AT_ONCE):
            block = self._powers[min(_SITES_AT_ONCE, sites - start) - 1]
            tensor = values.reshape(replicates, block.shape[1], -1)  # (replicate, leading sites, other sites)
            values = (tensor.mT @ block.T).reshape(replicates, -1)
        return values


_correlators = _OnEachSite(COMMUTATION)
_mean_by_support = _OnEachSite(np.array([[1, 0, 0, 0], [0, 1 / 3, 1 / 3, 1 / 3]]))
_probabilities = _OnEachSite(np.linalg.inv(np.array([[1, 1], [1, -1 / 3]])))  # (identity or not, in A or not)


class Divided(NamedTuple):
    supports: Floats  # the probability of each support, which may come out negative
    divisors: Floats  # the mean of G(P) on each support


def string_indices(paulis: Codes) -> Ints:
    """The index of each (shot, site) row among all the strings."""
    indices = np.zeros(len(paulis), np.int64)
    for column in paulis.T[::-1]:
        indices = 4 * indices + column
    return indices


def divided(signal: Floats, calibration: Floats, shots: int) -> Divided:
    """From the distributions of the strings in the signal and in so many shots of the calibration.

    Dividing Pauli by Pauli has the least bias, but few shots leave each G(P) noisy. So on each support the G(P) are
    drawn towards their mean by the share of their variance that is shot noise, as James and Stein would. With few
    shots that divides the means of a support, and with many it divides Pauli by Pauli. For a part of the chains,
    `shots` counts those of all: the noise of the parts averages out, and their bias would not.
    """
    sites = (signal.shape[1].bit_length() - 1) // 2
    support = _supports_of_strings(sites)
    seen = _correlators(signal, sites)  # F(P)
    noise = _correlators(calibration, sites)  # G(P)
    divisors = _mean_by_support(noise, sites)
    ratios = _mean_by_support(seen, sites) / nonzero(divisors)

    variance = np.abs(noise[:, :1]) / shots  # of one G(P), from shot noise
    scatter = _mean_by_support(noise**2, sites) - divisors**2
    trust = 1 - variance / np.maximum(scatter, variance + _TINY)
    smoothed = (divisors * (1 - trust))[:, support] + trust[:, support] * noise
    smoothed = np.maximum(smoothed, _LEAST_SIGNAL_TO_NOISE * np.sqrt(variance) + _TINY)

    # Only what the ratio of the means leaves unexplained is divided Pauli by Pauli.
    unexplained = seen - ratios[:, support] * noise
    ratios += _mean_by_support(unexplained / smoothed, sites)
    return Divided(_probabilities(ratios, sites), divisors)


def nonzero(divisors: Floats) -> Floats:
    """The divisors, with any that vanish made small instead."""
    return np.where(np.abs(divisors) < _NEAR_ZERO, _NEAR_ZERO, divisors)


@cache
def _supports_of_strings(sites: int) -> Ints:
    """For the index of each string, the index of its support."""
    strings = np.arange(4**sites)
    supports = np.zeros_like(strings)
    for site in range(sites):
        letters = strings // 4**site % 4
        supports[letters > 0] += 2**site
    return supports
