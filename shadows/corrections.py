"""The observables with the noise divided out: on all sites at once, or piece by piece on a wide circuit."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from opspread.base.arrays import Floats
from opspread.model.results import Observables
from opspread.model.supports import all_supports, marginals
from opspread.shadows.division import COMMUTATION, divided, nonzero, string_indices
from opspread.shadows.resampling import Grouped
from opspread.shadows.unfolding import Unfolding

_WINDOW = 5


class Corrected(NamedTuple):
    """For each replicate, the estimates and the values of the calibration that they were divided by."""

    observables: Observables
    divisors: Floats


class Correction(Protocol):
    size: int  # of the largest array that one replicate needs

    def __init__(self, signal: Grouped, calibration: Grouped) -> None: ...

    def __call__(self, weights: Floats) -> Corrected: ...


class InFull:
    """Corrects the probability of every support."""

    def __init__(self, signal: Grouped, calibration: Grouped) -> None:
        self._sets, self.size = (signal, calibration), 4 ** len(signal.snapshots.active)
        self._counts = [each.histograms(string_indices(each.snapshots.paulis), self.size) for each in self._sets]

    def __call__(self, weights: Floats) -> Corrected:
        seen, noise = (each.mean(counts, weights) for each, counts in zip(self._sets, self._counts, strict=True))
        calibration = self._sets[1].snapshots
        supports, divisors = divided(seen, noise, self._sets[1].whole)
        active = calibration.active
        return Corrected(marginals(all_supports(len(active)), supports, active, calibration.sites), divisors)


class Locally:
    """Takes the density from single sites, and P(l) from the chance that every site beyond l is the identity.

    That chance is corrected jointly on the next few sites, and site by site on the rest: there each shot is weighted
    with the inverse of the site's own error channel. P(m) is unfolded.
    """

    size = 4**_WINDOW

    def __init__(self, signal: Grouped, calibration: Grouped) -> None:
        self._sets = signal, calibration
        self._letters = [_letter_counts(each) for each in self._sets]
        inverse = 1 / nonzero(site_correlators(calibration)) @ COMMUTATION
        self._windows = [_windows(each, inverse / nonzero(inverse[:, :1])) for each in self._sets]
        bins = len(signal.snapshots.active) + 1
        self._masses = [each.histograms(np.count_nonzero(each.snapshots.paulis, axis=1), bins) for each in self._sets]
        self._unfolding = Unfolding(self._masses[1].sum(axis=0))

    def __call__(self, weights: Floats) -> Corrected:
        def means(sums: tuple[Floats, ...] | list[Floats]) -> list[Floats]:
            return [each.mean(part, weights) for each, part in zip(self._sets, sums, strict=True)]

        calibration = self._sets[1].snapshots
        active, sites, shots = calibration.active, calibration.sites, self._sets[1].whole
        seen, noise = (each.reshape(-1, 4) for each in means(self._letters))
        single = [each[:, 1].reshape(len(weights), -1) for each in divided(seen, noise, shots)]
        density = np.zeros((len(weights), sites))
        density[:, active] = single[0]
        identity_from, divisors = [], [single[1]]
        for window in zip(*self._windows, strict=True):
            seen, noise = means(window)
            corrected = divided(seen, noise, shots)
            identity_from.append(corrected.supports[:, 0])
            divisors.append(corrected.divisors[:, -1])
        p_length = np.zeros((len(weights), sites + 1))
        p_length[:, np.r_[0, np.add(active, 1)]] = np.diff(np.column_stack(identity_from), prepend=0, append=1)
        seen, noise = means(self._masses)
        mass = density.sum(axis=1)
        p_mass = np.pad(self._unfolding(seen, noise, mass), ((0, 0), (0, sites - len(active))))
        observables = Observables(p_length=p_length, p_mass=p_mass, mass=mass, density=density)
        return Corrected(observables, np.column_stack(divisors))


def site_correlators(shots: Grouped) -> Floats:
    """(site, Pauli) F(P) for the strings P on single sites."""
    return shots.mean(_letter_counts(shots), np.ones((1, len(shots.chain)))).reshape(-1, 4) @ COMMUTATION


def _letter_counts(shots: Grouped) -> Floats:
    """(group, site × letter) numbers of shots."""
    others = np.dstack([shots.totals(shots.snapshots.paulis == letter) for letter in (1, 2, 3)])
    return np.dstack([shots.sizes[:, None] - others.sum(axis=2), others]).reshape(len(others), -1)


def _windows(shots: Grouped, discounts: Floats) -> list[csr_array]:
    """For each site, the counts of the strings on the window that starts there, weighted by the letters beyond it."""
    columns = np.ascontiguousarray(shots.snapshots.paulis.T)
    strings, weights, windows = np.zeros(columns.shape[1], np.int64), np.ones(columns.shape[1]), []
    for start in reversed(range(len(columns))):
        if start + _WINDOW < len(columns):
            weights *= discounts[start + _WINDOW][columns[start + _WINDOW]]
        size = 4 ** min(_WINDOW, len(columns) - start)
        strings = (4 * strings + columns[start]) & (size - 1)
        windows.append(shots.histograms(strings, size, weights))
    return windows[::-1]
