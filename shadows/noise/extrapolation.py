"""The line from the plain and the folded circuits towards no noise, for the data and for its replicates."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.results import Observables
from opspread.shadows.noise.bias import bias_of_division, bias_of_local_form
from opspread.shadows.noise.corrections import Corrected, Correction, Locally
from opspread.shadows.resampling import Grouped, Jackknife, spread

_VALUES_AT_ONCE = 2**20  # This bounds the memory.
LEAST_SIGNAL_TO_NOISE = 5  # of a divisor that can be used. `benchmarks/mitigation.py limits` checks it.
REACHES = np.linspace(0, 1, 21)  # those that are tried


class Fit(NamedTuple):
    """Estimates that are not yet clipped, with both parts of their error bars."""

    signed: Observables
    shot_noise: Observables
    bias: Observables


class _Level:
    """The signal at one level of noise, divided by its calibration."""

    def __init__(self, form: type[Correction], signal: Grouped, calibration: Grouped) -> None:
        self._correct = form(signal, calibration)

    def __call__(self, weights: Floats) -> Corrected:
        """The values for each replicate of the (replicate, group) weights."""
        replicates = len(weights)
        batches = min(replicates, math.ceil(replicates * self._correct.size / _VALUES_AT_ONCE))
        results = [self._correct(batch) for batch in np.array_split(weights, batches)]
        observables = Observables.combine([result.observables for result in results], np.concatenate)
        return Corrected(observables, np.concatenate([result.divisors for result in results]))


def _levels(form: type[Correction], sets: list[Grouped]) -> list[_Level]:
    return [_Level(form, signal, calibration) for signal, calibration in zip(sets[0::2], sets[1::2], strict=True)]


class Resampled:
    """Shots that are corrected together, as they were measured and in the replicates of their jackknife.

    If there are folded shots, the result goes the share `reach` of the way from the plain circuit to no noise.
    """

    def __init__(self, form: type[Correction], jackknife: Jackknife, reach: float = 1.0) -> None:
        self.form = form
        self.jackknife = jackknife
        self.reach = reach
        self._levels = _levels(form, jackknife.sets)
        within_chains = jackknife.within_chains()
        self._measured = [level(jackknife.as_measured()) for level in self._levels]
        self._replicates = [level(within_chains) for level in self._levels]

    @classmethod
    def with_best_reach(cls, form: type[Correction], jackknife: Jackknife) -> Self:
        """Extrapolate only so far that the whole error bar of the two means is the least.

        Going further lowers the bias and raises the shot noise. The choice rests on the sizes of those two, and not
        on the values that were measured.
        """
        resampled = cls(form, jackknife)
        if len(resampled._levels) == 1:
            return resampled
        if resampled.divisors_are_known:
            variances = [resampled._variance_of_means(reach) for reach in REACHES]
            resampled.reach = float(REACHES[np.argmin(variances)])
        else:
            resampled.reach = 0.0
        return resampled

    def without_extrapolation(self) -> Self:
        """The same shots, only divided."""
        divided = copy.copy(self)
        divided.reach = 0.0
        return divided

    def _variance_of_means(self, reach: float) -> float:
        signed = _extrapolated(self._measured, reach).at(0)
        replicates = _extrapolated(self._replicates, reach)
        even = np.zeros(len(self.jackknife.sets[0].snapshots.active))
        bias = bias_of_division(self.jackknife.sets, signed, even, reach)
        errors = [
            spread(replicates.length, signed.length),
            spread(replicates.mass, signed.mass),
            bias.length,
            bias.mass,
        ]
        return float(np.square(errors).sum())

    @property
    def signed(self) -> Observables:
        return _extrapolated(self._measured, self.reach).at(0)

    @property
    def shot_noise(self) -> Observables:
        return pairwise(spread, _extrapolated(self._replicates, self.reach), self.signed)

    @property
    def divisors(self) -> Floats:
        """Those of the circuits that enter the result."""
        return np.concatenate([each.divisors[0] for each in self._in_use(self._measured)])

    @property
    def plain_divisors(self) -> Floats:
        """The divisors of the circuit that is not folded."""
        return self._measured[0].divisors[0]

    @property
    def divisors_are_known(self) -> bool:
        replicates = np.hstack([each.divisors for each in self._in_use(self._replicates)])
        return bool((self.divisors >= LEAST_SIGNAL_TO_NOISE * spread(replicates, self.divisors)).all())

    def _in_use(self, by_level: list[Corrected]) -> list[Corrected]:
        return by_level if self.reach else by_level[:1]

    def spread_between_chains(self) -> Observables:
        """The standard errors with the choice of chains included."""
        weights = self.jackknife.between_chains()
        replicates = _extrapolated([level(weights) for level in self._levels], self.reach)
        return pairwise(spread, replicates, self.signed)

    def fit(self, imbalance: Floats) -> Fit:
        """For `imbalance`, see `bias_of_division`."""
        sets = self.jackknife.sets
        bias = bias_of_division(sets, self.signed, imbalance, self.reach)
        if self.form is Locally:
            bias = in_quadrature(bias, bias_of_shortcuts(sets, self.reach))
        return Fit(self.signed, self.shot_noise, bias)


def bias_of_shortcuts(sets: list[Grouped], reach: float) -> Observables:
    """The bias of the local form, for these shots at this reach."""
    as_measured = np.ones((1, len(sets[0].chain)))

    def correct(others: list[Grouped]) -> Observables:
        by_level = [level(as_measured) for level in _levels(Locally, others)]
        return _extrapolated(by_level, reach).at(0)

    return bias_of_local_form(sets, correct)


def _extrapolated(by_level: list[Corrected], reach: float) -> Observables:
    if len(by_level) == 1 or not reach:
        return by_level[0].observables
    plain, folded = by_level
    return pairwise(lambda once, twice: (1 + reach) * once - reach * twice, plain.observables, folded.observables)


def pairwise(function: Callable[[Floats, Floats], Floats], one: Observables, other: Observables) -> Observables:
    """Apply the function to each observable of two records."""
    return Observables.combine([one, other], lambda pair: function(*pair))


def in_quadrature(one: Observables, other: Observables) -> Observables:
    return pairwise(np.hypot, one, other)
