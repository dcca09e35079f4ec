"""The noise that the calibration circuits measured, over that which the device reported.

A calibration applies the identity, and keeps that operator only in shots without any error. So the weight of the
identity falls as exp(−errors) whatever the chain and the protocol, until the errors are so many that some cancel.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from opspread.base.arrays import Floats
from opspread.model.results import Record
from opspread.shadows.snapshots import Snapshots

# `benchmarks/noise_ratio.py` checks these two on rehearsals, whose ratio is known.
_SITES_OF_AN_ERROR = 3  # Errors cancel about as often as if each were a random string on so many sites.
_MODEL_ERROR = 0.02  # of the ratio, as a share of it

_LEAST_BARS = 3  # A policy: the weight must lie so many error bars above that of random strings.
_MOST_RATIO = 1e4


@dataclass(frozen=True, kw_only=True)
class NoiseRatio(Record):
    """Both are NaN where the noise has left too little of the calibration."""

    noise_ratio: Floats | float
    noise_ratio_error: Floats | float


def noise_ratio(calibration: Snapshots, reported: Sequence[Callable[[float], float]], visibility: float) -> NoiseRatio:
    """The factor on the reported noise that gives the measured calibration.

    For each copy of the circuit, `reported` gives the errors in a shot under any such factor.
    `visibility` is the chance that a Pauli on a site shows in a shot.
    """
    sites = len(calibration.active)
    shares = np.bincount(calibration.copy, minlength=len(reported)) / len(calibration)
    weight, bar = _identity_weight(calibration, visibility)

    def expected(ratio: float) -> float:
        errors = np.array([errors_at(ratio) for errors_at in reported])
        return float(shares @ _expected_weight(errors, sites))

    def ratio_at(measured: float) -> float:
        return brentq(lambda ratio: expected(ratio) - min(measured, expected(0)), 0, _MOST_RATIO, maxiter=200)

    is_resolved = weight - _LEAST_BARS * bar > expected(_MOST_RATIO)
    if not is_resolved:
        return NoiseRatio(noise_ratio=np.nan, noise_ratio_error=np.nan)
    ratio = ratio_at(weight)
    shot_noise = ratio_at(weight - bar) - ratio
    return NoiseRatio(noise_ratio=ratio, noise_ratio_error=float(np.hypot(shot_noise, _MODEL_ERROR * ratio)))


def _identity_weight(calibration: Snapshots, visibility: float) -> tuple[float, float]:
    """The weight of the identity, and its standard error from the shots and from the choice of the layers."""
    # A site that shows a Pauli counts so far below 0 that a Pauli which may also stay hidden counts 0 on average.
    by_shot = (1 - 1 / visibility) ** np.count_nonzero(calibration.occupied, axis=1)
    shots = len(by_shot)
    copy = calibration.copy
    by_copy = np.bincount(copy, by_shot) / np.bincount(copy).clip(1)
    deviations = by_shot - by_copy[copy]  # The copies are known to differ, so that is no error.
    of_shots = np.sqrt((deviations.var() + 1 / shots) / shots)  # One shot's worth is added, in case all are alike.
    groups = calibration.layers if calibration.blocks is None else calibration.blocks[calibration.layers]
    of_layers = np.linalg.norm(np.bincount(groups, deviations)) / shots
    return float(by_shot.mean()), float(max(of_shots, of_layers))


def _expected_weight(errors: Floats, sites: int) -> Floats:
    """The weight of the identity, if so many errors strike groups of sites alike."""
    size = min(_SITES_OF_AN_ERROR, sites)
    groups = sites / size
    by_chance = 4.0**-size
    in_a_group = by_chance + (1 - by_chance) * np.exp(-errors / groups / (1 - by_chance))
    return in_a_group**groups
