"""Plain estimates from snapshots, each with its standard error."""

import numpy as np

from opspread.base.arrays import Bools, Codes, Floats, Ints
from opspread.model.paulis import X, Y, label
from opspread.model.results import Values
from opspread.model.supports import bins, extents
from opspread.shadows.snapshots import Snapshots

TOP_STRINGS = 10
ENOUGH_LAYERS = 16
"""With fewer layers than this, their spread is too poorly known to give an error bar."""


def estimate(snapshots: Snapshots, *, noisy: bool = False) -> Values:
    """Without noise all shots are alike. With it they vary by layer, and errors come from the layers' spread."""
    shots, sites = len(snapshots), snapshots.sites
    layers = np.unique(snapshots.layers, return_inverse=True)[1]
    by_layer = noisy and layers.max() + 1 >= ENOUGH_LAYERS
    groups = layers if by_layer else np.zeros(shots, np.int64)
    sizes = np.bincount(groups)
    values: Values = {}

    def record(name: str, sums: Floats, variance: Floats | None = None) -> None:
        mean = sums.sum(axis=0) / shots
        if by_layer:
            residuals = sums - np.multiply.outer(sizes, mean)
            squared = (residuals**2).sum(axis=0) * len(sizes) / (len(sizes) - 1) / shots**2
        else:
            squared = (mean * (1 - mean) if variance is None else variance) / (shots - 1 or np.nan)
        values.update({name: mean, f"{name}_error": np.sqrt(squared)})

    for name, of in extents(snapshots.occupied, snapshots.active).items():
        counts = histograms(of, bins(name, sites), groups, len(sizes))
        record(name, counts)
        if name != "p_width":
            record(name.removeprefix("p_"), counts @ np.arange(sites + 1), of.var())
    density = np.zeros((len(sizes), sites))
    density[:, snapshots.active] = totals(snapshots.occupied, groups, len(sizes))
    record("density", density)
    return values | _strings(snapshots)


def histograms(values: Ints, size: int, groups: Ints, count: int, weights: Floats | None = None) -> Floats:
    """(group, value) counts, or sums of weights."""
    return np.bincount(groups * size + values, weights, count * size).reshape(count, size).astype(float)


def totals(occupied: Bools, groups: Ints, count: int) -> Floats:
    """(group, site) numbers of non-identities."""
    order, ends = np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups, minlength=count))
    return np.array([np.count_nonzero(occupied[rows], axis=0) for rows in np.split(order, ends[:-1])], float)


def _strings(snapshots: Snapshots) -> Values:
    """The most frequent strings, and the magic from how often two shots coincide."""
    shots = len(snapshots)
    _, examples, counts = np.unique(_fingerprints(snapshots.paulis), return_index=True, return_counts=True)
    top = np.argsort(-counts, kind="stable")[:TOP_STRINGS]
    strings = [
        tuple((s, p) for s, p in zip(snapshots.active, row, strict=True) if p)
        for row in snapshots.paulis[examples[top]]
    ]
    shares = np.pad(counts[top] / shots, (0, TOP_STRINGS - len(top)))
    values: Values = {
        "top_strings": [label(string) for string in strings] + [""] * (TOP_STRINGS - len(top)),
        "top_probability": shares,
        "top_probability_error": np.sqrt(shares * (1 - shares) / shots),
    }
    if shots < 3 or counts.max() == 1:  # the magic is beyond about 2 ln(shots)
        return values | {"magic": np.nan, "magic_error": np.nan}
    pairs = counts * (counts - 1.0) / (shots * (shots - 1.0))
    two, three = pairs.sum(), pairs @ (counts - 2) / (shots - 2)  # unbiased for Σ Π² and Σ Π³
    variance = (4 * (shots - 2) * max(three - two**2, 0) + 2 * max(two - two**2, 0)) / (shots * (shots - 1.0))
    return values | {"magic": 0.0 - np.log(two), "magic_error": np.sqrt(variance) / two}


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
