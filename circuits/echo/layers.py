"""The echo's random layers: the product state that a circuit starts from, and the flips of its readout.

`Layers.rotations` holds the number of each site's state, as in `balanced.STATES`. `Layers.flips` is 1 where an X gate
precedes the measurement, which makes readout errors symmetric.
"""

import math

import numpy as np

from opspread.base.arrays import Codes, Complexes, Floats, Ints
from opspread.circuits.echo.balanced import balanced_states, largest_set
from opspread.circuits.synthesis import rotation
from opspread.circuits.template import Layers
from opspread.model.paulis import Y, Z

# Both are policy. The error bars come from the spread between the blocks, and that of the chains from the bunches.
_BLOCKS = 32
_MOST_BUNCHES = 16

FEWEST_STATES = 36
"""Twelve blocks, in each of which every site has all three bases. Fewer would give no reliable error bar."""

# The polar and the azimuthal angle of +X, −X, +Y, −Y, +Z and −Z.
_POLAR = np.pi * np.array([0.5, 0.5, 0.5, 0.5, 0, 1])
_AZIMUTH = np.pi * np.array([0, 1, 0.5, -0.5, 0, 0])

PREPARATIONS: Complexes = rotation(Z, _AZIMUTH) @ rotation(Y, _POLAR)
"""The gate that takes |0> to each state."""


def bases_of(layers: Layers) -> Codes:
    """The (layer, site) Paulis in whose bases the sites are prepared and measured, with X, Y, Z as 1 to 3."""
    return layers.rotations // 2 + 1


def preparation_angles(layers: Layers) -> Floats:
    """(layer, 2 × site): the polar and the azimuthal angle of each site's state."""
    return _angles(layers.rotations)


def readout_angles(layers: Layers) -> Floats:
    """The same for the state that is to read 0. A flip makes that the opposite of the prepared one."""
    return _angles(layers.rotations ^ layers.flips)


def _angles(states: Codes) -> Floats:
    return np.dstack([_POLAR[states], _AZIMUTH[states]]).reshape(len(states), -1)


def in_whole_sets(count: int) -> int:
    """The most layers, up to `count`, that give one chain blocks of one balanced set each, or else `count`."""
    if count < 6 * _BLOCKS:
        return count
    size = largest_set(count // _BLOCKS)
    return count // size * size


def draw_layers(count: int, sites: int, rng: np.random.Generator, *, chains: int = 1, copies: int = 1) -> Layers:
    """`count` layers for each copy of the circuit, in independent blocks of balanced states."""
    blocks = _blocks(count, chains, copies)
    chain_of_layer = np.arange(len(blocks)) % chains
    by_block_and_chain = np.lexsort((chain_of_layer, blocks))
    states = np.empty((len(blocks), sites), np.uint8)
    states[by_block_and_chain] = np.concatenate([balanced_states(size, sites, rng) for size in np.bincount(blocks)])
    flips = rng.integers(2, size=states.shape, dtype=np.uint8)
    return Layers(states, flips, blocks)


def _blocks(count: int, chains: int, copies: int) -> Ints:
    """The block of each layer. A block lies on one copy, and holds equally many layers of each chain of a bunch.

    Many chains have too few layers each for a balanced set. But they are alike enough to share one.
    """
    bunches = min(chains, _MOST_BUNCHES)
    rounds = count // chains  # the layers of one chain on one copy
    batches = _batch_count(rounds, chains // bunches, wanted=math.ceil(_BLOCKS / (bunches * copies)))
    copy, layer = np.divmod(np.arange(copies * count), count)
    round_, chain = np.divmod(layer, chains)
    batch = round_ * batches // rounds
    return (copy * batches + batch) * bunches + chain % bunches


def _batch_count(rounds: int, chains_in_a_bunch: int, wanted: int) -> int:
    """Into how many blocks the layers of a bunch are cut: at least two, and if possible whole balanced sets."""
    wanted = max(wanted, 2)
    size = largest_set(max(rounds * chains_in_a_bunch // wanted, 3))
    is_whole = chains_in_a_bunch == 1 and rounds % size == 0 and rounds // size >= 2
    if is_whole:
        return rounds // size
    return min(wanted, rounds, max(2, rounds * chains_in_a_bunch // 3))
