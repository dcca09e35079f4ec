"""The circuit as it would be sent to a device, under the noise that the device's calibration implies."""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.errors import choose, import_extra
from opspread.base.memory import collector_paused
from opspread.circuits.bits import Readings
from opspread.circuits.copies.packed import Packed, layers_on_copies
from opspread.circuits.copies.packing import Copies, Packing, pack
from opspread.circuits.folding import HALVES
from opspread.circuits.noise.device import DeviceNoise
from opspread.circuits.noise.excess import Excess
from opspread.circuits.noise.sampling import CircuitNoiseSimulator
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.noise.visible_errors import VisibleErrors, visible_errors
from opspread.circuits.template import Layers, ShotRequest, Template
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
        self._packing: Packing | None = None
        self._packed = cache(self._place)
        self._noisy_copies = lru_cache(1 + len(HALVES))(self._find_noisy_copies)  # those of one time

    def settings(self) -> Settings:
        if self._excess is None:
            return {}
        settings: Settings = {"noise_scale": self._excess.scale, "scatter": self._excess.scatter}
        if self._excess.scatter:
            settings["scatter_seed"] = self._excess.seed
        return settings

    def pack(self, templates: Sequence[Template], wanted: Copies) -> Packing:
        self._packing = pack(templates, self._device.target, wanted, self._device.name)
        return self._packing

    def compile(self, template: Template) -> QuantumCircuit:
        return self._packed(template).circuits[0]

    @collector_paused()
    def reported_errors(self, template: Template, layers: Layers) -> list[VisibleErrors]:
        copies, _ = self._reported.on_copies(self._packed(template).gates())
        return [visible_errors(noisy, template, layers) for noisy in copies]

    def with_noise(self, circuit: QuantumCircuit) -> NoisyCircuit:
        return self._noise.on(circuit)[0]

    @collector_paused()
    def sample(self, template: Template, request: ShotRequest) -> list[Readings]:
        """No error joins two copies, so each is sampled on its own. The request's `shots` count executions."""
        if self._packing is None:
            return super().sample(template, request)
        count = len(request.shots)
        layers_run = layers_on_copies(range(count), count, len(template.chains), len(self._packing))
        by_copy = []
        for copy, layers in enumerate(layers_run):
            own_layers = request.layers.some(np.sort(layers))
            shots = np.take(request.shots, np.argsort(layers)).tolist()
            version = partial(self._noisy_copy, template, copy)
            readings = self.sample_versions(template, request._replace(layers=own_layers, shots=shots), version)
            by_copy.append([Readings(outcomes, copy * count + own) for outcomes, own in readings])
        return [Readings.join(of_a_kind) for of_a_kind in zip(*by_copy, strict=True)]

    def _place(self, template: Template) -> Packed:
        return Packed.of(template, self._packing, self._device.target, self._device.name)

    def _noisy_copy(self, template: Template, copy: int, half: int | None) -> NoisyCircuit:
        return self._noisy_copies(template, half)[copy]

    def _find_noisy_copies(self, template: Template, half: int | None) -> list[NoisyCircuit]:
        plain = self._packed(template)
        packed = plain if half is None else plain.folded(half)
        return self._noise.on_copies(packed.gates())[0]
