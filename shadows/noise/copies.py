"""Pooling the copies of a circuit that shared a device, and letting them check each other.

Every copy runs every chain, so all copies estimate the same numbers, each through its own noise. Their shots are
pooled before dividing, as the calibration of a poor copy alone would drown in shot noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from opspread.base.arrays import Bools, Floats
from opspread.base.errors import InputError
from opspread.shadows.alphabets import FLIPS
from opspread.shadows.noise.mitigation import resample
from opspread.shadows.snapshots import CopyWeights, Shots, Snapshots

# These are policy. `benchmarks/copies.py` measures how often they drop a sound copy, and how often a faulty one.
_FALSE_ALARMS = 0.01  # the chance that a run drops any sound copy
_DEAD = 0.05  # A site is dead if less than this share of the other copies' calibration survives on it.
_RESOLVED = 4  # errors, from which a calibration counts as more than nothing

_FEWEST_TO_OUTVOTE = 3
_VARIANCE_OF_A_MEDIAN = np.pi / 2  # over that of a mean


def typical_survival(calibration: Snapshots, copies: int) -> tuple[Floats, Floats]:
    """For each copy, the mean of G(P) over the strings that it measures, and the error of that."""
    by_chance = (0.5 if calibration.alphabet is FLIPS else 0.25) ** len(calibration.active)
    shots = np.bincount(calibration.copy, minlength=copies).clip(1)
    clean = np.bincount(calibration.copy, ~calibration.occupied.any(axis=1), copies) / shots
    error = np.sqrt((clean + 1 / shots) / shots)
    return (clean - by_chance) / (1 - by_chance), error / (1 - by_chance)


def shares_of_copies(plain: Floats, folded: Floats | None = None) -> Floats:
    """The shares that give the least shot noise, from the typical G of each copy's plain and folded circuits.

    A copy has the same share in both, so that the folded result has exactly twice the noise of the plain one.

    >>> shares_of_copies(np.array([0.4, 0.2])).round(2).tolist()
    [0.8, 0.2]
    """
    variances = 1 / plain**2 if folded is None else 4 / plain**2 + 1 / folded**2
    return (1 / variances) / (1 / variances).sum()


def pooled(shots: Shots, kept: Bools) -> Shots:
    """The shots of the copies that are `kept`, with the weights that their calibrations earn them."""
    if not kept.all():
        shots = Shots(*(each.only(np.flatnonzero(kept[each.copy])) for each in shots.present()))
    if shots.calibration is None:
        return shots
    survival, error = typical_survival(shots.calibration, len(kept))
    levels = [np.maximum(survival, error)]
    if shots.folded_calibration is not None:
        survival, error = typical_survival(shots.folded_calibration, len(kept))
        levels.append(np.where(survival > _RESOLVED * error, survival, levels[0] ** 2))
    shares = np.zeros(len(kept))
    shares[kept] = shares_of_copies(*(level[kept] for level in levels))
    by_set = enumerate(shots.present())
    return Shots(*(replace(each, copy_weights=CopyWeights(shares, levels[kind // 2])) for kind, each in by_set))


def of_each_copy(shots: Shots, copies: int) -> list[Shots]:
    """The shots of one time, copy by copy."""

    def split(snapshots: Snapshots) -> list[Snapshots]:
        order = np.argsort(snapshots.copy, kind="stable")
        ends = np.cumsum(np.bincount(snapshots.copy, minlength=copies))
        return [snapshots.only(rows) for rows in np.split(order, ends[:-1])]

    return [Shots(*sets) for sets in zip(*map(split, shots.present()), strict=True)]


class Testimony(NamedTuple):
    """What one copy says at one time. It is compared by division alone, which is sharper than extrapolation."""

    length: float  # as mitigated as the whole result is
    length_error: float
    values: Floats  # the two means, and the OTOCs of the active sites
    shot_noise: Floats
    bias: Floats
    degrees_of_freedom: int
    surviving: Floats  # the G of each active site
    surviving_error: float


def testimony_of(shots: Shots) -> Testimony:
    """From the shots of one copy. Whatever its calibration is too weak to give has an infinite error."""
    active = shots.signal.active
    even = np.zeros(len(active))
    try:
        resampled = resample(shots)
    except InputError:  # Lost jobs have left this copy too few states.
        unknown = np.full(2 + 3 * len(active), np.nan)
        return Testimony(np.nan, np.nan, unknown, unknown, unknown, 1, np.full(len(active), np.nan), np.nan)
    own = resampled.fit(even)
    divided = resampled.without_extrapolation()
    fit = divided.fit(even)
    values, shot_noise, bias = (np.r_[each.length, each.mass, np.asarray(each.otoc)[active].ravel()] for each in fit)
    calibration = resampled.jackknife.sets[1]
    surviving = calibration.correlators[:, 1:]
    error = np.sqrt(calibration.snapshots.alphabet.dilution / calibration.whole)
    is_resolved = np.r_[[divided.divisors_are_known] * 2, (surviving > _RESOLVED * error).ravel()]
    least_noise = np.sqrt(2) * error**2  # Letters that never came up leave no spread.
    return Testimony(
        length=float(own.signed.length),
        length_error=float(np.hypot(own.shot_noise.length, own.bias.length)),
        values=values,
        shot_noise=np.where(is_resolved, np.hypot(shot_noise, least_noise), np.inf),
        bias=bias,
        degrees_of_freedom=resampled.jackknife.degrees_of_freedom,
        surviving=surviving.mean(axis=1),
        surviving_error=float(error),
    )


class Faults(NamedTuple):
    """For each copy, whether it is left out for one reason or the other."""

    dead: Bools  # Some site keeps nothing of its calibration.
    outvoted: Bools  # Its results are not those of the others.
    is_undecided: bool  # whether copies disagree among which there is no majority

    @property
    def kept(self) -> Bools:
        return ~self.dead & ~self.outvoted


def find_faults(by_time: list[list[Testimony]], active: list[list[int]]) -> Faults:
    """The copy that is furthest from the median of the others goes first, and so on while a majority remains."""
    dead = _dead_copies(by_time, active)
    outvoted = np.zeros_like(dead)
    while True:
        voters = np.flatnonzero(~dead & ~outvoted)
        if len(voters) < 2:
            return Faults(dead, outvoted, is_undecided=False)
        tails = np.hstack([_tails([at_one_time[copy] for copy in voters]) for at_one_time in by_time])  # (voter, test)
        if 2 * tails.size * tails.min() >= _FALSE_ALARMS:
            return Faults(dead, outvoted, is_undecided=False)
        majority_remains = len(voters) >= _FEWEST_TO_OUTVOTE and len(voters) - 1 > outvoted.sum() + 1
        if not majority_remains:
            return Faults(dead, np.zeros_like(dead), is_undecided=True)
        outvoted[voters[tails.min(axis=1).argmin()]] = True


def _tails(voters: list[Testimony]) -> Floats:
    """(copy, value) chances that a sound copy lies so far to one side of the others."""
    values, shot_noise, bias = (
        np.array([getattr(each, name) for each in voters]) for name in ("values", "shot_noise", "bias")
    )
    is_known = np.isfinite(values + shot_noise + bias)
    tails = np.ones(values.shape)
    for column in np.flatnonzero(is_known.sum(axis=0) > 1):
        known = np.flatnonzero(is_known[:, column])
        value, noise, own_bias = values[known, column], shot_noise[known, column], bias[known, column]
        distance = np.abs(value - np.median(value))
        noise_of_median = np.sqrt(_VARIANCE_OF_A_MEDIAN * np.mean(noise**2) / len(known))
        # The biases of all copies have the same sign, so they differ by less than the larger one.
        tolerance = np.sqrt(noise**2 + noise_of_median**2 + np.maximum(own_bias, np.median(own_bias)) ** 2)
        freedom = np.array([voters[copy].degrees_of_freedom for copy in known])
        if len(known) == 2:  # The median lies halfway between the two.
            distance *= 2
        welch = freedom * (tolerance / np.maximum(noise, tolerance / 10)) ** 4
        tails[known, column] = stdtr(welch, -distance / tolerance)
    return tails


def _dead_copies(by_time: list[list[Testimony]], active: list[list[int]]) -> Bools:
    """Those with a site that keeps nothing at any time, although that of most copies does."""
    copies, sites = len(by_time[0]), max(max(each) for each in active) + 1
    looks_dead, looks_alive = np.zeros((2, copies, sites), bool)
    for at_one_time, its_sites in zip(by_time, active, strict=True):
        surviving = np.array([each.surviving for each in at_one_time])  # (copy, active site)
        error = np.array([each.surviving_error for each in at_one_time])[:, None]
        usual = np.quantile(np.nan_to_num(surviving), 0.5, axis=0, method="higher")
        is_alive = surviving > np.maximum(_DEAD * usual, _RESOLVED * error)
        looks_alive[:, its_sites] |= is_alive
        looks_dead[:, its_sites] |= ~is_alive & (usual > 3 * _RESOLVED * error)
    dead = np.count_nonzero(looks_dead & ~looks_alive, axis=1) > 0
    return np.zeros_like(dead) if dead.all() else dead
