"""Whether shots agree with an exact reference."""

import numpy as np
from scipy.special import stdtr, xlogy

from opspread.base.arrays import Floats
from opspread.model.results import Observables
from opspread.model.supports import extents
from opspread.shadows.snapshots import Snapshots

SIGNIFICANCE = 0.01
"""The chance that a whole run of true data is rejected. It is a convention."""

# These are policy. They weigh the precision of a simulated p-value against its time and memory.
_EXCEEDANCES = 50  # A simulated p-value stops at this many, and is then good to about 15%.
_MOST_DRAWS = 4 * 10**6
_FIRST_BATCH = 200
_VALUES_AT_ONCE = 10**6

_IMPOSSIBLE = 1e-12  # A smaller probability in the reference is rounding.


def total_variation(one: Floats, other: Floats) -> Floats:
    """The total variation distance of two distributions along their last axis."""
    return np.abs(one - other).sum(axis=-1) / 2


def fit_p_value(counts: Floats, expected: Floats, smallest: float, rng: np.random.Generator) -> float:
    """The likelihood-ratio test of a histogram, by simulation, so that sparse and empty bins do no harm.

    It resolves p-values down to a tenth of `smallest`. It stops early once enough simulated histograms are as
    surprising as the data. Bins that the reference rules out count as a very rare one.
    """
    shots = round(counts.sum())
    possible = expected > _IMPOSSIBLE
    counts = np.append(counts[possible], counts[~possible].sum())
    expected = np.append(expected[possible], _IMPOSSIBLE * len(possible))
    expected /= expected.sum()

    def surprise(histograms: Floats) -> Floats:
        return xlogy(histograms, histograms / (shots * expected)).sum(axis=-1)

    observed = surprise(counts)
    bound = len(counts) * np.log(shots + 1) - observed  # on ln p, by counting the possible histograms
    if bound < np.log(smallest / 10):
        return float(np.exp(bound))
    largest_batch = _VALUES_AT_ONCE // len(counts) + 1
    drawn = exceeding = 0
    while drawn < min(10 / smallest, _MOST_DRAWS):
        batch = min(max(drawn, _FIRST_BATCH), largest_batch)
        simulated = rng.multinomial(shots, expected, batch).astype(float)
        worse = np.flatnonzero(surprise(simulated) >= observed - 1e-6)  # A tie counts, whatever the rounding.
        missing = _EXCEEDANCES - exceeding
        if len(worse) >= missing:
            draws_needed = drawn + int(worse[missing - 1]) + 1
            return _EXCEEDANCES / draws_needed
        drawn += batch
        exceeding += len(worse)
    return (exceeding + 1) / (drawn + 1)


def shots_p_value(
    snapshots: Snapshots, expected: Observables, slack: float, smallest: float, rng: np.random.Generator
) -> float:
    """For both histograms of the shots together. Any bin of `expected` may lack the probability `slack`."""
    strings = extents(snapshots.occupied, snapshots.active)
    p_values = []
    for values, chances in ((strings.length, expected.p_length), (strings.mass, expected.p_mass)):
        counts = np.bincount(values, minlength=len(chances)).astype(float)
        p_values.append(fit_p_value(counts, chances + slack, smallest / 2, rng))
    return min(1.0, 2 * min(p_values))


def deviation_p_value(deviations: Floats, degrees_of_freedom: Floats) -> float:
    """From the worst of some deviations, each in units of an error bar that has so many degrees of freedom."""
    smallest_tail = stdtr(degrees_of_freedom, -np.abs(deviations)).min()  # of Student's t
    return float(min(1.0, 2 * len(deviations) * smallest_tail))


def agrees(p_values: Floats) -> bool | None:
    """The verdict on a run, allowing for its number of times; None if it hangs on one that cannot be judged."""
    if (p_values < SIGNIFICANCE / len(p_values)).any():
        return False
    return None if np.isnan(p_values).any() else True
