"""The mitigated P(m) of a wide circuit, where correcting every support would drown in shot noise.

The model: an error hits as many sites as the calibration shows, but any sites alike. A hit fills an
empty site, and empties a filled one a third of the time. The fit is held to the mean mass, which single
sites give without that assumption.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import gammaln

from opspread.base.arrays import Floats, Ints
from opspread.base.limits import require_memory

_CONSTRAINT_WEIGHT = 100.0  # the weight of a constraint in the fit


class Unfolding:
    def __init__(self, errors: Floats) -> None:
        """`errors` counts the calibration's shots by the number of sites hit."""
        self._masses, self._hits = np.arange(len(errors)), np.flatnonzero(errors)
        require_memory(8 * len(self._hits) * len(errors) ** 2, "Mitigating P(m)", "Turn mitigation off.")
        self._responses = np.array([_response(len(errors) - 1, count) for count in self._hits.tolist()])

    def __call__(self, measured: Floats, errors: Floats, means: Floats) -> Floats:
        """(replicate, mass) probabilities, from those of the signal and the calibration, and the true means."""
        masses, fits = self._masses, np.full(measured.shape, np.nan)
        constraints = _CONSTRAINT_WEIGHT * np.array([np.ones(len(masses)), masses / len(masses)])
        for row in np.flatnonzero(np.isfinite(means)):
            matrix = np.vstack([np.tensordot(errors[row, self._hits], self._responses, 1), constraints])
            wanted = np.r_[
                measured[row], _CONSTRAINT_WEIGHT * np.array([1, means[row].clip(0, masses[-1]) / len(masses)])
            ]
            fit = nnls(matrix, wanted, maxiter=100 * len(masses))[0]
            fits[row] = fit / fit.sum()
        return fits


def _response(sites: int, hits: int) -> Floats:
    """(measured mass, true mass) probabilities, given the number of sites hit."""
    mass, inside, emptied = np.ogrid[: sites + 1, : hits + 1, : hits + 1]
    overlap = np.exp(_log_choose(mass, inside) + _log_choose(sites - mass, hits - inside) - _log_choose(sites, hits))
    chances = overlap * np.exp(_log_choose(inside, emptied) + (inside - emptied) * np.log(2) - inside * np.log(3))
    seen = (mass + hits - inside - emptied).clip(0, sites)
    summed = np.bincount((seen * (sites + 1) + mass).ravel(), chances.ravel(), (sites + 1) ** 2)
    return np.asarray(summed, float).reshape(sites + 1, -1)


def _log_choose(n: Ints | int, k: Ints | int) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)  # -inf where k > n
