"""The unplaced circuit under a user's Aer `NoiseModel`."""

from typing import Any

from qiskit import QuantumCircuit

from opspread.base.errors import warn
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

    def compile(self, template: Template) -> QuantumCircuit:
        circuit = self._noise.compile(template.circuit())
        complaint = self._noise.complaint(circuit, template) if self.noisy else None
        if complaint:
            warn(complaint)
        return circuit

    def with_noise(self, circuit: QuantumCircuit) -> NoisyCircuit:
        return self._noise.on(circuit)
