"""The distribution of the mass, from the number of sites that O(t) flips in random product states.

Each occupied site flips with the probability 2/3. Undoing that blur multiplies the noise at the mass m by up to 3^m. So
the flips correct a smooth first guess as far as they can. The error bars do not trust that smoothness: they span
all the distributions that the flips and the mean mass allow.
"""

from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.bins import fit_bins, flips_by_mass, spanning_bars
from opspread.reference.typicality.bars import student_variance

# How far the truth may lie from the first guess. `benchmarks/typicality_accuracy.py` checks the bars that these give.
_SMOOTH = 0.5  # the relative size of deviations that are shared by neighbouring masses
_SMOOTH_RANGE = 1.5  # in sites
_ALTERNATING = 0.1  # that of deviations between the even and the odd masses
_JAGGED = (0.1, 0.3, 1.0)  # that of those that are not; each counts as far as it explains the flips
_ITERATIONS = 10  # of the first guess, which grows sharper and noisier with each
_UNSEEN_STATES = 4  # The noise is taken to hold so many states' worth that is independent from bin to bin.

_ROUNDING = 1e-6


class MassFit(NamedTuple):
    """P(m) from m = 0 on, and the two parts of its bars."""

    p_mass: Floats
    noise: Floats
    smoothing: Floats  # Similar chains are smoothed alike, so this part does not average out.


def fit_p_mass(flips: Floats, mass: float, mass_error: float) -> MassFit:
    """P(m) with this mean, from the (state, number) distributions of the flips."""
    states, bins = flips.shape
    masses = np.arange(1, bins)
    blur = flips_by_mass(bins - 1)[:, masses]
    measured = flips.mean(axis=0)
    guess = _with_mean(_deconvolve(measured, blur), mass)

    scatter = np.cov(flips.T)
    noise = np.zeros((bins + 1, bins + 1))  # The mean mass is one more measurement.
    noise[:bins, :bins] = (scatter + _UNSEEN_STATES / states * np.diag(scatter.diagonal())) / states
    noise[bins, bins] = mass_error**2
    noise += _ROUNDING**2 * np.eye(bins + 1)
    response = np.vstack([blur, masses])
    data = np.append(measured, mass)

    surprise = data - response @ guess
    posteriors = [_posterior(_prior_covariance(guess, jagged), response, noise, surprise) for jagged in _JAGGED]
    corrections, variances, noises, log_evidence = (np.array(each) for each in zip(*posteriors, strict=True))
    shares = _normalised_exponential(log_evidence)
    correction = shares @ corrections
    variance = shares @ (variances + (corrections - correction) ** 2)
    fit = _with_mean(guess + correction, mass)

    forced = fit - (guess + correction)  # by making the bins positive and giving them this very mean
    if_smooth = np.sqrt(variance + forced**2)
    whatever_the_shape = _bars_from_the_data_alone(fit, response, student_variance(states) * noise, data)
    bars = np.maximum(if_smooth, whatever_the_shape)
    from_noise = np.sqrt(shares @ noises)
    smoothing = np.sqrt((bars**2 - from_noise**2).clip(0))
    return MassFit(*(np.append(0, each) for each in (fit, from_noise, smoothing)))


def _bars_from_the_data_alone(fit: Floats, response: Floats, noise: Floats, data: Floats) -> Floats:
    """They also hold where the first guess is nearly 0, and so leaves the prior no room."""
    root = np.linalg.cholesky(noise)
    matrix = np.linalg.solve(root, response)
    best = fit_bins(matrix, np.linalg.solve(root, data))
    return spanning_bars(matrix, best / best.sum(), fit)


class _Posterior(NamedTuple):
    correction: Floats
    variance: Floats
    variance_from_noise: Floats
    log_evidence: float


def _posterior(prior: Floats, response: Floats, noise: Floats, surprise: Floats) -> _Posterior:
    """Of a Gaussian prior and a linear measurement, which differs by `surprise` from what the prior's mean gives."""
    expected = response @ prior @ response.T + noise
    gain = np.linalg.solve(expected, response @ prior).T
    unresolved = np.eye(len(prior)) - gain @ response
    from_prior = (unresolved @ prior @ unresolved.T).diagonal().clip(0)
    from_noise = (gain @ noise @ gain.T).diagonal().clip(0)
    misfit = surprise @ np.linalg.solve(expected, surprise)
    log_evidence = -(misfit + np.linalg.slogdet(expected).logabsdet) / 2
    return _Posterior(gain @ surprise, from_prior + from_noise, from_noise, log_evidence)


def _deconvolve(measured: Floats, blur: Floats) -> Floats:
    """The iteration of Richardson and Lucy, stopped early."""
    guess = np.full(blur.shape[1], 1 / blur.shape[1])
    for _ in range(_ITERATIONS):
        guess *= (measured / np.maximum(blur @ guess, 1e-300)) @ blur
    return guess


def _prior_covariance(guess: Floats, jagged: float) -> Floats:
    """Of deviations from the guess that keep its sum."""
    places = np.arange(len(guess))
    apart = (places[:, None] - places) / _SMOOTH_RANGE
    nearby = np.exp(-(apart**2) / 2)
    alternating = nearby * (-1.0) ** (places[:, None] + places)
    relative = _SMOOTH**2 * nearby + _ALTERNATING**2 * alternating + jagged**2 * np.eye(len(guess))
    sizes = np.sqrt(guess * guess.max())
    keep_sum = np.eye(len(guess)) - guess[:, None]
    return np.asarray(keep_sum @ (sizes[:, None] * relative * sizes) @ keep_sum.T)


def _with_mean(weights: Floats, mean: float) -> Floats:
    """The distribution over 1, 2, ... with this mean that is nearest to the weights, in relative entropy."""
    from scipy.optimize import brentq  # It is slow to import.

    masses = np.arange(1, len(weights) + 1)
    logarithms = np.log(weights.clip(1e-12))

    def tilted(slope: float) -> Floats:
        return _normalised_exponential(logarithms + slope * masses)

    def excess(slope: float) -> float:
        return float(tilted(slope) @ masses - mean)

    steepest = 60.0
    if excess(-steepest) >= 0:
        return tilted(-steepest)
    if excess(steepest) <= 0:
        return tilted(steepest)
    return tilted(brentq(excess, -steepest, steepest))


def _normalised_exponential(logarithms: Floats) -> Floats:
    weights = np.exp(logarithms - logarithms.max())
    return np.asarray(weights / weights.sum())
