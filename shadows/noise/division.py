"""Dividing the signal by its calibration.

For a Pauli string P, let F(P) be the mean over shots of +1 or -1, as the measured string commutes with P or not.
Pauli noise after the evolution, and any Pauli noise in a Clifford circuit, multiplies F(P) by a number G(P), which is
the F(P) of the calibration. The mean of F / G over the strings with support A is f(A), and the f(A) give the
distribution of supports.

The first axis of every array is that of the replicates. Site 0 is the lowest digit of an index.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Codes, Floats, Ints
from opspread.shadows.alphabets import FLIPS, PAULIS, Alphabet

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


_correlators = _OnEachSite(PAULIS.signs)
_correlators_of_flips = _OnEachSite(FLIPS.signs)
_visits = _OnEachSite(np.abs(FLIPS.signs))
_mean_by_support = _OnEachSite(np.array([[1, 0, 0, 0], [0, 1 / 3, 1 / 3, 1 / 3]]))
_probabilities = _OnEachSite(np.linalg.inv(np.array([[1, 1], [1, -1 / 3]])))  # (identity or not, in A or not)


class Divided(NamedTuple):
    supports: Floats  # the probability of each support, which may come out negative
    divisors: Floats  # the mean of G(P) on each support


def string_indices(letters: Codes, size: int = 4) -> Ints:
    """The index of each (shot, site) row among all the strings of an alphabet of this size."""
    indices = np.zeros(len(letters), np.int64)
    for column in letters.T[::-1]:
        indices = size * indices + column
    return indices


def divided(signal: Floats, calibration: Floats, shots: int, alphabet: Alphabet = PAULIS) -> Divided:
    """From the distributions of the strings in the signal and in so many shots of the calibration.

    Dividing Pauli by Pauli has the least bias, but few shots leave each G(P) noisy. So on each support the G(P) are
    drawn towards their mean by the share of their variance that is shot noise, as James and Stein would. With few
    shots that divides the means of a support, and with many it divides Pauli by Pauli. For a part of the chains,
    `shots` counts those of all: the noise of the parts averages out, and their bias would not.
    """
    sites = round(math.log(signal.shape[1], alphabet.size))
    support = _supports_of_strings(sites)
    correlators = _correlators if alphabet is PAULIS else _correlators_of_flips
    seen = correlators(signal, sites)  # F(P)
    noise = correlators(calibration, sites)  # G(P)
    divisors = _mean_by_support(noise, sites)
    ratios = _mean_by_support(seen, sites) / nonzero(divisors)

    # Only what the ratio of the means leaves unexplained is divided Pauli by Pauli.
    variance = np.abs(noise[:, :1]) / shots  # of a G(P) that every shot informs
    if alphabet is PAULIS:
        smoothed = _smoothed(noise, divisors, variance, sites)
        unexplained = seen - ratios[:, support] * noise
    else:
        visits = (_visits(calibration, sites) / nonzero(noise[:, :1])).clip(0)
        smoothed, covariance = _smoothed_by_visits(noise, visits, divisors, variance, sites)
        # The shot noise of G(P) is in the dividend and in the divisor alike, which would bias their ratio.
        unexplained = seen - ratios[:, support] * (noise + covariance / smoothed)
    ratios += _mean_by_support(unexplained / smoothed, sites)
    return Divided(_probabilities(ratios, sites), divisors)


def _smoothed(noise: Floats, divisors: Floats, variance: Floats, sites: int) -> Floats:
    support = _supports_of_strings(sites)
    scatter = _mean_by_support(noise**2, sites) - divisors**2
    trust = 1 - variance / np.maximum(scatter, variance + _TINY)
    smoothed = (divisors * (1 - trust))[:, support] + trust[:, support] * noise
    return np.maximum(smoothed, _LEAST_SIGNAL_TO_NOISE * np.sqrt(variance) + _TINY)


def _smoothed_by_visits(
    noise: Floats, visits: Floats, divisors: Floats, variance: Floats, sites: int
) -> tuple[Floats, Floats]:
    """For an echo, the smoothed G(P) and its covariance with `noise`.

    There `noise` is G(P) times its `visits`, which are how often P was measured over how often it is on average.
    """
    support = _supports_of_strings(sites)
    strings = 3.0 ** np.bitwise_count(np.arange(2**sites))  # on each support
    relative = (divisors / nonzero(noise[:, :1])).clip(-1, 1)
    shot_noise = strings * variance * (1 - relative**2)  # the variance of a G(P) with the average visits
    deviations = noise - visits * divisors[:, support]
    excess = _mean_by_support(deviations**2, sites) - shot_noise * (1 - 1 / strings)
    scatter = excess.clip(0) / (_mean_by_support(visits**2, sites) + _TINY)  # the variance of the true G(P)
    gain = scatter[:, support] / (visits * scatter[:, support] + shot_noise[:, support] + _TINY)
    smoothed = divisors[:, support] + gain * deviations
    covariance = gain * visits * shot_noise[:, support]
    least = _LEAST_SIGNAL_TO_NOISE * np.sqrt(variance + gain * covariance) + _TINY
    return np.maximum(smoothed, least), np.where(smoothed > least, covariance, 0)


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
