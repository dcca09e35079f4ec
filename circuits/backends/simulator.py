"""What every backend that answers at once has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from opspread.base.errors import InputError
from opspread.circuits.bits import Readings
from opspread.circuits.copies.packing import Copies, Packing
from opspread.circuits.noise.visible_errors import VisibleErrors
from opspread.circuits.template import Layers, ShotRequest, Template
from opspread.model.results import Settings

COSTLY_LAYERS = 192
"""A policy: the most layers that a run takes by default where each is a long simulation or a job of its own."""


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

    def complaint(self, templates: Sequence[Template]) -> str | None:
        """What a user must be told if the noise that they gave misses the circuits of a run, taken together."""
        return None

    def reported_errors(self, template: Template, layers: Layers) -> list[VisibleErrors] | None:
        """For each copy of the circuit, the `visible_errors` by the backend's own calibration, if it has one."""
        return None

    def pack(self, templates: Sequence[Template], wanted: Copies) -> Packing:
        """Lay out copies of these circuits. From then on, a request holds the layers of every copy."""
        raise InputError(
            f"copies is for IBM devices and their fakes, such as fake_kingston, not for {self.name}. "
            "Leave it out, and take more shots instead."
        )

    def most_layers(self, qubits: int) -> float:
        """The most random layers that a run takes unless the user asks for more, on a circuit of so many qubits."""
        return math.inf

    def memory(self, template: Template) -> float:
        """The bytes that a circuit needs. A circuit that cannot run here is refused."""
        return 0.0

    @abstractmethod
    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        """The readings of each kind of circuit in the request."""


def fresh_seed(rng: np.random.Generator) -> int:
    """Aer counts upwards from its seed for each circuit and shot, so seeds must lie far apart."""
    return int(rng.integers(2**62))
