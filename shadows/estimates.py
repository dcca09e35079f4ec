"""Plain estimates from snapshots, each with its standard error."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opspread.base.arrays import Bools, Codes, Floats, Ints
from opspread.model.paulis import X, Y, label
from opspread.model.results import Observables, Record, named_as
from opspread.model.supports import extents
from opspread.model.variables import ERROR
from opspread.shadows.snapshots import Snapshots

TOP_STRINGS = 10
ENOUGH_LAYERS = 16
"""With fewer layers than this, their spread is too poorly known to give an error bar."""


@dataclass(frozen=True, kw_only=True)
class TopStrings(Record):
    top_strings: NDArray[np.str_]
    top_probability: Floats
    top_probability_error: Floats


@dataclass(frozen=True, kw_only=True)
class Estimates(Record):
    value: Observables
    error: Observables = field(metadata=named_as(ERROR))
    strings: TopStrings | None = None


class _Mean(NamedTuple):
    value: Floats
    error: Floats


def estimate(snapshots: Snapshots, *, noisy: bool = False) -> Estimates:
    """Without noise all shots are alike. With it they vary by layer, and errors come from the layers' spread."""
    shots, sites = len(snapshots), snapshots.sites
    layers = np.unique(snapshots.layers, return_inverse=True)[1]
    by_layer = noisy and layers.max() + 1 >= ENOUGH_LAYERS
    groups = layers if by_layer else np.zeros(shots, np.int64)
    sizes = np.bincount(groups)

    def mean(sums: Floats, variance: Floats | None = None) -> _Mean:
        """From (group, ...) sums over shots. The `variance` of one shot is that of a yes or no, unless given."""
        value = sums.sum(axis=0) / shots
        if by_layer:
            residuals = sums - np.multiply.outer(sizes, value)
            squared = (residuals**2).sum(axis=0) * len(sizes) / (len(sizes) - 1) / shots**2
        else:
            squared = (value * (1 - value) if variance is None else variance) / (shots - 1 or np.nan)
        return _Mean(value, np.sqrt(squared))

    length, mass, width = extents(snapshots.occupied, snapshots.active)
    lengths, masses = (histograms(each, sites + 1, groups, len(sizes)) for each in (length, mass))
    density = np.zeros((len(sizes), sites))
    density[:, snapshots.active] = totals(snapshots.occupied, groups, len(sizes))
    _, examples, counts = np.unique(_fingerprints(snapshots.paulis), return_index=True, return_counts=True)
    means = {
        "p_length": mean(lengths),
        "p_mass": mean(masses),
        "length": mean(lengths @ np.arange(sites + 1), length.var()),
        "mass": mean(masses @ np.arange(sites + 1), mass.var()),
        "p_width": mean(histograms(width, sites, groups, len(sizes))),
        "density": mean(density),
        "magic": _magic(counts),
    }
    return Estimates(
        value=Observables(**{name: each.value for name, each in means.items()}),
        error=Observables(**{name: each.error for name, each in means.items()}),
        strings=_top_strings(snapshots, examples, counts),
    )


def histograms(values: Ints, size: int, groups: Ints, count: int, weights: Floats | None = None) -> Floats:
    """(group, value) counts, or sums of weights."""
    return np.bincount(groups * size + values, weights, count * size).reshape(count, size).astype(float)


def totals(occupied: Bools, groups: Ints, count: int) -> Floats:
    """(group, site) numbers of non-identities."""
    order, ends = np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups, minlength=count))
    return np.array([np.count_nonzero(occupied[rows], axis=0) for rows in np.split(order, ends[:-1])], float)


def _top_strings(snapshots: Snapshots, examples: Ints, counts: Ints) -> TopStrings:
    """`examples` holds one shot of each different string, and `counts` how often that string came up."""
    top = np.argsort(-counts, kind="stable")[:TOP_STRINGS]
    strings = [
        tuple((s, p) for s, p in zip(snapshots.active, row, strict=True) if p)
        for row in snapshots.paulis[examples[top]]
    ]
    shares = np.pad(counts[top] / len(snapshots), (0, TOP_STRINGS - len(top)))
    return TopStrings(
        top_strings=np.array([label(string) for string in strings] + [""] * (TOP_STRINGS - len(top))),
        top_probability=shares,
        top_probability_error=np.sqrt(shares * (1 - shares) / len(snapshots)),
    )


def _magic(counts: Ints) -> _Mean:
    """The magic, from how often two shots give the same string."""
    shots = int(counts.sum())
    if shots < 3 or counts.max() == 1:  # No two shots coincide, so the magic is beyond about 2 ln(shots).
        return _Mean(np.array(np.nan), np.array(np.nan))
    pairs = counts * (counts - 1.0) / (shots * (shots - 1.0))
    two, three = pairs.sum(), pairs @ (counts - 2) / (shots - 2)  # unbiased for Σ Π² and Σ Π³
    variance = (4 * (shots - 2) * max(three - two**2, 0) + 2 * max(two - two**2, 0)) / (shots * (shots - 1.0))
    return _Mean(0.0 - np.log(two), np.sqrt(variance) / two)


def _fingerprints(paulis: Codes) -> Ints:
    """A 64-bit hash of each row; among 10^6 different rows two share one with a chance of 3e-8."""
    padded = np.zeros((len(paulis), -(-paulis.shape[1] // 8) * 8), np.uint8)
    padded[:, : paulis.shape[1]] = paulis
    hashes = np.zeros(len(paulis), np.uint64)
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
