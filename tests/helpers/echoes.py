"""The shots of an echo from dense matrices, with no circuit and no simulator."""

from dataclasses import replace
from functools import reduce

import numpy as np

from opspread.circuits.echo.layers import draw_layers
from opspread.shadows.snapshots import Shots, Snapshots

from helpers import dense

# (basis, component, sign): the eigenvectors of X, Y and Z, with that of +1 first
EIGENVECTORS = np.array([np.linalg.eigh(pauli)[1][:, ::-1] for pauli in dense.PAULIS[1:]])


def matrix_of(amplitudes):
    """The first site is the most significant."""
    sites = amplitudes.ndim
    tensor = reduce(lambda each, _: np.tensordot(each, dense.PAULIS, axes=(0, 0)), range(sites), amplitudes)
    return tensor.transpose([*range(0, 2 * sites, 2), *range(1, 2 * sites, 2)]).reshape(2**sites, -1)


def flip_chances(matrix, states):
    """(state, pattern of flips) probabilities, for (state, site) numbers that are 2 × basis + sign."""
    count, sites = states.shape
    frames = EIGENVECTORS[states // 2]  # (state, site, component, sign)
    frames = np.where(states[..., None, None] % 2, frames[..., ::-1], frames)  # The prepared one comes first.
    vectors = np.ones((count, 1))
    for site in range(sites):
        vectors = (vectors[:, :, None] * frames[:, site, None, :, 0]).reshape(count, -1)
    vectors = vectors @ matrix.T
    for site in range(sites):
        vectors = frames[:, site, None].conj().mT @ vectors.reshape(count, 2**site, 2, -1)
    return np.abs(vectors.reshape(count, -1)) ** 2


def sample_flips(chances, each, rng):
    """(state, shot, site) flips."""
    sites = chances.shape[1].bit_length() - 1
    patterns = (chances.cumsum(axis=1)[:, None, :-1] < rng.random((len(chances), each, 1))).sum(axis=2)
    return (patterns[..., None] >> np.arange(sites)[::-1] & 1).astype(np.uint8)


def echo_shots(matrices, count, each, rng, misread=None, levels=1):
    """`each` shots of `count` layers on each copy. `matrices[copy][chain]` is O(t) as that copy runs it.

    `misread` holds the (copy, site, basis) chances of a false flip. Without it there is no calibration.
    """
    copies, chains = len(matrices), len(matrices[0])
    sites = len(matrices[0][0]).bit_length() - 1
    layers = draw_layers(count, sites, rng, chains=chains, copies=copies)
    copy_of_layer, chain_of_layer = np.arange(len(layers)) // count, np.arange(len(layers)) % chains
    chances = np.empty((len(layers), 2**sites))
    for copy, chain in np.ndindex(copies, chains):
        rows = (copy_of_layer == copy) & (chain_of_layer == chain)
        chances[rows] = flip_chances(matrices[copy][chain], layers.rotations[rows])
    bases = layers.rotations // 2
    empty = Snapshots(
        None, np.arange(len(layers)).repeat(each), list(range(sites)), sites, chains, bases + 1, layers.blocks
    )
    empty = replace(empty, copy_of_layer=copy_of_layer if copies > 1 else None)
    if misread is None:
        return Shots(replace(empty, paulis=sample_flips(chances, each, rng).reshape(-1, sites)))
    once = np.broadcast_to(misread, (copies, sites, 3))[copy_of_layer[:, None], np.arange(sites), bases]
    sets = []
    for chance in [once, 2 * once * (1 - once)][:levels]:
        for flips in (sample_flips(chances, each, rng), np.zeros((len(layers), each, sites), np.uint8)):
            struck = flips ^ (rng.random(flips.shape) < chance[:, None])
            sets.append(replace(empty, paulis=struck.reshape(-1, sites)))
    return Shots(*sets)


def evolved(sites, seed, time=2.5):
    """The matrix of Y2(t) on a complex and lopsided chain, with its observables."""
    rng = np.random.default_rng(seed)
    terms = [(rng.normal(), letter, site) for site in range(1, sites + 1) for letter in "YZ"]
    terms += [(0.4 * rng.normal(), pair, site, site + 1) for site in range(1, sites) for pair in ("XX", "YZ", "ZZ")]
    amplitudes = dense.amplitudes(dense.pauli_sum(sites, *terms), time, dense.pauli_sum(sites, (1, "Y", 2)))
    return matrix_of(amplitudes), dense.observables(amplitudes)
