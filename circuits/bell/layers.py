"""The random layers before the Bell readout.

On each site a layer applies a one-qubit Clifford R to the system and R* to the ancilla, which permutes
X, Y and Z. It then applies a Pauli, the flip, to the system alone, which flips the measured bits and so
makes readout errors symmetric. `Layers.rotations` holds indices into `CLIFFORDS`.
"""

import numpy as np

from opspread.base.arrays import Codes, Floats
from opspread.circuits.bits import Readings, in_layers
from opspread.circuits.synthesis import euler_angles, rotation
from opspread.circuits.template import Layers
from opspread.model.paulis import MATRICES, I, X, Y, Z, relabelled, transfer_matrix

READS_AS: Codes = np.array([I, X, Z, Y], np.uint8)
"""The Pauli of each outcome, 2 × system bit + ancilla bit."""

_CYCLE = rotation(Z, np.pi / 2) @ rotation(X, np.pi / 2)
_EXCHANGE = rotation(Z, np.pi / 2)
_PERMUTATIONS = [
    np.linalg.matrix_power(_CYCLE, turns) @ other for other in (np.eye(2), _EXCHANGE) for turns in range(3)
]
CLIFFORDS = np.array([permutation @ pauli for pauli in MATRICES for permutation in _PERMUTATIONS])
_SOURCES = np.array([np.abs(transfer_matrix(clifford)).argmax(axis=1) for clifford in CLIFFORDS], np.uint8)
_ANGLES = np.array([[euler_angles(flip @ r) + euler_angles(r.conj()) for flip in MATRICES] for r in CLIFFORDS])


def draw_layers(count: int, sites: int, rng: np.random.Generator, *, flip: bool = True) -> Layers:
    """Random layers, in which each site gets every permutation and every flip about equally often."""

    def draw_evenly(choices: int) -> Codes:
        in_turn = (np.arange(count)[:, None] + rng.integers(choices, size=sites)) % choices
        return rng.permuted(in_turn, axis=0).astype(np.uint8)

    rotations = draw_evenly(len(CLIFFORDS))
    flips = draw_evenly(4) if flip else np.zeros_like(rotations)
    return Layers(rotations, flips)


def meaning(layers: Layers) -> Codes:
    """(layer, site, outcome): the Pauli that stood there before the layer. Codes multiply as XOR."""
    return _SOURCES[layers.rotations[..., None], READS_AS ^ layers.flips[..., None]]


def layer_angles(layers: Layers) -> Floats:
    """(layer, 6 × site): the angles of the U gates on each site's system and ancilla."""
    return _ANGLES[layers.rotations, layers.flips].reshape(len(layers), -1)


def through_layers(outcomes: Codes, layers: Layers, shots: list[int]) -> Readings:
    """Noiseless outcomes as they would read through random layers, `shots[k]` of them through layer k."""
    outcome_of_pauli = np.argsort(meaning(layers), axis=2).astype(np.uint8)
    tables = outcome_of_pauli[:, :, READS_AS]  # (layer, site, outcome without the layer)
    pieces = np.split(outcomes, np.cumsum(shots)[:-1])
    return in_layers([relabelled(piece, table) for piece, table in zip(pieces, tables, strict=True)])
