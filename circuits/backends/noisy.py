"""The unplaced circuit under a user's Aer `NoiseModel`."""

from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit

from opspread.circuits.noise.aer_model import ModelNoise
from opspread.circuits.noise.sampling import CircuitNoiseSimulator
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.template import Template
from opspread.model.results import Settings


class NoisySimulator(CircuitNoiseSimulator):
    name = "aer"

    def __init__(self, noise_model: Any) -> None:
        super().__init__()
        self._noise = ModelNoise(noise_model)
        self.noisy = bool(self._noise)

    def settings(self) -> Settings:
        return {"noise": f"NoiseModel on {', '.join(self._noise.names()) or 'nothing'}"}

    def has_coherent_errors(self) -> bool:
        return self._noise.is_coherent()

    def complaint(self, templates: Sequence[Template]) -> str | None:
        if not self.noisy:
            return None
        return self._noise.complaint({template: self.circuit(template) for template in templates})

    def compile(self, template: Template) -> QuantumCircuit:
        return self._noise.compile(template.circuit())

    def with_noise(self, circuit: QuantumCircuit) -> NoisyCircuit:
        return self._noise.on(circuit)
