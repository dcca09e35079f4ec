"""Mitigation: dividing out the noise that the calibration shows, and extrapolating what that leaves to no noise."""

from dataclasses import dataclass

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.model.results import Observables
from opspread.model.supports import extents
from opspread.shadows.alphabets import FLIPS, Alphabet
from opspread.shadows.clipping import clipped
from opspread.shadows.comparison import deviation_p_value
from opspread.shadows.estimates import Estimates, with_unseen
from opspread.shadows.letters import otoc_p_value, otoc_tolerance, tolerance_of_bars
from opspread.shadows.noise.corrections import Correction, InFull, Locally
from opspread.shadows.noise.extrapolation import Fit, Resampled, in_quadrature, pairwise
from opspread.shadows.resampling import Jackknife, has_enough_layers, require_enough_states
from opspread.shadows.snapshots import Shots

FULL_SITES = 10
"""Up to so many active sites every support is corrected; beyond, the local form takes over.

This is a policy of cost: the full form holds 4^sites numbers for each replicate.
"""
FULL_SITES_OF_AN_ECHO = 6
"""The same for an echo, whose full form holds 6^sites numbers."""

# The blocks of chains are set by policy, and not fitted: what pooling leaves is measured, and added to the bias.
_MOST_BLOCKS = 32
_BIAS_OVER_NOISE = 0.1  # The bias of a block's ratio may be this share of the shot noise of all.

# A time is too noisy if it passes any of these limits. `benchmarks/mitigation.py narrow` and `wide` check how many
# results they flag and how good the others are, and `benchmarks/mitigation.py limits` that a breakdown is flagged.
# The plain calibration falls this low at about 2.5 errors a shot.
# In the local form it also holds the errors beyond the window, which do less harm.
_SMALLEST_DIVISOR: dict[type, float] = {InFull: 0.08, Locally: 0.04}
_SMALLEST_DIVISOR_OF_AN_ECHO = 0.03
_LARGEST_BIAS = 0.2  # of the mean mass
_LARGEST_SHOT_NOISE = 0.25  # of a histogram, summed over its bins; the total variation is then about 0.1

# By policy the two means share half of the verdict's significance, and the bins the other half.
_SHARES_OF_THE_TEST = {"length": 0.35, "mass": 0.15, "p_length": 0.25, "p_mass": 0.25}


@dataclass(frozen=True)
class Mitigated:
    """The mitigated estimates of one time, and what the verdict needs to test them."""

    estimates: Estimates
    signed: Observables  # The verdict tests these. They are not clipped, so they may be negative.
    shot_noise: Observables  # the part of the error bars that is not systematic
    full: bool  # whether every support was corrected
    degrees_of_freedom: int
    shots: int  # An echo's count for less, as each informs only some of the Paulis.
    too_noisy: bool
    otoc_tolerance: Floats | None = None  # what the verdict judges the letters by

    def p_value(self, reference: Observables) -> float:
        """The chance that true data is this far from the reference in some mean or bin, with the bias allowed for."""
        shares = dict(_SHARES_OF_THE_TEST)
        if not self.full:
            del shares["p_mass"]  # The unfolded P(m) is too rough to judge by.
        return min(1.0, *(self._p_value_of(name, reference) / share for name, share in shares.items()))

    def letters_p_value(self, otoc: Floats, lost_weight: float = 0.0, shift: float = 0.0) -> float | None:
        """The same for the reference's (site, X Y Z) `otoc`, or None if the shots show no letters."""
        if self.signed.otoc is None or self.otoc_tolerance is None:
            return None
        least = np.sqrt((1 - otoc**2).clip(0) / self.shots)  # Rare letters that chance kept out leave no spread.
        return otoc_p_value(self.signed.otoc, np.maximum(self.otoc_tolerance, least), otoc, lost_weight, shift)

    def _p_value_of(self, name: str, reference: Observables) -> float:
        signed = np.atleast_1d(getattr(self.signed, name))
        expected = np.atleast_1d(getattr(reference, name))
        tested = (np.abs(signed) > 1e-12) | (expected > 1e-12)
        if not tested.any():
            return 1.0
        least_error = np.full(len(expected), 1 / self.shots)
        if name in ("p_length", "p_mass"):  # Resampling gives an empty bin no error, but shots could have filled it.
            least_error += np.sqrt(expected / self.shots)
        error = np.maximum(getattr(self.estimates.error, name), least_error)
        # Only the shot noise is estimated from the groups, so only its share is uncertain (Welch's rule).
        shot_noise = np.maximum(getattr(self.shot_noise, name), error / 10)
        freedom = self.degrees_of_freedom * (error / shot_noise) ** 4
        deviations = (signed - expected) / error
        return deviation_p_value(deviations[tested], freedom[tested])


