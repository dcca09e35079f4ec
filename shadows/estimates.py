"""Plain estimates from snapshots, each with its standard error."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from opspread.base.arrays import Codes, Floats, Ints
from opspread.model.paulis import COMMUTATION, I, X, Y, label
from opspread.model.results import Observables, Record, mean_of, named_as
from opspread.model.supports import extents
from opspread.model.variables import ERROR, SYSTEMATIC, TOP_STRINGS
from opspread.shadows.alphabets import FLIPS
from opspread.shadows.resampling import Jackknife, has_enough_layers, spread
from opspread.shadows.snapshots import Snapshots

_UNSEEN_SHOTS = 2  # See `with_unseen`. `benchmarks/mitigation.py otoc` checks the bars that hold them.


@dataclass(frozen=True, kw_only=True)
class TopStrings(Record):
    """The most frequent Pauli strings, with their shares of the shots."""

    top_strings: NDArray[np.str_]
    top_probability: Floats
    top_probability_error: Floats


@dataclass(frozen=True, kw_only=True)
class Estimates(Record):
    """Observables with their error bars. Whatever the shots cannot give is None."""

    value: Observables
    error: Observables = field(metadata=named_as(ERROR))
    systematic: Observables | None = field(default=None, metadata=named_as(SYSTEMATIC))
    length_ensemble_error: Floats | None = None
    mass_ensemble_error: Floats | None = None
    strings: TopStrings | None = None

    def with_ensemble_errors(self, length: Floats, mass: Floats) -> Self:
        """From the standard errors over the chains, which hold the shot noise but not the bias."""
        if self.systematic is not None:
            length = np.hypot(length, self.systematic.length)
            mass = np.hypot(mass, self.systematic.mass)
        return replace(
            self,
            length_ensemble_error=np.maximum(length, self.error.length),
            mass_ensemble_error=np.maximum(mass, self.error.mass),
        )


class _Mean(NamedTuple):
    value: Floats
    error: Floats


class _Averager:
    """Takes means over the shots, in which every chain has the same weight.

    Without noise the shots of a chain are all alike. With it they vary by layer, and errors come from that spread.
    """

    def __init__(self, snapshots: Snapshots, *, noisy: bool) -> None:
        self._replicates = None
        if noisy and has_enough_layers(snapshots):
            self._jackknife = Jackknife.by_layer([snapshots])
            self._replicates = self._jackknife.within_chains()
        else:
            self._jackknife = Jackknife.by_chain(snapshots)
        [self.shots] = self._jackknife.sets

    def mean(self, sums: Floats, squares: Floats | None = None) -> _Mean:
        """From (group, value) sums over shots, and those of the squares unless every value is 0 or 1."""
        [value] = self.shots.mean(sums, self._jackknife.as_measured())
        if self._replicates is not None:
            return _Mean(value, spread(self.shots.mean(sums, self._replicates), value))
        if squares is None:
            squares = sums
        sizes = self.shots.sizes[:, None]
        variances = (squares / sizes - (sums / sizes) ** 2).clip(0)  # of one shot, in each chain
        degrees_of_freedom = np.where(sizes > 1, sizes - 1, np.nan)
        error = np.sqrt((variances / degrees_of_freedom).sum(axis=0)) / len(sizes)
        return _Mean(value, error)

    def moment(self, counts: Floats) -> _Mean:
        """The mean of a (group, bin) histogram over 0, 1, 2, ..."""
        numbers = np.arange(counts.shape[1], dtype=float)[:, None]
        [value], [error] = self.mean(counts @ numbers, counts @ numbers**2)
        return _Mean(value, error)

    def spread_between_chains(self, counts: Floats, moment: Floats) -> Floats:
        """The standard error of such a mean, with the choice of chains included."""
        histograms = self.shots.mean(counts, self._jackknife.between_chains())
        return spread(mean_of(histograms), moment)


def estimate(snapshots: Snapshots, *, noisy: bool = False) -> Estimates:
    """Every observable that the shots give, averaged over the chains. If `noisy`, the layers may differ."""
    averager = _Averager(snapshots, noisy=noisy)
    shots, sites = averager.shots, snapshots.sites
    groups = len(shots.sizes)
    strings = extents(snapshots.occupied, snapshots.active)
    lengths = shots.table(strings.length, sites + 1)
    masses = shots.table(strings.mass, sites + 1)
    letters = np.zeros((groups, sites, 3))  # (group, site, X Y Z) numbers of shots
    letters[:, snapshots.active] = shots.letter_counts.reshape(groups, -1, 4)[..., 1:]
    fingerprints = _fingerprints(snapshots.paulis)
    means = {
        "p_length": averager.mean(lengths),
        "p_mass": averager.mean(masses),
        "length": averager.moment(lengths),
        "mass": averager.moment(masses),
        "p_width": averager.mean(shots.table(strings.width, sites)),
        "p_left": averager.mean(shots.table(strings.left, sites + 1)),
        "density": averager.mean(letters.sum(axis=2)),
        "otoc": _mean_otoc(averager, letters),
        "magic": _mean_magic(fingerprints, snapshots),
    }
    value = Observables(**{name: mean.value for name, mean in means.items()})
    error = Observables(**{name: mean.error for name, mean in means.items()})
    estimates = Estimates(
        value=value, error=with_unseen(error, snapshots), strings=_top_strings(snapshots, fingerprints)
    )
    if snapshots.chains == 1:
        return estimates
    return estimates.with_ensemble_errors(
        length=averager.spread_between_chains(lengths, value.length),
        mass=averager.spread_between_chains(masses, value.mass),
    )


def _mean_otoc(averager: _Averager, letters: Floats) -> _Mean:
    """A shot gives the OTOC of P the value -1 if its letter anticommutes with P, and otherwise +1."""
    anticommuting = letters @ (COMMUTATION[1:, 1:] < 0)  # (group, site, X Y Z) numbers of shots
    share = averager.mean(anticommuting.reshape(len(letters), -1))
    return _Mean(1 - 2 * share.value.reshape(-1, 3), 2 * share.error.reshape(-1, 3))


def with_unseen(error: Observables, snapshots: Snapshots) -> Observables:
    """Widen the error bars of the OTOC and of p_left by the strings that chance may have kept out of the shots.

    Ahead of the front few shots or none hold a letter, and their spread would claim that an OTOC of 1 is exact.
    Counting two more such shots in the variance keeps the truth within two bars about 95% of the time.
    A site that the circuit leaves out holds the identity for certain, and gains nothing.
    """
    assert error.otoc is not None
    assert error.p_left is not None
    unseen = np.zeros(snapshots.sites + 1)  # for the identity, and then for each site
    possible = [0, *(site + 1 for site in snapshots.active)]
    unseen[possible] = np.sqrt(_UNSEEN_SHOTS) * snapshots.alphabet.dilution / len(snapshots)
    error = replace(error, otoc=np.hypot(error.otoc, 2 * unseen[1:, None]), p_left=np.hypot(error.p_left, unseen))
    if snapshots.alphabet is not FLIPS or len(snapshots.active) == 1:
        return error
    # An echo sees a letter only in some of its states, so rare flips leave all of its bars too small.
    assert error.density is not None
    masses = np.arange(snapshots.sites + 1)
    is_possible_mass = (masses >= 1) & (masses <= len(snapshots.active))
    return replace(
        error,
        length=np.hypot(error.length, unseen[0]),
        mass=np.hypot(error.mass, unseen[0]),
        p_length=np.hypot(error.p_length, np.r_[0, unseen[1:]]),
        p_mass=np.hypot(error.p_mass, unseen[0] * is_possible_mass),
        density=np.hypot(error.density, unseen[1:]),
    )


def _top_strings(snapshots: Snapshots, fingerprints: Ints) -> TopStrings:
    _, examples, index = np.unique(fingerprints, return_index=True, return_inverse=True)
    by_chain = snapshots.shots_by_chain
    weights = 1 / by_chain[snapshots.chain] / np.count_nonzero(by_chain)
    found = np.bincount(index, weights).clip(max=1).round(12)
    top = np.argsort(-found, kind="stable")[:TOP_STRINGS]
    labels = [_label_of(row, snapshots.active) for row in snapshots.paulis[examples[top]]]
    labels += [""] * (TOP_STRINGS - len(top))
    shares = np.zeros(TOP_STRINGS)
    shares[: len(top)] = found[top]
    return TopStrings(
        top_strings=np.array(labels),
        top_probability=shares,
        top_probability_error=np.sqrt(shares * (1 - shares) * (weights @ weights)),
    )


def _label_of(row: Codes, active: list[int]) -> str:
    return label(tuple((site, pauli) for site, pauli in zip(active, row.tolist(), strict=True) if pauli != I))


def _mean_magic(fingerprints: Ints, snapshots: Snapshots) -> _Mean:
    """The mean of the chains' own values."""
    order = np.argsort(snapshots.chain, kind="stable")
    by_chain = np.split(fingerprints[order], np.cumsum(snapshots.shots_by_chain))
    magics = []
    for of_one_chain in by_chain:
        if len(of_one_chain):
            _, counts = np.unique(of_one_chain, return_counts=True)
            magics.append(_magic(counts))
    values, errors = np.array(magics).T
    return _Mean(values.mean(), np.sqrt(errors @ errors) / len(errors))


