"""The size of the bias that mitigation leaves, estimated from the shots alone.

In the Heisenberg picture, a string P spreads backwards into many strings, and F(P) counts those that commute with O
against those that do not. Noise in mid-circuit damps the long ones most, so it shifts the odds between the two kinds.
That moves r(P) = F(P) / G(P) by about λ (1 - r²), where λ = -ln G(P) is the damping that the calibration shows. The
shift vanishes for a Clifford circuit, where r = ±1. Its sum over the sites is the scale of every bias here.

The constants are fitted to noisy simulations. The benchmarks that are named beside them check them on other seeds.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from opspread.base.arrays import Codes, Floats, Ints
from opspread.model.paulis import COMMUTATION
from opspread.model.results import Observables
from opspread.model.supports import extents
from opspread.shadows.alphabets import FLIPS
from opspread.shadows.noise.division import nonzero
from opspread.shadows.resampling import Grouped

# `benchmarks/mitigation.py narrow` checks these four, by how many means and bins lie within two bars of the truth.
_OF_A_MEAN = 0.05  # the bias of the mean length or mass, for each unit of Σ λ (1 - r²)
_OF_A_BIN = 2.2  # the bias of a probability p, over that of a mean and over √(p (1 - p) + _EMPTY_BIN)
_EMPTY_BIN = 0.03
_SECOND_ORDER = 0.15  # Of a damping λ that folding amplifies, this times λ² survives the extrapolation.

# `benchmarks/mitigation.py otoc` checks these two in the same way.
_OF_P_LEFT = 0.6  # The other bins have a margin, so that the verdict spares a sound device. It does not test p_left.
_OF_AN_OTOC = 0.11  # the bias of an OTOC r, for each unit of λ √(1 - r²)

# A letter rarer than this is left out of the local form's trial. `benchmarks/mitigation.py wide` checks those bars.
_RARE_LETTER = 0.02

# This is an assumption about devices, and not a fit. It counts where the random layers do not flip the readout evenly.
_READOUT_ASYMMETRY = 0.025

# These guards are policy. They keep a value that shot noise has thrown far out from ruling the bias.
_LARGEST_RATIO = 1.1
_SMALLEST_CALIBRATION = 1e-3
_LARGEST_BIAS_OF_A_BIN = 0.5


def bias_of_division(sets: list[Grouped], signed: Observables, imbalance: Floats, reach: float = 1.0) -> Observables:
    """The likely size of each estimate's bias, from the signal and the calibration, and their folded twins if any.

    `imbalance` tells for each active site how unevenly its readout was flipped, from 0 (evenly) to 1 (never).
    `reach` is the share of the way to no noise that any extrapolation went.
    """
    assert signed.density is not None
    assert signed.otoc is not None
    assert signed.p_left is not None
    active = sets[0].snapshots.active
    damping = _damping_left(sets, reach)
    asymmetry = _READOUT_ASYMMETRY * imbalance

    from_gates = bias_of_a_mean(sets, reach)
    from_readout = asymmetry @ signed.density[active].clip(0, 1)
    of_a_mean = np.hypot(from_gates, from_readout)

    of_otoc = np.zeros_like(signed.otoc)
    of_otoc[active] = _bias_of_otoc(signed.otoc[active].clip(-1, 1), damping, asymmetry)
    return Observables(
        length=of_a_mean,
        mass=of_a_mean,
        p_length=_bias_of_bins(signed.p_length, of_a_mean),
        p_mass=_bias_of_bins(signed.p_mass, of_a_mean),
        p_width=None if signed.p_width is None else _bias_of_bins(signed.p_width, of_a_mean),
        p_left=_OF_P_LEFT * _bias_of_bins(signed.p_left, of_a_mean),
        density=_bias_of_bins(signed.density, of_a_mean),
        otoc=of_otoc,
    )


def bias_of_a_mean(sets: list[Grouped], reach: float) -> float:
    """The likely bias of the mean length or mass, where the readout was flipped evenly."""
    ratios = _ratios(*sets[:2])[:, 1:].clip(-_LARGEST_RATIO, _LARGEST_RATIO)
    sensitivity = (1 - ratios**2).mean(axis=1)
    return _OF_A_MEAN * max(float(_damping_left(sets, reach) @ sensitivity), 0)


def _ratios(signal: Grouped, calibration: Grouped) -> Floats:
    """(active site, I X Y Z) values of r(P), for the strings P on single sites."""
    return signal.correlators / nonzero(calibration.correlators)


def damping_of(calibration: Grouped) -> Floats:
    """The damping λ of each active site."""
    surviving = calibration.correlators[:, 1:].mean(axis=1)
    return -np.log(surviving.clip(_SMALLEST_CALIBRATION))


def _damping_left(sets: list[Grouped], reach: float) -> Floats:
    """The damping of each active site that still biases the result, after any extrapolation."""
    plain, *folded = (damping_of(calibration) for calibration in sets[1::2])
    if not folded:
        return plain
    amplified = folded[0] - plain
    return np.abs(plain - reach * amplified) + reach * _SECOND_ORDER * amplified**2


def _bias_of_otoc(otoc: Floats, damping: Floats, asymmetry: Floats) -> Floats:
    """A site at the operator's front has few gates and little damping, but its strings cross the noisier sites."""
    on_the_way = np.sqrt(np.abs(damping * damping.max()))
    from_gates = _OF_AN_OTOC * on_the_way[:, None] * np.sqrt(1 - otoc**2)
    from_readout = asymmetry[:, None] * (1 - otoc)
    return np.hypot(from_gates, from_readout)