def mitigate(shots: Shots, imbalance: Floats | None = None) -> Mitigated:
    """Divide the signal by its calibration, and extrapolate to no noise if there are folded shots.

    For `imbalance`, see `bias_of_division`. By default the readout is taken to have been flipped evenly.
    """
    signal = shots.signal
    if imbalance is None:
        imbalance = np.zeros(len(signal.active))
    pooled = resample(shots)
    form, jackknife = pooled.form, pooled.jackknife

    signed, shot_noise, bias = _fit_chains(shots, pooled, imbalance)
    usual_bias = bias.otoc
    assert usual_bias is not None
    has_whole_groups = jackknife.sets[0].weight is not None or has_enough_layers(signal)
    if not has_whole_groups:
        bias = in_quadrature(bias, _spread_of_few_layers(form, shots, shot_noise))
    shot_noise = with_unseen(shot_noise, signal)

    estimates = clipped(signed, in_quadrature(shot_noise, bias), bias, by_bars=signal.alphabet is FLIPS)
    if signal.chains > 1:
        between_chains = pooled.spread_between_chains()
        estimates = estimates.with_ensemble_errors(between_chains.length, between_chains.mass)
    if signal.alphabet is FLIPS:
        assert shot_noise.otoc is not None
        tolerance = tolerance_of_bars(shot_noise.otoc, usual_bias, jackknife)
    else:
        tolerance = otoc_tolerance(jackknife.sets, usual_bias)
    return Mitigated(
        estimates=estimates,
        signed=signed,
        shot_noise=shot_noise,
        full=form is InFull,
        degrees_of_freedom=jackknife.degrees_of_freedom,
        shots=max(jackknife.sets[0].whole // signal.alphabet.dilution, 1),
        too_noisy=not _is_usable(pooled, shot_noise, bias),
        otoc_tolerance=tolerance,
    )


def form_for(alphabet: Alphabet, width: int) -> type[Correction]:
    """How a circuit with so many active sites is corrected."""
    is_narrow = width <= (FULL_SITES_OF_AN_ECHO if alphabet is FLIPS else FULL_SITES)
    return InFull if is_narrow else Locally


def chooses_its_reach(alphabet: Alphabet, *, has_copies: bool) -> bool:
    """The Bell protocol on one copy always extrapolates all the way, which keeps the results of its stored shots."""
    return alphabet is FLIPS or has_copies


def resample(shots: Shots) -> Resampled:
    """All the shots of one time, corrected together in the form that their width allows."""
    signal = shots.signal
    form = form_for(signal.alphabet, len(signal.active))
    jackknife = Jackknife.of(shots.present())
    if signal.alphabet is FLIPS:
        require_enough_states(jackknife)
    if chooses_its_reach(signal.alphabet, has_copies=signal.copy_of_layer is not None):
        return Resampled.with_best_reach(form, jackknife)
    return Resampled(form, jackknife)


def _is_usable(pooled: Resampled, shot_noise: Observables, bias: Observables) -> bool:
    histograms = [shot_noise.p_length]
    alphabet = pooled.jackknife.sets[0].snapshots.alphabet
    if has_sharp_masses(pooled.form, alphabet):
        histograms.append(shot_noise.p_mass)
    is_within_limits = keeps_limits(pooled.form, alphabet, pooled.plain_divisors.min(), float(bias.mass), histograms)
    return is_within_limits and pooled.divisors_are_known


def has_sharp_masses(form: type[Correction], alphabet: Alphabet) -> bool:
    """Whether P(m) counts towards the limits. An unfolded one, and that of an echo, are rough at any noise."""
    return form is InFull and alphabet is not FLIPS


def keeps_limits(
    form: type[Correction], alphabet: Alphabet, divisor: float, bias: float, histograms: list[Floats]
) -> bool:
    """Whether the smallest plain divisor, the bias of a mean and the shot noise of the bins will do. NaN will not."""
    signal_survives = divisor >= (_SMALLEST_DIVISOR_OF_AN_ECHO if alphabet is FLIPS else _SMALLEST_DIVISOR[form])
    histograms_are_sharp = all(errors.sum() <= _LARGEST_SHOT_NOISE for errors in histograms)
    return bool(signal_survives and bias <= _LARGEST_BIAS and histograms_are_sharp)


def _fit_chains(shots: Shots, pooled: Resampled, imbalance: Floats) -> Fit:
    """The mean over the chains, from as many blocks of chains as the shots allow. Each block is divided apart.

    Pooling weighs each chain with its calibration, which is a bias if the chains differ both in that and in their
    answer. But a block with N shots and a divisor g has a bias of about 1 / (N g²), which limits their number.
    """
    sets = pooled.jackknife.sets
    are_in_bunches = not np.isin(np.flatnonzero(shots.signal.shots_by_chain), sets[0].chain).all()
    if are_in_bunches:  # The chains of a bunch share their balanced states, and cannot be parted.
        return pooled.fit(imbalance)
    fewest_shots = min(each.whole for each in sets)
    affordable = min(_MOST_BLOCKS, _BIAS_OVER_NOISE * pooled.divisors.min() * np.sqrt(fewest_shots))
    # Two blocks are tried even where they are too noisy to use, since they show what pooling does.
    can_use_blocks = affordable >= 2
    blocks = _blocks(shots, int(affordable) if can_use_blocks else 2)
    if len(blocks) == 1:
        return pooled.fit(imbalance)

    by_block = _fit_by_block(pooled, blocks, imbalance)
    if not can_use_blocks:
        fit = pooled.fit(imbalance)
        share_left = 1.0
    elif all(len(block) == 1 for block in blocks):
        return by_block
    else:
        fit = by_block
        share_left = 1 / len(blocks)
    # Pooling all chains moves the estimate by so much. About a block's share of that is left within the blocks.
    pooling = pairwise(lambda apart, together: share_left * np.abs(apart - together), by_block.signed, pooled.signed)
    return fit._replace(bias=in_quadrature(fit.bias, pooling))


def _blocks(shots: Shots, count: int) -> list[Ints]:
    """Up to `count` blocks of chains with similar signals, whose shots are pooled before dividing."""
    signal = shots.signal
    chains = np.flatnonzero(signal.shots_by_chain)
    all_are_calibrated = all(each.shots_by_chain[chains].all() for each in shots.present())
    if len(chains) == 1 or not all_are_calibrated:
        return [chains]
    strings = extents(signal.occupied, signal.active)
    total_sizes = np.bincount(signal.chain, strings.length + strings.mass)
    mean_sizes = total_sizes[chains] / signal.shots_by_chain[chains]
    by_size = chains[np.argsort(mean_sizes, kind="stable")]
    return np.array_split(by_size, min(count, len(chains)))


def _fit_by_block(pooled: Resampled, blocks: list[Ints], imbalance: Floats) -> Fit:
    """The mean over the blocks. Their shot noise is independent, and their biases are taken to add up."""
    fits = [Resampled(pooled.form, pooled.jackknife.of_chains(block), pooled.reach).fit(imbalance) for block in blocks]
    sizes = np.array([len(block) for block in blocks])
    shares = sizes / sizes.sum()

    def mean(values: list[Floats]) -> Floats:
        return np.tensordot(shares, values, 1)

    def error_of_mean(errors: list[Floats]) -> Floats:
        return np.sqrt(np.tensordot(shares**2, np.square(errors), 1))

    return Fit(
        signed=Observables.combine([fit.signed for fit in fits], mean),
        shot_noise=Observables.combine([fit.shot_noise for fit in fits], error_of_mean),
        bias=Observables.combine([fit.bias for fit in fits], mean),
    )


def _spread_of_few_layers(form: type[Correction], shots: Shots, shot_noise: Observables) -> Observables:
    """What the layers differ by beyond the shot noise, which pieces of layers do not show. NaN counts as nothing."""
    whole_layers = Resampled(form, Jackknife.by_layer(shots.present(), whole=True))

    def excess(total: Floats, known: Floats) -> Floats:
        return np.sqrt(np.fmax(total**2 - known**2, 0))

    return pairwise(excess, whole_layers.shot_noise, shot_noise)