def _magic(counts: Ints) -> _Mean:
    """The magic, from how often two shots give the same string."""
    shots = int(counts.sum())
    if shots < 3 or counts.max() == 1:  # No two shots coincide, so the magic is beyond about 2 ln(shots).
        return _Mean(np.array(np.nan), np.array(np.nan))
    pairs = counts * (counts - 1.0) / (shots * (shots - 1.0))
    two = pairs.sum()  # unbiased for Σ Π²
    three = pairs @ (counts - 2) / (shots - 2)  # unbiased for Σ Π³
    variance = (4 * (shots - 2) * max(three - two**2, 0) + 2 * max(two - two**2, 0)) / (shots * (shots - 1.0))
    return _Mean(0.0 - np.log(two), np.sqrt(variance) / two)


def _fingerprints(paulis: Codes) -> Ints:
    """A 64-bit hash of each row; among 10^6 different rows two share one with a chance of 3e-8."""
    shots, sites = paulis.shape
    padded = np.zeros((shots, 8 * math.ceil(sites / 8)), np.uint8)  # to whole words of eight bytes
    padded[:, :sites] = paulis
    hashes = np.zeros(shots, np.uint64)
    for word in padded.view(np.uint64).T:
        hashes ^= word
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # the mixer of SplitMix64
            hashes *= np.uint64(factor)
            hashes ^= hashes >> np.uint64(31)
    return hashes.view(np.int64)


def parity_violation(snapshots: Snapshots) -> float:
    """The share of strings with an odd number of X and Y, which conservation of total Z forbids."""
    flipped = (snapshots.paulis == X) | (snapshots.paulis == Y)
    return float((np.count_nonzero(flipped, axis=1) % 2).mean())
