"""Telling whether the shots of an echo belong to the circuits and sites that they were given for, with no reference.

Each circuit inverts a random set of its bits before the readout, and the analysis inverts them back. A bit that is
taken for that of another circuit or site is therefore inverted at random, and seems to flip half of the time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, chi2

from opspread.base.arrays import Ints
from opspread.shadows.snapshots import Shots, Snapshots

# All three are policy.
_BEYOND_CHANCE = 1e-6
_CONFIRMED = 1e-3  # the chance that shots in a wrong order pass for those in the right one
_MOST_FLIPS_BY_NOISE = 0.6  # Noise drives a site towards flipping half of the time, and relaxation a little further.


class _Contrast(NamedTuple):
    """How far the rate of flips is from ½, over all sites and bases. Misplaced bits give at most a χ² law."""

    chi_squared: float
    degrees_of_freedom: int


def fits_better(other: Sequence[Shots], given: Sequence[Shots]) -> bool:
    """Whether the `other` reading of the times' bits has more contrast than chance could give a wrong one."""
    theirs = [_contrast(shots) for shots in other]
    ours = [_contrast(shots) for shots in given]
    gain = sum(each.chi_squared for each in theirs) - sum(each.chi_squared for each in ours)
    return bool(chi2.sf(gain, sum(each.degrees_of_freedom for each in theirs)) < _BEYOND_CHANCE)


def find_sign(shots: Shots, *, agrees: bool) -> str:
    """What shows that some shots of one time are of other circuits, or nothing."""
    calibrations = [each for each in (shots.calibration, shots.folded_calibration) if each]
    if _mostly_flips_nothing(shots.signal) or (shots.calibration and _flips_more(shots.calibration, shots.signal)):
        return "The signal circuits flipped too few sites, as only calibrations should."
    if any(map(_mostly_flips_some_site, calibrations)):
        return "Some calibration circuits flipped a site in most of their shots, which noise hardly does."
    if chi2.sf(*_contrast(shots)) < _CONFIRMED:
        return ""
    if shots.calibration:
        return "The calibration's bits are random: noise has erased them, or they are those of other circuits."
    if not agrees:
        return "The bits are random: the operator or noise has scrambled every site, or they are of other circuits."
    return ""


def _contrast(shots: Shots) -> _Contrast:
    """That of the calibration, where there is one, since it has the most."""
    snapshots = shots.calibration or shots.signal
    assert snapshots.bases is not None
    layers, counts, flips = _by_layer(snapshots)
    correlators = 1 - 2 * flips / counts[:, None]  # (layer, site)
    in_basis = snapshots.bases[layers, :, None] == np.arange(1, 4)
    terms = correlators[..., None] * in_basis  # (layer, site, basis); a wrong order gives each a random sign
    variances = (terms**2).sum(axis=0)
    seen = variances > 0
    chi_squared = (terms.sum(axis=0)[seen] ** 2 / variances[seen]).sum()
    return _Contrast(float(chi_squared), variances.size)


def _mostly_flips_nothing(signal: Snapshots) -> bool:
    """One state may rightly stay as it is. Over all states a traceless O keeps a third, and noise at most a half."""
    counts = np.bincount(signal.layers)
    unflipped = np.bincount(signal.layers, weights=~signal.occupied.any(axis=1))
    shares = unflipped[counts > 0] / counts[counts > 0]
    return bool(shares.mean() > 0.5 + 2 / np.sqrt(len(shares)))


def _flips_more(calibration: Snapshots, signal: Snapshots) -> bool:
    """Whether the calibration has plainly more flips than the signal, which meets the same noise and O as well."""
    means, variances = [], []
    for snapshots in (calibration, signal):
        _, counts, flips = _by_layer(snapshots)
        of_layers = flips.sum(axis=1) / counts
        means.append(of_layers.mean())
        variances.append(of_layers.var() / len(of_layers))
    return bool(means[0] - means[1] > 5 * np.sqrt(sum(variances)))


def _mostly_flips_some_site(calibration: Snapshots) -> bool:
    _, counts, flips = _by_layer(calibration)
    chances = binom.sf(flips - 1, counts[:, None], _MOST_FLIPS_BY_NOISE)
    return bool(chances.min() * chances.size < _BEYOND_CHANCE)


def _by_layer(snapshots: Snapshots) -> tuple[Ints, Ints, Ints]:
    """The layers that have shots, the number of shots of each, and its (layer, site) number of flips."""
    layers, row, counts = np.unique(snapshots.layers, return_inverse=True, return_counts=True)
    flips = np.column_stack([np.bincount(row, weights=of_site) for of_site in snapshots.paulis.T])
    return layers, counts, flips.astype(np.int64)
