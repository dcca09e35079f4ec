"""The observables with the noise divided out: on all sites at once, or piece by piece on a wide circuit."""

from dataclasses import replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from opspread.base.arrays import Codes, Floats
from opspread.model.paulis import otoc_of
from opspread.model.results import Observables, mean_of
from opspread.model.supports import all_supports, marginals
from opspread.shadows.alphabets import FLIPS
from opspread.shadows.noise.division import Divided, divided, nonzero, string_indices
from opspread.shadows.noise.unfolding import Unfolding
from opspread.shadows.resampling import Grouped, Sums
from opspread.shadows.snapshots import Snapshots

WINDOW = 5  # So many sites are corrected jointly. `benchmarks/mitigation.py wide` checks what that leaves.


class Corrected(NamedTuple):
    """For each replicate, the estimates and the values of the calibration that they were divided by."""

    observables: Observables
    divisors: Floats


class Correction(Protocol):
    """A way to divide out the noise. It is called with (replicate, group) weights."""

    size: int  # of the largest array that one replicate needs

    def __init__(self, signal: Grouped, calibration: Grouped) -> None: ...

    def __call__(self, weights: Floats) -> Corrected: ...


class InFull:
    """Corrects the probability of every support."""

    def __init__(self, signal: Grouped, calibration: Grouped) -> None:
        letters = signal.snapshots.alphabet.size
        self.size = letters ** len(signal.snapshots.active)
        self._signal = signal
        self._calibration = calibration
        self._signal_counts = signal.histograms(string_indices(signal.snapshots.letters, letters), self.size)
        strings = string_indices(calibration.snapshots.letters, letters)
        self._calibration_counts = calibration.histograms(strings, self.size)

    def __call__(self, weights: Floats) -> Corrected:
        seen = self._signal.mean(self._signal_counts, weights)
        noise = self._calibration.mean(self._calibration_counts, weights)
        snapshots = self._calibration.snapshots
        supports, divisors = divided(seen, noise, self._calibration.whole, snapshots.alphabet)
        observables = marginals(all_supports(len(snapshots.active)), supports, snapshots.active, snapshots.sites)
        otoc = _otoc(self._signal.letters(weights), self._calibration.letters(weights), snapshots)
        return Corrected(_without_identity(replace(observables, otoc=otoc), snapshots), divisors)


class _Counts(NamedTuple):
    """What the local form needs of one set of shots, summed within each group."""

    rightwards: list[Sums]  # the strings on the window that starts at each site
    leftwards: list[Sums]  # the same, in the mirrored chain
    masses: Sums

    @classmethod
    def of(cls, shots: Grouped, discounts: Floats) -> Self:
        columns = np.ascontiguousarray(shots.snapshots.letters.T)  # (site, shot)
        masses = shots.snapshots.occupied.sum(axis=1, dtype=np.uint32)
        return cls(
            rightwards=_windows(shots, columns, discounts),
            leftwards=_windows(shots, columns[::-1], discounts[::-1]),
            masses=shots.histograms(masses, len(columns) + 1),
        )


