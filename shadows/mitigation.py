"""Dividing out the noise that the identity operator shows in the same circuit.

For a set A of sites, f(A) is the mean over shots of Π_{j∈A} (1 if j read I, else -1/3). Pauli noise that
favours none of X, Y, Z multiplies f(A) by a number, which is what the calibration measures.

Every array here has a first axis of resamples: the data as it is, then the bootstrap over groups of shots.
"""

from dataclasses import dataclass, replace

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.model.results import Observables
from opspread.model.supports import all_supports, marginals
from opspread.shadows.comparison import deviation_p_value
from opspread.shadows.estimates import ENOUGH_LAYERS, Estimates, histograms, totals
from opspread.shadows.snapshots import Snapshots
from opspread.shadows.unfolding import unfolded_masses

FULL_SITES = 10
"""Up to so many active sites every support is corrected; beyond, the local form takes over."""

_WINDOW = 5
_RESAMPLES = 300
_GROUPS = 32
_FORWARD = np.array([[1, 1], [1, -1 / 3]])  # (in A or not, identity or not)
_BACKWARD = np.linalg.inv(_FORWARD)
_SMALLEST_DIVISOR, _LEAST_SIGNAL_TO_NOISE = 0.05, 10  # A calibration f(A) below either limit makes a time too noisy.


@dataclass(frozen=True)
class Mitigated:
    estimates: Estimates
    signed: Observables  # The verdict tests these. They are not clipped, so they are unbiased but may be negative.
    full: bool  # whether every support was corrected
    groups: int
    shots: int
    too_noisy: bool

    def p_value(self, reference: Observables) -> float:
        deviations, errors = [], []
        for name in ("p_length", "p_mass" if self.full else "mass"):
            signed, expected = getattr(self.signed, name), np.atleast_1d(getattr(reference, name))
            # Resampling gives an empty bin no error, but shot noise could have filled it.
            least = np.sqrt(expected * (name != "mass") / self.shots) + 1 / self.shots
            error = np.maximum(getattr(self.estimates.error, name), least)
            tested = (np.abs(signed) > 1e-12) | (expected > 1e-12)
            deviations.append((signed - expected)[tested])
            errors.append(error[tested])
        return deviation_p_value(np.concatenate(deviations), np.concatenate(errors), self.groups)


@dataclass(frozen=True)
class _Shots:
    occupied: Bools
    groups: Ints
    draws: Floats  # (resample, group): how often each group is drawn

    def mean(self, sums: Floats) -> Floats:
        """From (group, ...) sums over shots to (resample, ...) means."""
        sizes = np.bincount(self.groups, minlength=self.draws.shape[1])
        return self.draws @ sums / np.maximum(self.draws @ sizes, 1)[:, None]

    def histogram(self, values: Ints, size: int, weights: Floats | None = None) -> Floats:
        return self.mean(histograms(values, size, self.groups, self.draws.shape[1], weights))

    def density(self) -> Floats:
        return self.mean(totals(self.occupied, self.groups, self.draws.shape[1]))


def mitigate(signal: Snapshots, calibration: Snapshots, rng: np.random.Generator) -> Mitigated:
    """Signal and calibration are resampled by the same layers, as they share their noise."""
    layers = len(np.unique(signal.layers))
    pieces = 1 if layers >= ENOUGH_LAYERS else -(-_GROUPS // layers)
    present, groups = np.unique(np.r_[signal.groups(pieces), calibration.groups(pieces)], return_inverse=True)
    count = len(present)
    draws = np.vstack([np.ones(count), rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)])
    measured = _Shots(signal.occupied, groups[: len(signal)], draws)
    noise = _Shots(calibration.occupied, groups[len(signal) :], draws)
    full = len(signal.active) <= FULL_SITES
    resampled, divisors = (_in_full if full else _locally)(measured, noise, signal.active, signal.sites)
    signed, widening = resampled.at(0), np.sqrt(count / (count - 1 or np.nan))
    error = Observables.combine([resampled], lambda each: each[0][1:].std(axis=0, ddof=1) * widening)
    too_noisy = (divisors[0] < np.maximum(_SMALLEST_DIVISOR, _LEAST_SIGNAL_TO_NOISE * divisors[1:].std(axis=0))).any()
    return Mitigated(
        Estimates(value=_clipped(signed), error=error), signed, full, count, len(signal), bool(too_noisy) or count < 2
    )


