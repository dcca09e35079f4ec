"""Clifford dynamics on stim, with optional Pauli noise."""

import functools
from collections.abc import Iterable
from itertools import chain

import numpy as np
import stim

from opspread.base.arrays import Complexes
from opspread.base.errors import InputError
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.bits import Readings
from opspread.circuits.noise.pauli import PauliNoise
from opspread.circuits.template import ShotRequest, Template
from opspread.model.results import Settings


class Stim(Simulator):
    name = "stim"

    def __init__(self, noise: PauliNoise | None) -> None:
        self._noise = noise or PauliNoise()
        self.noisy = self._noise != PauliNoise()

    def settings(self) -> Settings:
        return {f"noise_{name}": chance for name, chance in vars(self._noise).items()}

    def memory(self, template: Template) -> float:
        template.for_stim(self._noise)  # The protocol refuses here what it cannot write for stim.
        for gate in chain.from_iterable(template.chains):
            if gate.clifford is None:
                raise InputError(f'stim needs Clifford gates, and the {gate} is not one. Use "aer" or "aer_mps".')
        return 0.0

    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        return template.for_stim(self._noise)(request)


def instruction(name: str, qubits: Iterable[int]) -> str:
    """A line of stim's text."""
    return f"{name} {' '.join(map(str, qubits))}"


def gate_error(noise: PauliNoise, width: int, qubits: Iterable[int]) -> str:
    """stim's text for the errors after gates on `width` qubits each."""
    chance = noise.one_qubit if width == 1 else noise.two_qubit
    return instruction(f"DEPOLARIZE{width}({chance})", qubits) if chance else ""


def clifford_gate(matrix: Complexes, qubits: list[int]) -> str:
    """stim's text for a Clifford matrix on one qubit or two."""
    return _clifford_text(matrix.tobytes()).format(*qubits)


@functools.lru_cache(maxsize=4096)
def _clifford_text(matrix: bytes) -> str:
    """The text has {0} and {1} in place of the qubits."""
    entries = np.frombuffer(matrix, complex)
    square = entries.reshape(2 if len(entries) == 4 else 4, -1)
    lines = []
    for op in stim.Tableau.from_unitary_matrix(square, endian="big").to_circuit():
        blanks = [f"{{{target.value}}}" for target in op.targets_copy()]
        lines.append(" ".join([op.name, *blanks]))
    return "\n".join(lines)
