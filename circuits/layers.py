"""The random layers before the readout.

On each site a layer applies a one-qubit Clifford R to the system and R* to the ancilla, which permutes
X, Y and Z. It then applies a Pauli, the flip, to the system alone, which flips the measured bits and so
makes readout errors symmetric.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from opspread.base.arrays import Codes, Floats
from opspread.circuits.synthesis import euler_angles, rotation
from opspread.model.paulis import MATRICES, I, X, Y, Z, transfer_matrix

READS_AS: Codes = np.array([I, X, Z, Y], np.uint8)
"""The Pauli of each outcome, 2 × system bit + ancilla bit."""

_CYCLE, _EXCHANGE = rotation(Z, np.pi / 2) @ rotation(X, np.pi / 2), rotation(Z, np.pi / 2)
_PERMUTATIONS = [
    np.linalg.matrix_power(_CYCLE, turns) @ other for other in (np.eye(2), _EXCHANGE) for turns in range(3)
]
CLIFFORDS = np.array([permutation @ pauli for pauli in MATRICES for permutation in _PERMUTATIONS])
_SOURCES = np.array([np.abs(transfer_matrix(clifford)).argmax(axis=1) for clifford in CLIFFORDS], np.uint8)
_ANGLES = np.array([[euler_angles(flip @ r) + euler_angles(r.conj()) for flip in MATRICES] for r in CLIFFORDS])


@dataclass(frozen=True)
class Layers:
    """(layer, site) indices into `CLIFFORDS`, and (layer, site) Paulis."""

    rotations: Codes
    flips: Codes

    @classmethod
    def draw(cls, count: int, sites: int, rng: np.random.Generator, *, flip: bool = True) -> Self:
        """Random, but with each site getting every permutation and every flip about equally often."""

        def evenly(choices: int) -> Codes:
            listed = (np.arange(count)[:, None] + rng.integers(choices, size=sites)) % choices
            return rng.permuted(listed, axis=0).astype(np.uint8)

        return cls(evenly(len(CLIFFORDS)), evenly(4) if flip else np.zeros((count, sites), np.uint8))

    def __len__(self) -> int:
        return len(self.rotations)

    def meaning(self) -> Codes:
        """(layer, site, outcome): the Pauli that stood there before the layer. Codes multiply as XOR."""
        return _SOURCES[self.rotations[..., None], READS_AS ^ self.flips[..., None]]

    def angles(self) -> Floats:
        """(layer, 6 × site): the angles of the U gates on each site's system and ancilla."""
        return _ANGLES[self.rotations, self.flips].reshape(len(self), -1)