class Locally:
    """Takes the density from single sites, and P(l) from the chance that every site beyond l is the identity.

    That chance is corrected jointly on the next few sites, and site by site on the rest: there each shot is weighted
    with the inverse of the site's own error channel. p_left is the mirror image of that, and P(m) is unfolded.
    For an echo, `p_mass` holds the distribution of the number of flips, from which P(m) has yet to be fitted.
    """

    def __init__(self, signal: Grouped, calibration: Grouped) -> None:
        self._alphabet = signal.snapshots.alphabet
        self.size = self._alphabet.size**WINDOW
        self._signal = signal
        self._calibration = calibration
        inverse_channel = 1 / nonzero(calibration.correlators) @ self._alphabet.signs  # (site, letter)
        discounts = inverse_channel / nonzero(inverse_channel[:, :1])
        self._seen = _Counts.of(signal, discounts)
        self._noise = _Counts.of(calibration, discounts)
        self._unfolding = Unfolding(self._noise.masses.sum(axis=0), of_flips=self._alphabet is FLIPS)

    def __call__(self, weights: Floats) -> Corrected:
        snapshots = self._calibration.snapshots
        active, sites = snapshots.active, snapshots.sites
        replicates = len(weights)

        # Each site of each replicate is divided as a chain of one site, whose support 1 is the site itself.
        seen_letters = self._signal.letters(weights)
        noise_letters = self._calibration.letters(weights)
        one_site = (-1, self._alphabet.size)
        by_site = self._divided(seen_letters.reshape(one_site), noise_letters.reshape(one_site))
        site_divisors = by_site.divisors[:, 1].reshape(replicates, -1)
        density = np.zeros((replicates, sites))
        density[:, active] = by_site.supports[:, 1].reshape(replicates, -1)
        mass = density.sum(axis=1)

        p_length, window_divisors = self._last_occupied(self._seen.rightwards, self._noise.rightwards, active, weights)
        p_left, _ = self._last_occupied(self._seen.leftwards, self._noise.leftwards, active[::-1], weights)

        seen_masses = self._signal.mean(self._seen.masses, weights)
        noise_masses = self._calibration.mean(self._noise.masses, weights)
        p_mass = np.zeros((replicates, sites + 1))
        p_mass[:, : len(active) + 1] = self._unfolding(seen_masses, noise_masses, mass)

        observables = Observables(
            p_length=p_length,
            p_mass=p_mass,
            mass=mass,
            p_left=p_left,
            density=density,
            otoc=_otoc(seen_letters, noise_letters, snapshots),
        )
        observables = replace(_without_identity(observables, snapshots), p_mass=p_mass)
        return Corrected(observables, np.hstack([site_divisors, window_divisors]))

    def _divided(self, seen: Floats, noise: Floats) -> Divided:
        return divided(seen, noise, self._calibration.whole, self._alphabet)

    def _last_occupied(
        self, seen_windows: list[Sums], noise_windows: list[Sums], order: list[int], weights: Floats
    ) -> tuple[Floats, Floats]:
        """The distribution of the last site in this order that is not the identity, and the divisors of the windows."""
        seen_weights = self._signal.shot_weights(weights)
        noise_weights = self._calibration.shot_weights(weights)
        # For each site, the chance that it and all beyond it are the identity. That lies between 0 and 1.
        identity_from = np.zeros((len(weights), len(order) + 2))
        identity_from[:, -1] = 1
        divisors = np.zeros((len(weights), len(order)))
        for start, (seen, noise) in enumerate(zip(seen_windows, noise_windows, strict=True)):
            window = self._divided(seen_weights @ seen, noise_weights @ noise)
            identity_from[:, start + 1] = window.supports[:, 0]
            divisors[:, start] = window.divisors[:, -1]
        positions = [0, *(site + 1 for site in order)]
        chances = np.zeros((len(weights), self._calibration.snapshots.sites + 1))
        chances[:, positions] = np.diff(identity_from)
        return chances, divisors


def _otoc(seen_letters: Floats, noise_letters: Floats, snapshots: Snapshots) -> Floats:
    """(replicate, site, X Y Z) values. Without noise the OTOC of P is F(P) itself, so one ratio corrects it."""
    otoc = np.ones((len(seen_letters), snapshots.sites, 3))
    if snapshots.alphabet is FLIPS:
        seen, noise = (FLIPS.correlators(letters)[..., 1:] for letters in (seen_letters, noise_letters))
    else:
        seen, noise = otoc_of(seen_letters), otoc_of(noise_letters)
    otoc[:, snapshots.active] = seen / nonzero(noise)
    return otoc


def _without_identity(found: Observables, snapshots: Snapshots) -> Observables:
    """The O of an echo is traceless, so the weight found for the identity is only noise, and goes to the next bin.

    The mean length then needs no support that holds the first site, and those are the noisiest.
    """
    if snapshots.alphabet is not FLIPS:
        return found

    def moved(histogram: Floats | None, to: int) -> Floats:
        assert histogram is not None
        result = histogram.copy()
        result[:, to] += result[:, 0]
        result[:, 0] = 0
        return result

    p_length = moved(found.p_length, snapshots.active[0] + 1)
    p_left = moved(found.p_left, snapshots.active[-1] + 1)
    return replace(found, p_length=p_length, length=mean_of(p_length), p_left=p_left, p_mass=moved(found.p_mass, 1))


def _windows(shots: Grouped, columns: Codes, discounts: Floats) -> list[Sums]:
    """For each (site, shot) row, the counts of the strings on the window from there, weighted by the letters beyond."""
    sites, count = columns.shape
    letters = shots.snapshots.alphabet.size
    strings = np.zeros(count, np.uint16)  # the index of each shot's string on the window
    weights = np.ones(count)
    windows = []
    for start in reversed(range(sites)):
        leaving = start + WINDOW  # the site that the window has just left
        if leaving < sites:
            weights *= discounts[leaving].take(columns[leaving])
        size = letters ** min(WINDOW, sites - start)
        strings = (letters * strings + columns[start]) % size
        windows.append(shots.histograms(strings, size, weights))
    return windows[::-1]
