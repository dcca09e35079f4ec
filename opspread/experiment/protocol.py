"""How the shots of an experiment are taken, and the circuits and random layers that follow from it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from opspread.base.errors import InputError, choose, shown
from opspread.base.limits import MAX_LAYERS, MAX_SHOTS, positive, require_memory, whole
from opspread.circuits.bits import Readings
from opspread.circuits.choi import Choi
from opspread.circuits.layers import Layers
from opspread.model.chains import as_seed
from opspread.model.floquet import Floquet
from opspread.model.problem import Problem, from_json
from opspread.model.schedule import check_order
from opspread.shadows.snapshots import Snapshots

_SIMULATORS = ("aer", "aer_mps", "stim")


def backend_name(name: object) -> str:
    spelt = str(name).strip().lower().replace("-", "_")
    if re.fullmatch(r"(fake|ibm)_\w+", spelt):
        return spelt
    return choose("backend", name, (*_SIMULATORS, "fake_berlin", "fake_boston", "ibm_berlin", "ibm_boston"))


def simulator_name(name: object) -> str:
    if (spelt := backend_name(name)).startswith("ibm_"):
        raise InputError(f"A sweep takes shots on simulators only, not on {spelt}. Submit each chain with `run`.")
    return spelt


@dataclass(frozen=True, kw_only=True)
class Protocol:
    shots: int = 20_000
    dt: float = 0.25
    order: int = 2
    layers: int = 32
    seed: int | None = None
    mitigate: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.mitigate, bool | None):
            raise InputError(f"mitigate must be True, False or None, not {shown(self.mitigate)}.")
        shots = whole("shots", self.shots, 1, MAX_SHOTS)
        vars(self).update(
            shots=shots,
            dt=positive("dt", self.dt),
            order=check_order(self.order),
            layers=min(whole("layers", self.layers, 1, MAX_LAYERS), shots),
            seed=as_seed(self.seed),
        )

    def rng(self, purpose: str, index: int) -> np.random.Generator:
        """An independent stream for each purpose and each time."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index, *purpose.encode())))

    def shots_by_layer(self) -> list[int]:
        each, extra = divmod(self.shots, self.layers)
        return [each + (layer < extra) for layer in range(self.layers)]


@dataclass(frozen=True, eq=False)
class Design:
    """All that is needed to interpret the shots of an experiment: for each time, its sites and random layers."""

    problem: Problem
    protocol: Protocol
    active: list[list[int]]
    layers: list[Layers]

    @classmethod
    def draw(cls, problem: Problem, protocol: Protocol, *, flip: bool = True) -> "Design":
        def check_memory(sizes: list[int]) -> None:
            needed = protocol.shots * (sum(2 * size + 16 for size in sizes) * 3 + 10 * max(sizes) + 80)
            require_memory(needed, f"Keeping {protocol.shots:,} shots for each time", "Take fewer shots or times.")

        check_memory([1] * len(problem.times))  # A first check, as building the circuits can be slow.
        chois = _chois(problem, protocol)
        check_memory(sizes := [choi.size for choi in chois])
        layers = [Layers.draw(protocol.layers, n, protocol.rng("layers", k), flip=flip) for k, n in enumerate(sizes)]
        design = cls(problem, protocol, [choi.active for choi in chois], layers)
        vars(design)["chois"] = chois
        return design

    @cached_property
    def chois(self) -> list[Choi]:
        return _chois(self.problem, self.protocol)

    def snapshots(self, index: int, readings: Readings) -> Snapshots:
        return Snapshots.read(*readings, self.layers[index].meaning(), self.active[index], self.problem.sites)

    def settings(self) -> dict[str, Any]:
        names = ["layers", "seed"] + ([] if isinstance(self.problem.model, Floquet) else ["dt", "order"])
        return self.problem.settings() | {name: getattr(self.protocol, name) for name in names}

    def to_json(self) -> dict[str, Any]:
        """The layers are stored as drawn, so that no later random generator has to repeat them."""
        circuits = [
            {"sites": np.add(active, 1), "rotations": layers.rotations, "flips": layers.flips}
            for active, layers in zip(self.active, self.layers, strict=True)
        ]
        return {"problem": self.problem.to_json(), "protocol": vars(self.protocol), "circuits": circuits}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "Design":
        circuits = record["circuits"]
        layers = [Layers(*(np.array(each[key], np.uint8) for key in ("rotations", "flips"))) for each in circuits]
        active = [[site - 1 for site in each["sites"]] for each in circuits]
        return cls(from_json(record["problem"]), Protocol(**record["protocol"]), active, layers)


def _chois(problem: Problem, protocol: Protocol) -> list[Choi]:
    return Choi.for_times([problem], protocol.dt, protocol.order)
