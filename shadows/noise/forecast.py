"""The error bar that a noisy run will have, for any number of shots of each kind of circuit.

To first order in the shot noise, a mitigated estimate is a sum of one term for each shot. So each kind of circuit adds
the variance of its term, over its number of shots. Those variances, and the bias, are taken from made-up shots with as
many errors as the device reports.

The kinds come in the order of the fields of `Shots`. A level is the plain circuit, or the folded one.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from opspread.base.arrays import Bools, Codes, Floats, Ints
from opspread.model.paulis import I
from opspread.shadows.alphabets import FLIPS, Alphabet
from opspread.shadows.noise.bias import bias_of_a_mean
from opspread.shadows.noise.copies import shares_of_copies
from opspread.shadows.noise.corrections import WINDOW, Correction, InFull
from opspread.shadows.noise.division import string_indices
from opspread.shadows.noise.extrapolation import LEAST_SIGNAL_TO_NOISE, REACHES, bias_of_shortcuts
from opspread.shadows.noise.mitigation import chooses_its_reach, form_for, has_sharp_masses, keeps_limits
from opspread.shadows.resampling import Grouped
from opspread.shadows.snapshots import Snapshots

_MADE_UP_SHOTS = 20_000  # A policy of cost. They fix a variance to a few percent.
_MOST_ERRORS = 20  # This bounds the cost. Far fewer errors a shot already leave no signal.

# `benchmarks/budget.py forecast` checks these three, by holding the forecast against the error bars of rehearsals.
_SPREAD = 0.5  # An error in mid-circuit grows by about this share of what the operator grows by.
_OF_THE_STATES = 0.3  # the least share of an ideal echo's variance that lies between random states
_REPEATS_OF_BASES = 3  # A balanced set repeats its bases with other signs, so their part falls so much more slowly.

# The values are the mean length, the mean mass, the bins of P(l) and, where the limits on the noise count it, of P(m).
_LENGTH, _MEANS, _BINS = 0, slice(0, 2), slice(2, None)
_SIGNS = np.array([1, -1 / 3])  # the mean sign of a Pauli, against an identity and against any other letter


class Errors(NamedTuple):
    """The expected numbers of errors in one shot."""

    in_evolution: float
    in_readout: float


class Expected(NamedTuple):
    """What the mitigated result of one time will be like."""

    error: float  # of the mean length, with the bias
    systematic: float
    too_noisy: bool


@dataclass(frozen=True)
class Outlook:
    """What the error bar of one time depends on, besides the shots. One execution gives a shot on every copy."""

    form: type[Correction]
    alphabet: Alphabet
    histograms: int  # among the values
    variances: Floats  # (kind, value) for one execution
    between_states: Floats  # (value) for one random state of an echo
    divisors: Floats  # (level, divisor)
    divisor_variances: Floats  # likewise, for one execution
    reaches: Floats  # those that the analysis may choose
    biases: Floats  # of the two means, at each reach
    shortcuts: Floats  # the further bias of the length on a wide circuit, likewise

    @classmethod
    def of(
        cls, strings: Codes, start: Codes, active: list[int], errors: list[list[Errors]], alphabet: Alphabet
    ) -> Self:
        """From (draw, active site) strings of the ideal O(t) and of O, and the errors of each (copy, level)."""
        rng = np.random.default_rng(0)
        form = form_for(alphabet, len(active))
        growth = _SPREAD * max(_mean_mass(strings) - _mean_mass(start), 0)
        ideal = _as_shots(strings[rng.integers(len(strings), size=_MADE_UP_SHOTS)], active, alphabet, rng)
        typical, copies = _pool_copies(np.array(errors), ideal, growth, rng)
        levels = [_Level(ideal, _struck(each, len(active), growth, rng), form, rng) for each in typical]

        variances = np.array([level.variances for level in levels])  # (level, signal or calibration, value)
        between_states = np.zeros(variances.shape[2])
        if alphabet is FLIPS:
            noiseless = _Level(ideal, np.zeros(ideal.strings.shape, bool), form, rng)
            by_any_state, by_the_bases = _OF_THE_STATES * noiseless.variances[0], _variance_by_bases(noiseless)
            variances[:, 0] = (variances[:, 0] - np.maximum(by_any_state, by_the_bases)).clip(0)
            between_states = np.maximum(by_any_state, _REPEATS_OF_BASES * by_the_bases)

        reaches = np.zeros(1)
        if len(levels) > 1:
            reaches = REACHES if chooses_its_reach(alphabet, has_copies=len(errors) > 1) else np.ones(1)
        sets = [each for level in levels for each in level.sets]
        return cls(
            form=form,
            alphabet=alphabet,
            histograms=2 if has_sharp_masses(form, alphabet) else 1,
            variances=np.concatenate(variances / copies[:, None, None]),
            between_states=between_states,
            divisors=np.array([level.divisors for level in levels]),
            divisor_variances=np.array([level.divisor_variances for level in levels]) / copies[:, None],
            reaches=reaches,
            biases=np.array([bias_of_a_mean(sets, reach) for reach in reaches]),
            shortcuts=np.zeros_like(reaches) if form is InFull else _shortcuts(sets, reaches),
        )

    def expected(self, shots: Floats, states: float) -> Expected:
        """With so many executions of each kind, and with layers that are as good as so many random states."""
        variances = self._weights() ** 2 @ (self.variances / shots[:, None]) + self.between_states / states
        divisor_errors = np.sqrt(self.divisor_variances / shots[1::2, None])
        are_known = self.divisors >= LEAST_SIGNAL_TO_NOISE * divisor_errors
        best = np.argmin(variances[:, _MEANS].sum(axis=1) + 2 * self.biases**2) if are_known.all() else 0
        in_use = slice(None if self.reaches[best] else 1)
        shot_noise, bias = np.sqrt(variances[best]), float(self.biases[best])
        histograms = list(shot_noise[_BINS].reshape(self.histograms, -1))
        is_usable = keeps_limits(self.form, self.alphabet, self.divisors[0].min(), bias, histograms)
        systematic = float(np.hypot(bias, self.shortcuts[best]))
        return Expected(
            error=float(np.hypot(shot_noise[_LENGTH], systematic)),
            systematic=systematic,
            too_noisy=not (is_usable and are_known[in_use].all()),
        )

    def best_shots(self, seconds: float, prices: Floats, fewest: int, states: float) -> Floats:
        """The executions of each kind that give the least error bar, if one of each takes `prices` seconds."""
        deviations = self._weights() * np.sqrt(self.variances[:, _LENGTH]) + 1e-12  # (reach, kind)
        totals = deviations @ np.sqrt(prices)
        shots = (seconds / totals[:, None] * deviations / np.sqrt(prices)).clip(fewest)
        best = np.argmin(totals**2 / seconds + self.biases**2)
        # Folded shots are wasted if their calibration drowns, so the least reach is tried too.
        return min(shots[best], shots[0], key=lambda each: self.expected(each, states).error)

    def _weights(self) -> Floats:
        """The (reach, kind) sizes of the factors with which the kinds enter the extrapolation."""
        by_level = np.column_stack([1 + self.reaches, self.reaches])
        return np.repeat(by_level, 2, axis=1)[:, : len(self.variances)]


def _shortcuts(sets: list[Grouped], reaches: Floats) -> Floats:
    """Each trial takes as long as a mitigation, so the reaches between the first and the last are interpolated."""
    ends = np.unique(reaches[[0, -1]])
    return np.interp(reaches, ends, [bias_of_shortcuts(sets, reach).length for reach in ends])


def _variance_by_bases(noiseless: "_Level") -> Floats:
    """The variance that two shots of an echo in the same bases share. That is all of it if O(t) is one string."""
    terms = noiseless.terms[0] - noiseless.terms[0].mean(axis=0)
    return (terms[0::2] * terms[1::2]).mean(axis=0)


class _Ideal(NamedTuple):
    """The string that each made-up shot meets, and the same shots before anything is read."""

    strings: Codes
    blank: Snapshots

    def read(self, strings: Codes) -> Snapshots:
        return replace(self.blank, paulis=self.blank.reading_of(strings))


def _as_shots(strings: Codes, active: list[int], alphabet: Alphabet, rng: np.random.Generator) -> _Ideal:
    """They go in pairs that share a layer."""
    bases = rng.integers(1, 4, strings[::2].shape, np.uint8) if alphabet is FLIPS else None
    layers = np.arange(len(strings)) // 2
    return _Ideal(strings, Snapshots(np.zeros_like(strings), layers, active, sites=active[-1] + 1, bases=bases))


def _mean_mass(strings: Codes) -> float:
    return float(np.count_nonzero(strings, axis=1).mean())


def _struck(errors: Errors, sites: int, growth: float, rng: np.random.Generator) -> Bools:
    """The (shot, site) letters that errors make random.

    Each error in the evolution strikes one bond and, on average, `growth` sites to either side.
    """
    site = np.arange(sites)
    chance_in_readout = -np.expm1(-errors.in_readout / sites / 0.75)  # One random letter in four is the right one.
    struck = rng.random((_MADE_UP_SHOTS, sites)) < chance_in_readout
    counts = rng.poisson(min(errors.in_evolution, _MOST_ERRORS), _MADE_UP_SHOTS)
    for turn in range(counts.max()):
        rows = np.flatnonzero(counts > turn)
        bond = rng.integers(max(sites - 1, 1), size=(len(rows), 1))
        left, right = rng.poisson(growth, (2, len(rows), 1))
        struck[rows] |= (site >= bond - left) & (site <= bond + 1 + right)
    return struck


def _pool_copies(errors: Floats, ideal: _Ideal, growth: float, rng: np.random.Generator) -> tuple[list[Errors], Floats]:
    """For each level of the (copy, level, part) errors: those of a typical copy, and how many such all are worth."""
    totals = errors.sum(axis=2)  # (copy, level)
    struck = _struck(Errors(*errors[:, 0].mean(axis=0)), len(ideal.blank.active), growth, rng)
    left_alone = 0.5 if ideal.blank.alphabet is FLIPS else 0.25  # the share of the measured strings that spare a site
    by_chance = left_alone ** struck.shape[1]
    survival = (np.mean(left_alone ** struck.sum(axis=1)) - by_chance) / (1 - by_chance)
    damping = -np.log(max(survival, 1 / _MADE_UP_SHOTS)) / max(totals[:, 0].mean(), 1e-12)  # by one error
    shares = shares_of_copies(*np.exp(-damping * totals.T))
    typical = np.tensordot(shares, errors, 1)
    worth = 1 / (shares**2 @ np.exp(2 * damping * (totals - typical.sum(axis=1))))
    return [Errors(*level) for level in typical], worth


class _Level:
    """Made-up shots of a signal and its calibration, and the variances of their terms."""

    def __init__(self, ideal: _Ideal, struck: Bools, form: type[Correction], rng: np.random.Generator) -> None:
        errors = np.where(struck, rng.integers(4, size=struck.shape, dtype=np.uint8), I).astype(np.uint8)
        signal, calibration = ideal.read(ideal.strings ^ errors), ideal.read(errors)  # Paulis multiply as XOR.
        one_group = np.zeros(len(struck), np.int64)
        self.sets = [Grouped(each, one_group, one_group[:1], len(each)) for each in (signal, calibration)]

        self._struck = struck
        self._occupied = ideal.strings != I
        self._readings = [signal.occupied, calibration.occupied]
        self._signs = np.array([1, -1]) if signal.alphabet is FLIPS else _SIGNS  # of a site that reads 0 or not
        self._site_divisors = (1 - struck.mean(axis=0)).clip(1 / len(struck))

        sites = len(signal.active)
        window = sites if form is InFull else WINDOW
        tails = [self._tail(slice(first, min(first + window, sites))) for first in range(sites)]
        identity_from = np.dstack([tail.terms for tail in tails])  # (signal or calibration, shot, first site)
        if signal.alphabet is FLIPS:
            identity_from[:, :, 0] = 0  # The O of an echo is traceless.
        length = identity_from @ np.diff([-1, *signal.active])
        p_length = np.diff(identity_from, prepend=0, append=0)
        values = [length, self._mass_terms(), p_length]
        if has_sharp_masses(form, signal.alphabet):
            values.append(self._tail(slice(0, sites), most_mass=sites).terms)
        self.terms = np.dstack(values)  # (signal or calibration, shot, value)
        self.variances = self.terms.var(axis=1)
        self.divisors = np.array([tail.divisor for tail in tails])
        self.divisor_variances = np.array([tail.divisor_variance for tail in tails])

    def _mass_terms(self) -> Floats:
        signal, calibration = (self._signs[each.astype(int)] / self._site_divisors for each in self._readings)
        ratios = _SIGNS[self._occupied.astype(int)].mean(axis=0)
        return 3 / 4 * np.array([signal.sum(axis=1), calibration @ ratios])

    def _tail(self, window: slice, most_mass: int = 0) -> "_Tail":
        """For the chance of each mass in the window, with the identity beyond it, as `Locally` finds that of 0.

        Each chance is a sum of the ratios F(A) / G(A), over the supports A in the window.
        """
        sites = window.stop - window.start
        beyond = slice(window.stop, None)

        def on_each_site(matrix: Floats | list[list[float]]) -> Floats:
            return reduce(np.kron, [np.array(matrix)] * sites)

        def pattern(marked: Bools) -> Ints:
            return string_indices(marked[:, window].view(np.uint8), 2)

        def mean_by_pattern(marked: Bools, weights: Floats | Bools) -> Floats:
            return np.bincount(pattern(marked), weights, 2**sites) / len(marked)

        def discount(signs: Floats) -> Floats:
            inverse = 3 / self._site_divisors[beyond]
            return np.prod((1 + inverse * signs) / (1 + inverse), axis=1)

        # The matrices have a row for a site outside or inside A, and a column for one that is not marked or marked.
        damage = mean_by_pattern(self._struck, discount(np.where(self._struck[:, beyond], 0.0, 1.0)))
        divisors = (on_each_site([[1, 1], [1, 0]]) @ damage).clip(1 / len(self._struck))
        ends_here = mean_by_pattern(self._occupied, ~self._occupied[:, beyond].any(axis=1))
        ratios = on_each_site(np.array([[1, 1], _SIGNS])) @ ends_here
        signs = on_each_site(np.array([[1, 1], self._signs]))
        has_mass = np.arange(most_mass + 1)[:, None] == np.bitwise_count(np.arange(2**sites))  # (mass, support)
        weights = has_mass @ on_each_site(np.linalg.inv(np.array([[1, 1], _SIGNS]))) / divisors

        patterns = [pattern(each) for each in self._readings]
        discounts = [discount(self._signs[each[:, beyond].astype(int)]) for each in self._readings]
        signal = (weights @ signs).T[patterns[0]] * discounts[0][:, None]
        calibration = (weights * ratios @ signs).T[patterns[1]] * discounts[1][:, None]
        whole_window = signs[-1][patterns[1]] * discounts[1]
        return _Tail(np.array([signal, calibration]), divisors[-1], float(whole_window.var()))


class _Tail(NamedTuple):
    terms: Floats  # (signal or calibration, shot, mass)
    divisor: float  # the G of the whole window, which is the smallest
    divisor_variance: float
