"""All that is needed to build the circuits of an experiment, and to interpret their shots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import InputError
from opspread.base.limits import require_memory
from opspread.circuits.bits import Readings
from opspread.circuits.choi import Choi
from opspread.circuits.layers import Layers
from opspread.experiment.protocol import Protocol
from opspread.model.ensemble import Ensemble
from opspread.model.floquet import Floquet
from opspread.model.paulis import X, Y, Z
from opspread.model.results import Settings
from opspread.shadows.resampling import has_enough_layers
from opspread.shadows.snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class Design:
    """For each time, the sites that take part and the random layers, which are dealt out to the chains in turn."""

    ensemble: Ensemble
    protocol: Protocol
    active: list[list[int]]
    layers: list[Layers]
    has_gates: bool = True  # Release 0.1 stored the shots of a circuit without its gates.

    @classmethod
    def draw(cls, ensemble: Ensemble, protocol: Protocol, *, flip: bool = True) -> Self:
        shots = _shots_by_time(protocol, len(ensemble.times))

        def check_memory(sizes: list[int]) -> None:
            kept = sum(count * (2 * size + 16) for count, size in zip(shots, sizes, strict=True))
            needed = kept * (6 if protocol.extrapolate else 3) + max(shots) * (10 * max(sizes) + 80)
            require_memory(needed, f"Keeping {sum(shots):,} shots", "Take fewer shots or times.")

        count = _layer_count(protocol, len(ensemble), min(shots))
        check_memory([1] * len(ensemble.times))  # A first check, as building the circuits can be slow.
        chois = Choi.for_times(ensemble.problems, protocol.dt, protocol.order)
        check_memory(sizes := [choi.size for choi in chois])
        layers = [Layers.draw(count, size, protocol.rng("layers", k), flip=flip) for k, size in enumerate(sizes)]
        design = cls(ensemble, protocol, [choi.active for choi in chois], layers)
        vars(design)["chois"] = chois
        return design

    @cached_property
    def chois(self) -> list[Choi]:
        return Choi.for_times(self.ensemble.problems, self.protocol.dt, self.protocol.order)

    @property
    def layer_count(self) -> int:
        return len(self.layers[0])

    @cached_property
    def shots(self) -> list[int]:
        """For each time."""
        return _shots_by_time(self.protocol, len(self.active))

    def shots_by_layer(self, index: int) -> list[int]:
        each, extra = divmod(self.shots[index], self.layer_count)
        return [each + (layer < extra) for layer in range(self.layer_count)]

    def snapshots(self, index: int, readings: Readings) -> Snapshots:
        meaning = self.layers[index].meaning()
        return Snapshots.read(*readings, meaning, self.active[index], self.ensemble.sites, len(self.ensemble))

    def readout_imbalance(self, index: int, snapshots: Snapshots) -> Floats:
        """For each active site, how unevenly its two bits were flipped in these shots: from 0, evenly, to 1, never.

        A few layers leave some imbalance however evenly they flip, as the bits also depend on their Cliffords.
        """
        shares = np.bincount(snapshots.layers, minlength=self.layer_count) / len(snapshots)
        flipped = [shares @ np.isin(self.layers[index].flips, paulis) for paulis in ((X, Y), (Y, Z))]
        by_chance = 0 if has_enough_layers(snapshots) else np.sqrt(shares @ shares)
        return np.hypot(np.abs(1 - 2 * np.array(flipped)).mean(axis=0), by_chance).clip(max=1)

    def settings(self) -> Settings:
        stepped = not all(isinstance(problem.model, Floquet) for problem in self.ensemble.problems)
        names = ["seed", "dt", "order"] if stepped else ["seed"]
        return self.ensemble.settings() | {"layers": self.layer_count} | {n: getattr(self.protocol, n) for n in names}

    def to_json(self) -> dict[str, Any]:
        """The layers are stored as drawn, so that no later random generator has to repeat them."""
        circuits = [
            {"sites": np.add(active, 1), "rotations": layers.rotations, "flips": layers.flips}
            for active, layers in zip(self.active, self.layers, strict=True)
        ]
        record = self.ensemble.to_json() | {"protocol": vars(self.protocol), "circuits": circuits}
        return record if self.has_gates else record | {"has_gates": False}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        circuits = record["circuits"]
        layers = [Layers(*(np.array(each[key], np.uint8) for key in ("rotations", "flips"))) for each in circuits]
        active = [[site - 1 for site in each["sites"]] for each in circuits]
        protocol = Protocol(**record["protocol"])
        return cls(Ensemble.from_json(record), protocol, active, layers, record.get("has_gates", True))


def _shots_by_time(protocol: Protocol, times: int) -> list[int]:
    shots = [protocol.shots] * times if isinstance(protocol.shots, int) else list(protocol.shots)
    if len(shots) != times:
        raise InputError(f"shots lists {len(shots)} numbers for {times} times. Give one number, or one for each time.")
    return shots


def _layer_count(protocol: Protocol, chains: int, shots: int) -> int:
    """The layers of all chains together. Each chain gets equally many, so the number asked for is rounded up.

    A chain in a list needs two, as their spread gives the error bar. Extrapolation needs an even number, as half of
    the layers run each of the two folded circuits.
    """
    step = 2 if protocol.extrapolate else 1
    least = 2 if chains > 1 else step
    if shots < least * chains:
        raise InputError(
            f"shots is for all chains together, and each needs {least}. Ask for {least * chains:,} or more."
        )
    each = max(least, -(-protocol.layers // (chains * step)) * step)
    return chains * min(each, shots // (chains * step) * step)
