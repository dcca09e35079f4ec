"""The circuit as it would be sent to a device, under the noise that the device's calibration implies."""

from functools import cache, partial
from typing import Any

from qiskit import QuantumCircuit

from opspread.base.errors import choose, import_extra
from opspread.circuits.layout.placement import place
from opspread.circuits.noise.device import DeviceNoise
from opspread.circuits.noise.excess import Excess
from opspread.circuits.noise.sampling import CircuitNoiseSimulator
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.noise.visible_errors import VisibleErrors, visible_errors
from opspread.circuits.template import Layers, Template
from opspread.model.results import Settings


def fake_devices() -> dict[str, type]:
    provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm")
    return {kind.backend_name: kind for kind in vars(provider).values() if getattr(kind, "conf_filename", None)}


@cache
def fake_device(name: str) -> Any:
    known = fake_devices()
    return known[choose("backend", name, sorted(known))]()


class DeviceSimulator(CircuitNoiseSimulator):
    """Only the simulated errors have the `excess`. All else, such as the placement, goes by the calibration."""

    def __init__(
        self,
        device: Any,
        *,
        twirl: bool = True,
        decouple: bool = True,
        excess: Excess | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__()
        self.name = name or device.name
        self._device = device
        self._excess = excess
        noise = partial(DeviceNoise, device.target, twirl=twirl, decouple=decouple, properties=device.properties())
        self._reported = noise()
        self._noise = self._reported if excess is None else noise(excess=excess)

    def settings(self) -> Settings:
        if self._excess is None:
            return {}
        settings: Settings = {"noise_scale": self._excess.scale, "scatter": self._excess.scatter}
        if self._excess.scatter:
            settings["scatter_seed"] = self._excess.seed
        return settings

    def compile(self, template: Template) -> QuantumCircuit:
        return place(template, self._device.target, self._device.name)

    def reported_errors(self, template: Template, layers: Layers) -> list[VisibleErrors]:
        noisy, _ = self._reported.on(self.circuit(template))
        return [visible_errors(noisy, template, layers)]

    def with_noise(self, circuit: QuantumCircuit) -> NoisyCircuit:
        return self._noise.on(circuit)[0]
