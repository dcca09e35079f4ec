"""What every backend that answers at once has in common."""

from abc import ABC, abstractmethod

import numpy as np

from opspread.base.arrays import Codes
from opspread.circuits.bits import Readings, through_layers
from opspread.circuits.choi import Choi, Kind
from opspread.circuits.layers import Layers
from opspread.model.results import Settings


class Simulator(ABC):
    name: str
    noisy: bool = False
    discarded: float | None = None
    """The weight that the signal lost to truncation in the last call of `sample`, where the backend truncates."""

    def settings(self) -> Settings:
        """What a result records of this backend, besides its name."""
        return {}

    def has_coherent_errors(self) -> bool:
        """Whether the noise is known to hold rotations that no twirling turns into Pauli errors."""
        return False

    def memory(self, choi: Choi) -> float:
        """Refuse a circuit that cannot run here; else give the bytes it needs."""
        return 0.0

    @abstractmethod
    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        """Independent shots of each kind of circuit, `shots[k]` of them with layer k."""


class IdealSimulator(Simulator):
    """Without noise, a random layer only relabels outcomes and folding changes nothing. So a chain runs once."""

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        owners = np.repeat(choi.chain_of(np.arange(len(layers))), shots)
        chains, readings = [choi.of_chain(chain) for chain in range(len(choi.chains))], []
        for kind in kinds:
            outcomes = np.empty((len(owners), choi.size), np.uint8)
            for chain, count in enumerate(np.bincount(owners).tolist()):
                outcomes[owners == chain] = self.outcomes(chains[chain], count, rng, calibration=kind.calibration)
            readings.append(through_layers(outcomes, layers, shots))
        return readings

    @abstractmethod
    def outcomes(self, choi: Choi, shots: int, rng: np.random.Generator, *, calibration: bool) -> Codes:
        """(shot, site) outcomes of one chain without a random layer, in random order."""


def fresh_seed(rng: np.random.Generator) -> int:
    """Aer counts upwards from its seed for each circuit and shot, so seeds must lie far apart."""
    return int(rng.integers(2**62))
