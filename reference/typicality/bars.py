"""The error bars of weighted sums of correlators: from the scatter of many states, or from a bound if there are few."""

from collections import defaultdict

import numpy as np

from opspread.base.arrays import Floats
from opspread.reference.typicality.probes import Cycle, Probe, Scrambler

ENOUGH_FOR_SCATTER = 8
"""From so many states on, their scatter gives the bars. This is a policy, and not a fit."""


def statistical_error(weights: Floats, correlators: Floats, probes: list[Probe], sites: int) -> Floats:
    """The standard error of the mean of `weights @ correlators`, given the (probe, state) correlators on `sites`."""
    states = correlators.shape[1]
    if states >= ENOUGH_FOR_SCATTER:
        variance = student_variance(states) * (weights @ correlators).var(axis=-1, ddof=1)
    else:
        variance = _from_the_state(weights, correlators.mean(axis=1), probes, sites)
        variance += weights**2 @ _from_the_scramblers(correlators, probes)
    return np.asarray(np.sqrt(variance / states))


def student_variance(states: int) -> float:
    """The variance of Student's distribution, by which a scatter of so few states is widened."""
    return (states - 1) / (states - 3)


def _from_the_state(weights: Floats, means: Floats, probes: list[Probe], sites: int) -> Floats:
    """A bound on the variance that one random state causes, whatever the dynamics.

    F is the expectation of an operator that squares to 1, in a random state out of 2^(L−1) dimensions. So its variance
    is at most (1 − F²) / 2^(L−1). Probes that are drawn independently share at most 2F(1 − F) / 2^(L−1) of that.
    All that the probes may share is taken to add up with one sign.
    """
    whole = (1 - means**2).clip(0)
    is_drawn = np.array([isinstance(probe, Cycle | Scrambler) for probe in probes])
    shared = np.where(is_drawn, 2 * np.abs(means) * (1 - np.abs(means)).clip(0), whole)
    variance = (np.abs(weights) @ np.sqrt(shared)) ** 2 + weights**2 @ (whole - shared)
    return np.asarray(variance / 2 ** (sites - 1))


def _from_the_scramblers(correlators: Floats, probes: list[Probe]) -> Floats:
    """The variance of each correlator from the choice of its unitary, which a longer chain does not reduce.

    On d states it lies between (1 − F)² / d⁴, for an operator that is spread evenly over their strings, and
    2 (1 − F)² / d², for one that has a single string. The scramblers that are repeated show where.
    """
    repeats = defaultdict(list)
    for column, probe in enumerate(probes):
        if isinstance(probe, Scrambler):
            repeats[probe.sites].append(column)
    variances = np.zeros(len(probes))
    for sites, columns in repeats.items():
        values = correlators[columns]
        least = (1 - values.mean()) ** 2 / 16 ** len(sites)
        most = 2 * (1 - values.mean()) ** 2 / 4 ** len(sites)
        variances[columns] = max(least, values.var(ddof=1)) if len(columns) > 1 else most
    return variances
