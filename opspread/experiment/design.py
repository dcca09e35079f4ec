"""All that is needed to build the circuits of an experiment, and to interpret their shots."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from opspread.base.arrays import Codes, Ints
from opspread.base.errors import InputError
from opspread.base.limits import require_memory
from opspread.circuits.bits import Readings
from opspread.circuits.copies.packed import layers_on_copies
from opspread.circuits.copies.packing import Copies, Packing
from opspread.circuits.noise.visible_errors import VisibleErrors
from opspread.circuits.template import KINDS, Kind, Layers, Template
from opspread.experiment.sampling import Sampling, Split
from opspread.experiment.streams import name_stream
from opspread.model.ensemble import Ensemble
from opspread.model.floquet import Floquet
from opspread.model.geometry.lattices import lattice_settings
from opspread.model.origins import shots_label
from opspread.model.results import Settings
from opspread.shadows.snapshots import Shots, Snapshots


@dataclass(frozen=True, eq=False)
class Design:
    """For each time, the sites that take part and the random layers, which are dealt out to the chains in turn.

    Each copy of the circuit on a device has `layer_count` layers of its own, and so runs every chain equally often.
    Those of the first copy come first.
    """

    ensemble: Ensemble
    sampling: Sampling
    active: list[list[int]]
    layers: list[Layers]
    has_gates: bool = True  # False for the shots of a circuit model that were stored without its gates
    stream: str | None = None  # names its random numbers; in earlier releases, they followed from the seed alone
    copies: int = 1
    packing: Packing | None = None  # where the copies lie, if any were asked for
    reported_errors: list[list[VisibleErrors]] | None = None  # of each (time, copy), by the device's calibration
    splits: list[Split] | None = None  # for each time, where the kinds of circuit have shots of their own

    @classmethod
    def draw(
        cls,
        ensemble: Ensemble,
        sampling: Sampling,
        *,
        flip_readout: bool = True,
        conditions: object = None,
        noisy: bool = True,
        pack: Callable[[Sequence[Template], Copies], Packing] | None = None,
        most_layers: Callable[[int], float] = lambda _qubits: math.inf,
    ) -> Self:
        """Build the circuits, and draw their random layers. `conditions` tell the backend from others.

        Where the `sampling` asks for copies, `pack` lays them out on the device, and so decides their number.
        A design with a budget of seconds has only a few layers and no shots, until `hardware/budget.py` spends it.
        """
        protocol = sampling.protocol
        if sampling.qpu_seconds is None:
            shots = sampling.shots_by_time(len(ensemble.times))
        else:
            shots = [len(ensemble) * _fewest_layers(sampling, len(ensemble), copies=2)] * len(ensemble.times)
        _require_enough_shots(sampling, len(ensemble), min(shots), copies=1)
        _require_room_for_shots(sampling, shots, [1] * len(shots))  # Building the circuits can be slow.
        templates = protocol.templates(ensemble, sampling.dt, sampling.order)
        packing = pack(templates, sampling.copies) if pack and sampling.copies != 1 else None
        copies = len(packing) if packing else 1
        _require_enough_shots(sampling, len(ensemble), min(shots), copies)
        outcomes = [copies * count for count in shots]
        _require_room_for_shots(sampling, outcomes, [template.size for template in templates])
        stream = name_stream(ensemble, sampling, [conditions, flip_readout])
        active = [template.active for template in templates]
        design = cls(ensemble, sampling, active, layers=[], stream=stream, copies=copies, packing=packing)
        vars(design)["templates"] = templates  # This spares the cached property from building them again.
        most = most_layers(max(template.qubits for template in templates))
        return design.with_layers(design.layers_for(min(shots), noisy=noisy, most=most), flip_readout=flip_readout)

    def layers_for(self, shots: int, *, noisy: bool = True, most: float = math.inf) -> int:
        """How many random layers suit so many shots of a circuit, on a backend that can afford `most`."""
        sampling, widest = self.sampling, max(map(len, self.active))
        by_default = sampling.protocol.default_layers(shots // self.copies, widest, noisy=noisy, most=most)
        wanted = sampling.layers or by_default
        return _layer_count(sampling, wanted, len(self.ensemble), shots, self.copies)

    def with_layers(self, count: int, *, flip_readout: bool = True) -> Self:
        """Draw so many random layers for each time and copy, unless those are there already."""
        if self.layers and count == self.layer_count:
            return self
        sampling, chains = self.sampling, len(self.ensemble)
        draw = partial(sampling.protocol.draw_layers, flip_readout=flip_readout, chains=chains, copies=self.copies)
        layers = [
            draw(count, len(active), sampling.rng("layers", index, self.stream))
            for index, active in enumerate(self.active)
        ]
        return self._with(layers=layers)

    def with_splits(self, splits: list[Split]) -> Self:
        """Give each time and kind of circuit its shots."""
        kinds = len(self.sampling.kinds(noisy=True))
        mean_shots = [self.copies * self.layer_count * each.shots * sum(each.repeats) // kinds for each in splits]
        _require_room_for_shots(self.sampling, mean_shots, [len(active) for active in self.active])
        return self._with(splits=splits)

    def with_reported_errors(self, errors: Sequence[list[VisibleErrors] | None]) -> Self:
        """Add what a device reports for each time. The design stays without, unless every time has some."""
        reported = [copies for copies in errors if copies and any(each.total for each in copies)]
        return self if len(reported) < len(errors) else self._with(reported_errors=reported)

    def _with(self, **changes: Any) -> Self:
        design = replace(self, **changes)
        vars(design)["templates"] = self.templates  # A backend knows its compiled circuits by these very objects.
        return design

    @cached_property
    def templates(self) -> Sequence[Template]:
        """The circuit of each time."""
        return self.sampling.protocol.templates(self.ensemble, self.sampling.dt, self.sampling.order)

    @cached_property
    def shots(self) -> list[int]:
        """The shots of each time, or those of its plain signal."""
        if self.splits:
            return [self.layer_count * split.shots_of(Kind()) for split in self.splits]
        return self.sampling.shots_by_time(len(self.active))

    @property
    def layer_count(self) -> int:
        """The layers of one time on one copy."""
        return len(self.layers[0]) // self.copies

    @cached_property
    def worth_in_states(self) -> float:
        """How many independent random layers those of one time are as good as, on all copies together."""
        return self.sampling.protocol.worth_in_states(self.layers[0])

    def shots_by_layer(self, index: int, kind: Kind) -> list[int]:
        """The shots of one time and kind of circuit, shared as evenly as possible among the layers."""
        if self.splits:
            return [self.splits[index].shots_of(kind)] * self.layer_count
        each, extra = divmod(self.shots[index], self.layer_count)
        return [each + 1] * extra + [each] * (self.layer_count - extra)

    def layers_run(self, executions: Sequence[int]) -> Ints:
        """(copy, execution): the layers that the copies run together, where the first runs the given ones."""
        return layers_on_copies(executions, self.layer_count, len(self.ensemble), self.copies)

    def shots_label(self, index: int) -> float:
        """The label of the shots of one time."""
        return shots_label(self.stream or self.sampling.seed, index)

    def interpret(self, index: int, readings: Mapping[Kind, Readings]) -> Shots:
        """The shots of one time, from the readings of its signal and of any other kinds of circuit."""
        protocol = self.sampling.protocol
        layers, active = self.layers[index], self.active[index]
        snapshots = {
            kind: self._on_copies(protocol.snapshots(each, layers, active, self.ensemble.sites, len(self.ensemble)))
            for kind, each in readings.items()
        }
        signal, *others = KINDS
        return Shots(snapshots[signal], *map(snapshots.get, others))

    def restore(self, index: int, codes: Codes, layers: Ints) -> Snapshots:
        """Stored shots of one time, from their (shot, active site) codes and the layer of each."""
        bare = Snapshots(codes, layers, self.active[index], self.ensemble.sites, len(self.ensemble))
        return self._on_copies(self.sampling.protocol.with_layers(bare, self.layers[index]))

    def _on_copies(self, snapshots: Snapshots) -> Snapshots:
        if self.copies == 1:
            return snapshots
        count = self.layer_count if snapshots.blocks is None else len(snapshots.blocks) // self.copies
        return replace(snapshots, copy_of_layer=np.repeat(np.arange(self.copies), count))

    def settings(self) -> Settings:
        """What a result records of the design."""
        settings = self.ensemble.settings() | {"layers": self.layer_count, "seed": self.sampling.seed}
        settings |= lattice_settings(self.ensemble.problems)
        settings["protocol"] = self.sampling.protocol.name
        if self.packing:
            settings |= self.packing.settings()
        has_steps = not all(isinstance(problem.model, Floquet) for problem in self.ensemble.problems)
        if has_steps:
            settings |= {"dt": self.sampling.dt, "order": self.sampling.order}
        return settings

    def to_json(self) -> dict[str, Any]:
        """The layers are stored as drawn, so that no later random generator has to repeat them."""
        circuits = [
            {"sites": np.add(active, 1), "rotations": layers.rotations, "flips": layers.flips}
            for active, layers in zip(self.active, self.layers, strict=True)
        ]
        record = self.ensemble.to_json() | {"protocol": self.sampling.to_json(), "circuits": circuits}
        if not self.has_gates:
            record["has_gates"] = False
        blocks = self.layers[0].blocks
        if blocks is not None:
            record["blocks"] = blocks
            for circuit, layers in zip(circuits, self.layers, strict=True):
                if layers.blocks is not None and not np.array_equal(layers.blocks, blocks):
                    circuit["blocks"] = layers.blocks  # A time that a sweep has added may have other layers.
        if self.copies > 1:
            record["copies"] = self.copies
        if self.splits:
            record["splits"] = self.splits
        if self.packing:
            record["packing"] = asdict(self.packing)
        if self.stream:
            record["stream"] = self.stream
        if self.reported_errors:
            record["reported_errors"] = [[each._asdict() for each in copies] for copies in self.reported_errors]
        return record

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        active, layers = [], []
        for circuit in record["circuits"]:
            active.append([site - 1 for site in circuit["sites"]])
            rotations, flips = (np.array(circuit[name], np.uint8) for name in ("rotations", "flips"))
            blocks = circuit.get("blocks", record.get("blocks"))
            if blocks is None:
                layers.append(Layers(rotations, flips))
            else:  # Stored shots have room for the most layers of any time.
                layers.append(Layers(rotations[: len(blocks)], flips[: len(blocks)], np.array(blocks, np.int64)))
        sampling = Sampling.from_json(record["protocol"])
        has_gates = record.get("has_gates", True)
        ensemble = Ensemble.from_json(record)
        design = cls(ensemble, sampling, active, layers, has_gates, record.get("stream"), record.get("copies", 1))
        if "splits" in record:
            design = replace(design, splits=[Split(*each) for each in record["splits"]])
        if "packing" in record:
            design = replace(design, packing=Packing(**record["packing"]))
        if "reported_errors" not in record:
            return design
        reported = [[VisibleErrors(**each) for each in copies] for copies in record["reported_errors"]]
        return replace(design, reported_errors=reported)


def _layer_count(sampling: Sampling, wanted: int, chains: int, shots: int, copies: int) -> int:
    """The layers of all chains together. Each chain gets equally many, so the number wanted is rounded up.

    Extrapolation needs an even number for each chain, as half of its layers run each of the two folded circuits.
    """
    step = 2 if sampling.extrapolate else 1
    of_a_chain = math.ceil(wanted / (chains * step)) * step
    most = shots // (chains * step) * step  # Every layer needs a shot.
    return chains * max(_fewest_layers(sampling, chains, copies), min(of_a_chain, most))


def _fewest_layers(sampling: Sampling, chains: int, copies: int) -> int:
    """Those of each chain. In a list or on copies it needs two, as their spread gives the error bar."""
    step = 2 if sampling.extrapolate else 1
    for_the_protocol = math.ceil(sampling.protocol.fewest_layers / (chains * step)) * step
    return max(for_the_protocol, 2 if chains > 1 or copies > 1 else step)


def _require_enough_shots(sampling: Sampling, chains: int, shots: int, copies: int) -> None:
    least = _fewest_layers(sampling, chains, copies)
    if shots < least and chains == 1:
        raise InputError(f"Each random layer needs a shot, and there are at least {least}. Ask for so many shots.")
    if shots < least * chains:
        raise InputError(
            f"shots is for all chains together, and each needs {least}. Ask for {least * chains:,} or more."
        )


def _require_room_for_shots(sampling: Sampling, shots: list[int], sizes: list[int]) -> None:
    needed = memory_for_shots(sampling, shots, sizes)
    require_memory(needed, f"Keeping {sum(shots):,} shots", "Take fewer shots or times.")


def memory_for_shots(sampling: Sampling, shots: list[int], sizes: list[int]) -> int:
    """The bytes for keeping the shots of every time, and for analysing those of the largest.

    Each time has so many `shots`, on so many active sites. `benchmarks/estimates.py shots` checks the numbers.
    """
    one_kind = sum(count * (2 * size + 16) for count, size in zip(shots, sizes, strict=True))
    sets_held = 6 if sampling.extrapolate else 3
    analysis = max(shots) * (10 * max(sizes) + 80)
    return sets_held * one_kind + analysis
