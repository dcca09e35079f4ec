"""Whether the letters X, Y and Z on each site are those of the reference.

The histograms see only which sites are occupied. Exchanging the two bits of each site, as a wrong bit order may, leaves
them as they are and spoils the OTOC. The OTOC of the three Paulis on a site is worth as much as its letters' chances.
"""

import numpy as np
from scipy.special import bdtr, bdtrc, ndtr, ndtri, stdtrit

from opspread.base.arrays import Floats
from opspread.model.paulis import COMMUTATION, X, Y, Z
from opspread.shadows.noise.bias import damping_of
from opspread.shadows.noise.division import nonzero
from opspread.shadows.resampling import Grouped, Jackknife
from opspread.shadows.snapshots import Snapshots

SHARE_OF_THE_TEST = 0.2
"""By policy the letters get this share of the verdict's significance, and the histograms the rest."""

_UNCOUNTED_WEIGHT = 1e-8  # Even a reference that discards nothing of note may be off by 1e-4 in amplitude.

# What a mitigated OTOC may be off by beyond its usual bias, for each unit of damping on its site. The usual bias
# covers two bars, and the test reaches further. `benchmarks/verdict.py mitigated` checks how often sound data fails.
_OF_THE_DAMPING = 0.04

_TYPICAL_TAIL = 2e-5  # about what the verdict leaves to one side of one OTOC, for a few sites and times


def letters_p_value(snapshots: Snapshots, otoc: Floats, lost_weight: float, shift: float) -> float:
    """From the exact binomial tails of each letter's count on each active site, against the (site, X Y Z) `otoc`.

    The reference has lost some weight, which can move an amplitude by its root. Any chance may also be off by `shift`.
    """
    expected = otoc[snapshots.active]
    correlators = np.column_stack([np.ones(len(expected)), expected])
    amplitudes = np.sqrt((correlators @ COMMUTATION / 4)[:, 1:].clip(0, 1))
    leeway = np.sqrt(lost_weight + _UNCOUNTED_WEIGHT)
    least = ((amplitudes - leeway).clip(0) ** 2 - shift).clip(0, 1)
    most = ((amplitudes + leeway) ** 2 + shift).clip(0, 1)

    counts = np.column_stack([np.count_nonzero(snapshots.paulis == letter, axis=0) for letter in (X, Y, Z)])
    so_few = bdtr(counts, len(snapshots), least)
    so_many = bdtrc(counts - 1, len(snapshots), most)
    return _of_the_worst(np.minimum(so_few, so_many))


def otoc_tolerance(sets: list[Grouped], bias: Floats) -> Floats:
    """The (site, X Y Z) scale by which a mitigated OTOC is judged. It is NaN on the sites that the circuit leaves out.

    The error bars would not do. They hold the spread between the random layers, and exchanged letters widen that
    spread until it hides them. So the shot noise is bounded from the numbers of shots alone.
    """
    variances = [_variance_of_ratio(*pair) for pair in zip(sets[0::2], sets[1::2], strict=True)]
    variance = variances[0]
    if len(variances) > 1:
        variance = 4 * variances[0] + variances[1]  # of twice the plain value less the folded one
    margin = _OF_THE_DAMPING * damping_of(sets[1])[:, None]
    active = sets[0].snapshots.active
    tolerance = np.full_like(bias, np.nan)
    tolerance[active] = np.sqrt(variance + bias[active] ** 2 + margin**2)
    return tolerance


def tolerance_of_bars(shot_noise: Floats, bias: Floats, jackknife: Jackknife) -> Floats:
    """As `otoc_tolerance`, for an echo. The choice of its states adds a variance that only the spread can show."""
    sets = jackknife.sets
    # A spread of few groups is uncertain, which matters far out in the tail where the test decides.
    widening = stdtrit(jackknife.degrees_of_freedom, _TYPICAL_TAIL) / ndtri(_TYPICAL_TAIL)
    margin = _OF_THE_DAMPING * damping_of(sets[1])[:, None] if len(sets) > 1 else 0.0
    active = sets[0].snapshots.active
    tolerance = np.full_like(bias, np.nan)
    tolerance[active] = np.sqrt((widening * shot_noise[active]) ** 2 + bias[active] ** 2 + margin**2)
    return tolerance


def _variance_of_ratio(signal: Grouped, calibration: Grouped) -> Floats:
    """A bound for F / G, in which each shot gives ±1 and the ratio is at most 1 in size."""
    surviving = nonzero(calibration.correlators[:, 1:])
    of_signal = _variance_of_mean(signal)
    of_calibration = (1 - surviving**2) * _variance_of_mean(calibration)
    return (of_signal + of_calibration) / surviving**2


def _variance_of_mean(grouped: Grouped) -> float:
    """For shots of variance 1, if every chain has the same weight."""
    if grouped.weight is not None:
        return 1 / grouped.whole
    by_chain = grouped.snapshots.shots_by_chain
    shots = by_chain[by_chain > 0]
    return float((1 / shots).sum() / len(shots) ** 2)


def otoc_p_value(measured: Floats, tolerance: Floats, otoc: Floats, lost_weight: float, shift: float) -> float:
    """As `letters_p_value`, for a mitigated OTOC with its `otoc_tolerance`."""
    leeway = 2 * (np.sqrt(lost_weight) + shift)  # An OTOC is 1 less twice a chance.
    excess = (np.abs(measured - otoc) - leeway).clip(0)
    tested = ~np.isnan(tolerance)
    return _of_the_worst(ndtr(-excess[tested] / tolerance[tested]))


def _of_the_worst(tails: Floats) -> float:
    """One p-value from the one-sided tails of many tests, each of which could have failed on either side."""
    return float(min(1.0, 2 * tails.size * tails.min()))


def joined(of_histograms: Floats, of_letters: Floats) -> Floats:
    """One p-value for each time. Where the letters could not be tested, theirs is NaN."""
    both = np.minimum(of_histograms / (1 - SHARE_OF_THE_TEST), of_letters / SHARE_OF_THE_TEST)
    return np.where(np.isnan(of_letters), of_histograms, both.clip(max=1))
