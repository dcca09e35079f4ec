"""What a shot reads on one site, and what that tells of the Paulis there.

For a Pauli string P, F(P) is the mean of +1 or -1, as the strings of O(t) commute with P or not. A Bell readout gives
the whole string, and so a value for every P. An echo gives one only for the P that agree with its bases. Those are one
in three on each site of P, so it counts them three times as much.
"""

from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.paulis import COMMUTATION


class Alphabet(NamedTuple):
    """The letters that a shot can have on one site."""

    signs: Floats  # (I X Y Z, letter): the estimate of F that a letter gives
    dilution: int  # One shot in so many informs a given Pauli.

    @property
    def size(self) -> int:
        return self.signs.shape[1]

    def correlators(self, letters: Floats) -> Floats:
        """(..., I X Y Z) values of F, from the (..., letter) probabilities of one site."""
        if self.dilution == 1:
            return letters @ self.signs.T
        visits = letters @ np.abs(self.signs).T  # These are 1 where the three bases have equally many shots.
        return letters @ self.signs.T / np.where(visits > 0, visits, np.nan)


PAULIS = Alphabet(COMMUTATION, dilution=1)
"""The letters of the Bell protocol: I, X, Y and Z."""

FLIPS = Alphabet(np.vstack([np.ones(6), np.kron(np.eye(3), [3, -3])]), dilution=3)
"""The letters of the echo: X kept, X flipped, Y kept, Y flipped, Z kept and Z flipped."""