def _bias_of_bins(probabilities: Floats, of_a_mean: Floats) -> Floats:
    """A bin that is exactly empty is one that the circuit cannot fill, and has no bias."""
    p = np.minimum(np.abs(probabilities), 1)
    bias = _OF_A_BIN * of_a_mean * np.sqrt(p * (1 - p) + _EMPTY_BIN)
    can_be_filled = p > 0
    return np.minimum(bias, _LARGEST_BIAS_OF_A_BIN) * can_be_filled  # Unlike np.where, this keeps a NaN.


def bias_of_local_form(sets: list[Grouped], corrected: Callable[[list[Grouped]], Observables]) -> Observables:
    """What the shortcuts for a wide circuit get wrong, found by trying them on data with a known answer.

    That data is made of strings like the mitigated ones, times the errors that the calibration shots show.
    """
    sites = sets[0].snapshots.sites
    count = max(len(each.snapshots) for each in sets)
    strings = _strings_like(_ratios(sets[0], sets[1]), count)
    trial = []
    for calibration in sets[1::2]:
        errors = calibration.snapshots
        struck = replace(
            errors, paulis=errors.paulis ^ errors.reading_of(strings[: len(errors)])
        )  # Paulis multiply as XOR.
        trial += [replace(calibration, snapshots=struck), calibration]
    found = corrected(trial)
    true = _truth_of_trial(strings, sets[1], corrected)
    assert found.p_left is not None
    assert true.p_left is not None
    return Observables(
        p_length=np.abs(found.p_length - true.p_length),
        p_mass=with_neighbours(np.abs(found.p_mass - true.p_mass)),  # The strings are only like the true ones.
        p_left=np.abs(found.p_left - true.p_left),
        length=np.abs(found.length - true.length),
        mass=np.zeros(()),  # The mean mass, the density and the OTOC come from single sites, with no shortcut.
        density=np.zeros(sites),
        otoc=np.zeros((sites, 3)),
    )


def _truth_of_trial(
    strings: Codes, calibration: Grouped, corrected: Callable[[list[Grouped]], Observables]
) -> Observables:
    """What the trial should give. For an echo that includes the luck of its bases, which is no bias."""
    errors = calibration.snapshots
    if errors.alphabet is FLIPS:
        signal = replace(errors, paulis=errors.reading_of(strings[: len(errors)]))
        no_errors = replace(errors, paulis=np.zeros_like(errors.paulis))
        return corrected([replace(calibration, snapshots=each) for each in (signal, no_errors)])

    def histogram(values: Ints) -> Floats:
        return np.bincount(values, minlength=errors.sites + 1) / len(strings)

    true = extents(strings > 0, errors.active)
    return Observables(
        p_length=histogram(true.length),
        length=true.length.mean(),
        p_mass=histogram(true.mass),
        p_left=histogram(true.left),
    )


def _strings_like(ratios: Floats, count: int) -> Codes:
    """(string, active site) letters, drawn site by site with the chances that the mitigated ratios imply."""
    chances = ratios @ COMMUTATION / 4  # (site, letter)
    chances = np.where(chances > _RARE_LETTER, chances, 0)
    rng = np.random.default_rng(0)
    columns = [rng.choice(4, count, p=row / row.sum()).astype(np.uint8) for row in chances]
    return np.column_stack(columns)


def with_neighbours(bias: Floats) -> Floats:
    """The errors of a histogram, with each bin's at least half of those beside it."""
    padded = np.pad(bias, 1)
    beside = np.maximum(padded[2:], padded[:-2])
    return np.maximum(bias, beside / 2)
