"""Mitigation: dividing out the noise that the calibration shows, and extrapolating what that leaves to no noise."""

from dataclasses import dataclass, replace

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.results import Observables
from opspread.shadows.bias import bias_of_division, bias_of_local_form
from opspread.shadows.comparison import deviation_p_value
from opspread.shadows.corrections import Corrected, Correction, InFull, Locally
from opspread.shadows.estimates import Estimates
from opspread.shadows.resampling import Grouped, Jackknife, spread
from opspread.shadows.snapshots import Shots

FULL_SITES = 10
"""Up to so many active sites every support is corrected; beyond, the local form takes over."""

_VALUES_AT_ONCE = 2**20

# A time is too noisy if it passes any of these limits.
# The plain calibration falls this low at about 2.5 errors a shot.
# In the local form it also holds the errors beyond the window, which do less harm.
_SMALLEST_DIVISOR: dict[type, float] = {InFull: 0.08, Locally: 0.04}
_LEAST_SIGNAL_TO_NOISE = 5  # of any divisor
_LARGEST_BIAS = 0.2  # of the mean mass
_LARGEST_SHOT_NOISE = 0.25  # of P(l), summed over its bins; the total variation is then about 0.1


@dataclass(frozen=True)
class Mitigated:
    estimates: Estimates
    signed: Observables  # The verdict tests these. They are not clipped, so they may be negative.
    shot_noise: Observables  # the part of the error bars that is not systematic
    full: bool  # whether every support was corrected
    degrees_of_freedom: int
    shots: int
    too_noisy: bool

    def p_value(self, reference: Observables) -> float:
        """The two means share half of the test, and the bins the other half. Their bias is allowed for."""
        shares = {"length": 0.35, "mass": 0.15, "p_length": 0.25, "p_mass": 0.25}
        p_values = []
        for name in list(shares)[: 4 if self.full else 3]:  # The unfolded P(m) is too rough to judge by.
            signed, expected, error, shot_noise = (
                np.atleast_1d(getattr(each, name))
                for each in (self.signed, reference, self.estimates.error, self.shot_noise)
            )
            # Resampling gives an empty bin no error, but shot noise could have filled it.
            least = np.sqrt(expected * (name not in ("length", "mass")) / self.shots) + 1 / self.shots
            error, tested = np.maximum(error, least), (np.abs(signed) > 1e-12) | (expected > 1e-12)
            # Only the shot noise is estimated from the groups, so only its share is uncertain (Welch's rule).
            freedom = self.degrees_of_freedom * (error / np.maximum(shot_noise, error / 10)) ** 4
            if tested.any():
                p_values.append(
                    deviation_p_value(((signed - expected) / error)[tested], freedom[tested]) / shares[name]
                )
        return min(1.0, *p_values)


def mitigate(shots: Shots, imbalance: Floats | None = None) -> Mitigated:
    """Extrapolates if there are folded shots. For `imbalance`, see `bias_of_division`."""
    jackknife, width = Jackknife.by_layer(shots.present()), len(shots.signal.active)
    form: type[Correction] = InFull if width <= FULL_SITES else Locally
    corrected = _Extrapolation(form, jackknife.sets)
    measured, replicates = corrected(jackknife.as_measured()), corrected(jackknife.within_chains())
    signed = measured.observables.at(0)
    shot_noise = Observables.combine([replicates.observables, signed], lambda each: spread(*each))
    bias = bias_of_division(jackknife.sets, signed, np.zeros(width) if imbalance is None else imbalance)
    if form is Locally:
        once = jackknife.as_measured()
        trial = bias_of_local_form(jackknife.sets, lambda sets: _Extrapolation(form, sets)(once).observables.at(0))
        bias = _in_quadrature(bias, trial)
    estimates = Estimates(value=_clipped(signed), error=_in_quadrature(shot_noise, bias), systematic=bias)
    if shots.signal.chains > 1:
        chains = corrected(jackknife.between_chains()).observables
        estimates = estimates.with_ensemble_errors(
            spread(chains.length, signed.length), spread(chains.mass, signed.mass)
        )
    [divisors], [plain] = measured.divisors, np.split(measured.divisors, len(corrected.levels), axis=1)[0]
    usable = (
        plain.min() >= _SMALLEST_DIVISOR[form]
        and (divisors >= _LEAST_SIGNAL_TO_NOISE * spread(replicates.divisors, divisors)).all()
        and bias.mass <= _LARGEST_BIAS
        and shot_noise.p_length.sum() <= _LARGEST_SHOT_NOISE
    )
    return Mitigated(
        estimates, signed, shot_noise, form is InFull, jackknife.degrees_of_freedom, len(shots.signal), not usable
    )


class _Extrapolation:
    """The corrected values at the plain level of noise or, if there is a folded level too, the line to no noise."""

    def __init__(self, form: type[Correction], sets: list[Grouped]) -> None:
        self.levels = [form(*sets[start : start + 2]) for start in range(0, len(sets), 2)]

    def __call__(self, weights: Floats) -> Corrected:
        batches = np.array_split(weights, min(len(weights), -(-len(weights) * self.levels[0].size // _VALUES_AT_ONCE)))
        results = [self._batch(batch) for batch in batches]
        observables = Observables.combine([each.observables for each in results], np.concatenate)
        return Corrected(observables, np.concatenate([each.divisors for each in results]))

    def _batch(self, weights: Floats) -> Corrected:
        levels = [level(weights) for level in self.levels]
        observables = Observables.combine([each.observables for each in levels], lambda each: 2 * each[0] - each[-1])
        return Corrected(observables, np.hstack([each.divisors for each in levels]))


def _in_quadrature(one: Observables, other: Observables) -> Observables:
    return Observables.combine([one, other], lambda each: np.hypot(*each))


def _clipped(signed: Observables) -> Observables:
    """The nearest true probabilities. The means stay as they are, since clipping would bias them."""
    return replace(
        signed,
        p_length=nearest_distribution(signed.p_length),
        p_mass=nearest_distribution(signed.p_mass),
        p_width=None if signed.p_width is None else nearest_distribution(signed.p_width),
        density=None if signed.density is None else signed.density.clip(0, 1),
    )


def nearest_distribution(signed: Floats) -> Floats:
    """The nearest probabilities to values that sum to 1 but may be negative. Exact zeros stay.

    >>> nearest_distribution(np.array([0.75, 0.5, -0.25, 0.0])).tolist()
    [0.625, 0.375, 0.0, 0.0]
    """
    descending = np.sort(signed)[::-1]
    shift = ((descending.cumsum() - 1) / np.arange(1, len(signed) + 1)).max()
    return np.maximum(signed - max(shift, 0), 0)