def _clipped(signed: Observables) -> Observables:
    """The nearest true probabilities. The means stay as they are, since clipping would bias them."""
    return replace(
        signed,
        p_length=nearest_distribution(signed.p_length),
        p_mass=nearest_distribution(signed.p_mass),
        p_width=None if signed.p_width is None else nearest_distribution(signed.p_width),
        density=None if signed.density is None else signed.density.clip(0, 1),
    )


def _in_full(signal: _Shots, noise: _Shots, active: list[int], sites: int) -> tuple[Observables, Floats]:
    """The estimates, and the f(A) that they were divided by."""
    powers = 1 << np.arange(len(active))
    supports, divisors = _divided(*(s.histogram(s.occupied @ powers, 2 ** len(active)) for s in (signal, noise)))
    return marginals(all_supports(len(active)), supports, active, sites), divisors


def _locally(signal: _Shots, noise: _Shots, active: list[int], sites: int) -> tuple[Observables, Floats]:
    """The density from single sites, and P(l) from the chance that every site beyond l is the identity.

    That chance is corrected jointly on the next few sites, and site by site on the rest. For one site with
    the error rate p, the correction weighs a non-identity with -p / (3 - p) against an identity.
    """
    errors = noise.density()
    single = 1 - 4 * errors / 3
    density = np.zeros((len(errors), sites))
    density[:, active] = (signal.density() - errors) / _nonzero(single)
    discounts = -errors[0] / (3 - errors[0])
    windows = zip(*(_windows(shots, discounts) for shots in (signal, noise)), strict=True)
    corrected = [_divided(*window) for window in windows][::-1]
    blank_from = np.column_stack([supports[:, 0] for supports, _ in corrected])
    p_length = np.zeros((len(errors), sites + 1))
    p_length[:, np.r_[0, np.add(active, 1)]] = np.diff(blank_from, prepend=0, append=1)
    seen, hits = (s.histogram(np.count_nonzero(s.occupied, axis=1), len(active) + 1) for s in (signal, noise))
    p_mass = np.pad(unfolded_masses(seen, hits, density.sum(axis=1)), ((0, 0), (0, sites - len(active))))
    divisors = np.column_stack([single, *(each[:, -1] for _, each in corrected)])
    return Observables(p_length=p_length, p_mass=p_mass, mass=density.sum(axis=1), density=density), divisors


def _windows(shots: _Shots, discounts: Floats) -> list[Floats]:
    """From the last site backwards, the supports on the window that starts there, weighted by what lies beyond."""
    columns = np.ascontiguousarray(shots.occupied.T)
    masks, weights, windows = np.zeros(len(shots.groups), np.int64), np.ones(len(shots.groups)), []
    for start in reversed(range(len(columns))):
        if start + _WINDOW < len(columns):
            weights[columns[start + _WINDOW]] *= discounts[start + _WINDOW]
        size = 2 ** min(_WINDOW, len(columns) - start)
        masks = (2 * masks + columns[start]) & (size - 1)
        windows.append(shots.histogram(masks, size, weights))
    return windows


def _divided(signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The distribution of supports with the noise divided out, and the noise's f(A)."""
    divisors = _on_each_site(_FORWARD, noise)
    return _on_each_site(_BACKWARD, _on_each_site(_FORWARD, signal) / _nonzero(divisors)), divisors


def _nonzero(divisors: Floats) -> Floats:
    return np.where(np.abs(divisors) < 1e-9, 1e-9, divisors)


def _on_each_site(matrix: Floats, values: Floats) -> Floats:
    for site in range(values.shape[1].bit_length() - 1):
        values = (matrix @ values.reshape(len(values), -1, 2, 2**site)).reshape(values.shape)
    return values


def nearest_distribution(signed: Floats) -> Floats:
    """The nearest probabilities to values that sum to 1 but may be negative. Exact zeros stay.

    >>> nearest_distribution(np.array([0.75, 0.5, -0.25, 0.0])).tolist()
    [0.625, 0.375, 0.0, 0.0]
    """
    descending = np.sort(signed)[::-1]
    shift = ((descending.cumsum() - 1) / np.arange(1, len(signed) + 1)).max()
    return np.maximum(signed - max(shift, 0), 0)
