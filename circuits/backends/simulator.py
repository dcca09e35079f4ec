"""What every backend that answers at once has in common."""

from abc import ABC, abstractmethod

import numpy as np

from opspread.circuits.bits import Readings
from opspread.circuits.choi import Choi
from opspread.circuits.layers import Layers


class Simulator(ABC):
    name: str
    noisy: bool = False
    discarded: float | None = None
    """The weight that the last call of `sample` lost to truncation, where the backend truncates."""

    def settings(self) -> dict[str, float]:
        """What a result records of this backend, besides its name."""
        return {}

    def memory(self, choi: Choi) -> float:
        """Refuse a circuit that cannot run here; else give the bytes it needs."""
        return 0.0

    @abstractmethod
    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, *, calibration: bool
    ) -> Readings:
        """Independent shots, `shots[k]` of them with layer k, of O or of the identity in its place."""


def fresh_seed(rng: np.random.Generator) -> int:
    """Aer counts upwards from its seed for each circuit and shot, so seeds must lie far apart."""
    return int(rng.integers(2**62))
