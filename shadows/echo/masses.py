"""P(m) from the number of flips. A string of mass m flips each of its sites two times in three.

Inverting that binomial law has a variance that grows as 3^m. So beyond a few sites P(m) is fitted instead: it is the
smoothest true distribution that explains the flips, and its error bars span the others that explain them as well.
"""

from dataclasses import replace

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.bins import fit_bins, flips_by_mass, spanning_bars
from opspread.shadows.noise.bias import with_neighbours
from opspread.shadows.noise.mitigation import Mitigated

# The best fit gains about one χ² from each bin that it fills, by following the noise. The smooth one may give back
# so many times that. `benchmarks/echo_errors.py wide` checks the bins that come of it.
_SPENT_ON_SMOOTHNESS = 1.5
_STIFFNESSES = 10.0 ** np.arange(4, -2.1, -0.5)


def inverted(flips: Floats) -> Floats:
    """The unbiased (..., mass) estimate. O is traceless, so what it finds at m = 0 is noise, and goes to m = 1."""
    masses = flips @ np.linalg.inv(flips_by_mass(flips.shape[-1] - 1)).T
    masses[..., 1] += masses[..., 0]
    masses[..., 0] = 0
    return masses


def with_fitted_masses(found: Mitigated, width: int, *, is_unfolded: bool) -> Mitigated:
    """From estimates on `width` active sites whose `p_mass` is still the distribution of the number of flips."""
    estimates = found.estimates
    bins = slice(width + 1)
    flips = found.signed.p_mass[bins]
    counting_noise = np.sqrt(flips.clip(0) / found.shots + 1 / found.shots**2) / 2
    errors = np.maximum(estimates.error.p_mass[bins], counting_noise)
    if is_unfolded:  # Unfolding pins a rare bin at zero, where resampling shows it no error.
        errors = with_neighbours(errors)
    fit, bars = np.zeros((2, len(found.signed.p_mass)))
    mean_error = max(float(estimates.error.mass), 1 / found.shots)
    fit[bins], bars[bins] = fit_masses(flips, errors, float(found.signed.mass), mean_error)
    # More shots narrow these bars only very slowly, and repeated runs smooth alike. So they count as systematic.
    assert estimates.systematic is not None
    return replace(
        found,
        estimates=replace(
            estimates,
            value=replace(estimates.value, p_mass=fit),
            error=replace(estimates.error, p_mass=bars),
            systematic=replace(estimates.systematic, p_mass=bars),
        ),
        signed=replace(found.signed, p_mass=fit),
    )


def fit_masses(flips: Floats, errors: Floats, mean: float, mean_error: float) -> tuple[Floats, Floats]:
    """P(m) and its error bars, from the distribution of the flips and the mean mass, each with its errors."""
    sites = len(flips) - 1
    if not np.isfinite([*flips, *errors, mean, mean_error]).all():
        return np.full(sites + 1, np.nan), np.full(sites + 1, np.nan)
    # Each row is a datum over its error, and each column a mass from 1 on.
    matrix = np.vstack([flips_by_mass(sites) / errors[:, None], np.arange(sites + 1) / mean_error])[:, 1:]
    data = np.append(flips / errors, mean / mean_error)
    best, smooth = _best_and_smoothest(matrix, data)
    return np.append(0, smooth), np.append(0, spanning_bars(matrix, best, smooth))


def _best_and_smoothest(matrix: Floats, data: Floats) -> tuple[Floats, Floats]:
    curvature = np.diff(np.eye(matrix.shape[1]), 2, axis=0)

    def fit_with(stiffness: float) -> tuple[Floats, float]:
        fit = fit_bins(matrix, data, stiffness * curvature)
        misfit = matrix @ fit - data
        return fit / fit.sum(), float(misfit @ misfit)

    best, least = fit_with(0.0)
    for stiffness in _STIFFNESSES:
        fit, chi_squared = fit_with(stiffness)
        if chi_squared <= least + _SPENT_ON_SMOOTHNESS * np.count_nonzero(best):
            return best, fit
    return best, best
