"""How much noisier a device is than its calibration reports."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Source(IntEnum):
    """What an error comes from."""

    GATE = 0
    IDLING = 1
    READOUT = 2


@dataclass(frozen=True)
class Excess:
    """Log-normal factors on the rates of errors. Their mean is `scale`, and their logarithms spread by `scatter`."""

    scale: float = 1.0
    scatter: float = 0.0
    seed: int = 0

    def factor(self, source: Source, qubits: tuple[int, ...]) -> float:
        """The factor of one qubit or coupler. It is the same in every circuit, and in both directions of a coupler."""
        if not self.scatter:
            return self.scale
        place = np.random.SeedSequence(self.seed, spawn_key=(source, len(qubits), *sorted(qubits)))
        deviation = np.random.default_rng(place).standard_normal()
        return self.scale * math.exp(self.scatter * deviation - self.scatter**2 / 2)


AS_REPORTED = Excess()


def scaled_chance(chance: float, factor: float, limit: float) -> float:
    """The chance of an error whose rate is `factor` times as high. It levels off at the `limit` of random outcomes.

    >>> round(scaled_chance(0.01, 2, limit=0.5), 4), round(scaled_chance(0.3, 100, limit=0.5), 4)
    (0.0198, 0.5)
    """
    if factor == 1:
        return chance
    return limit * (1 - max(1 - chance / limit, 0) ** factor)
