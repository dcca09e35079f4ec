"""The mitigated P(m) of a wide circuit, where correcting every support would drown in shot noise.

The model: an error hits as many sites as the calibration shows, but any sites alike. A hit fills an
empty site, and empties a filled one a third of the time. The fit is held to the mean mass, which single
sites give without that assumption. For an echo the same fit gives the number of flips. There a hit always
undoes a flip.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import gammaln

from opspread.base.arrays import Floats, Ints
from opspread.base.limits import require_memory

_CONSTRAINT_WEIGHT = 100.0  # By convention: it is large enough for the fit to keep its constraints closely.


class Unfolding:
    """Fits the true distribution of the mass to the measured one."""

    def __init__(self, errors: Floats, *, of_flips: bool = False) -> None:
        """`errors` counts the calibration's shots by the number of sites hit."""
        self._share_counted = 2 / 3 if of_flips else 1.0  # of the sites that make up the mass
        sites = len(errors) - 1
        self._hits = np.flatnonzero(errors)
        require_memory(8 * len(self._hits) * (sites + 1) ** 2, "Mitigating P(m)", "Turn mitigation off.")
        # (number of hits, measured mass × true mass)
        response = _response_of_flips if of_flips else _response
        self._responses = np.array([response(sites, hits).ravel() for hits in self._hits.tolist()])

    def __call__(self, measured: Floats, errors: Floats, means: Floats) -> Floats:
        """(replicate, mass) probabilities, from those of the signal and the calibration, and the mean masses."""
        means = self._share_counted * means
        replicates, bins = measured.shape
        # There is one equation for each measured mass, one for the total probability, and one for the mean.
        matrix = np.empty((bins + 2, bins))
        matrix[bins] = _CONSTRAINT_WEIGHT
        matrix[bins + 1] = _CONSTRAINT_WEIGHT * (np.arange(bins) / bins)
        wanted = np.empty((replicates, bins + 2))
        wanted[:, :bins] = measured
        wanted[:, bins] = _CONSTRAINT_WEIGHT
        wanted[:, bins + 1] = _CONSTRAINT_WEIGHT * (means.clip(0, bins - 1) / bins)

        fits = np.full((replicates, bins), np.nan)
        for row in np.flatnonzero(np.isfinite(means)):
            chances_of_hits = errors[row, self._hits]
            matrix[:bins] = np.dot(chances_of_hits[None], self._responses).reshape(bins, bins)
            fit, _ = nnls(matrix, wanted[row], maxiter=100 * bins)
            fits[row] = fit / fit.sum()
        return fits


def _response(sites: int, hits: int) -> Floats:
    """(measured mass, true mass) probabilities, given the number of sites hit."""
    # Of the hits, so many fall `inside` the string, and so many of those leave their site `emptied`.
    mass, inside, emptied = np.ogrid[: sites + 1, : hits + 1, : hits + 1]
    log_inside = _log_choose(mass, inside) + _log_choose(sites - mass, hits - inside) - _log_choose(sites, hits)
    log_emptied = _log_choose(inside, emptied) + (inside - emptied) * np.log(2) - inside * np.log(3)
    chances = np.exp(log_inside) * np.exp(log_emptied)
    seen = (mass + hits - inside - emptied).clip(0, sites)
    entries = seen * (sites + 1) + mass
    summed = np.bincount(entries.ravel(), chances.ravel(), (sites + 1) ** 2)
    return np.asarray(summed, float).reshape(sites + 1, -1)


def _response_of_flips(sites: int, hits: int) -> Floats:
    """(measured flips, true flips) probabilities, given the number of sites hit."""
    flips, undone = np.ogrid[: sites + 1, : hits + 1]
    chances = np.exp(_log_choose(flips, undone) + _log_choose(sites - flips, hits - undone) - _log_choose(sites, hits))
    seen = (flips + hits - 2 * undone).clip(0, sites)
    summed = np.bincount((seen * (sites + 1) + flips).ravel(), chances.ravel(), (sites + 1) ** 2)
    return np.asarray(summed, float).reshape(sites + 1, -1)


def _log_choose(n: Ints | int, k: Ints | int) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)  # -inf where k > n
