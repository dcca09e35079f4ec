"""The circuit as it would be sent to a device, under the noise that the device's calibration implies."""

from functools import cache
from typing import Any

from qiskit import QuantumCircuit

from opspread.base.errors import choose, import_extra
from opspread.circuits.layout.placement import place
from opspread.circuits.noise.device import DeviceNoise
from opspread.circuits.noise.sampling import CircuitNoiseSimulator
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.template import Template


def fake_devices() -> dict[str, type]:
    provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm")
    return {kind.backend_name: kind for kind in vars(provider).values() if getattr(kind, "conf_filename", None)}


@cache
def fake_device(name: str) -> Any:
    known = fake_devices()
    return known[choose("backend", name, sorted(known))]()


class Rehearsal(CircuitNoiseSimulator):
    def __init__(self, device: Any, *, twirl: bool = True, decouple: bool = True) -> None:
        super().__init__()
        self._target, self.name = device.target, device.name
        self._noise = DeviceNoise(device.target, twirl=twirl, decouple=decouple, properties=device.properties())

    def compile(self, template: Template) -> QuantumCircuit:
        return place(template, self._target, self.name)

    def with_noise(self, circuit: QuantumCircuit) -> NoisyCircuit:
        return self._noise.on(circuit)[0]
