"""`shots.nc`: every shot as its Pauli string or as its flipped sites, with all that is needed to analyse it again."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opspread.base.arrays import Numbers
from opspread.base.errors import InputError
from opspread.base.storage import JOBS_FILE, RESULT_FILE, SHOTS_FILE, DamagedFileError, read_dataset, to_json
from opspread.circuits.template import KINDS, Kind
from opspread.experiment.design import Design
from opspread.model.results import Settings, tabulated
from opspread.shadows.snapshots import Shots, Snapshots
from opspread.upgrades.runs import upgrade_shots

if TYPE_CHECKING:
    import xarray as xr


class _Set(NamedTuple):
    """The shots of one kind of circuit at one time."""

    time_index: int
    kind: Kind
    snapshots: Snapshots


class StoredShots(NamedTuple):
    design: Design
    shots: dict[int, Shots]  # by the index of their time
    settings: Settings  # those of the result
    noisy: bool

    def dataset(self) -> "xr.Dataset":
        design = self.design
        reached = sorted({site for active in design.active for site in active})
        arrays = self._arrays_by_shot(reached) | self._arrays_by_layer(reached)
        record = design.to_json()
        for circuit in record["circuits"]:
            del circuit["rotations"], circuit["flips"]  # They are among the arrays.
        attrs = self.settings | {"noisy": int(self.noisy), "design": to_json(record)}
        return tabulated(arrays, {"time": design.ensemble.times, "site": np.add(reached, 1)}, attrs)

    def _arrays_by_shot(self, reached: list[int]) -> dict[str, Numbers]:
        """There is a column for each site that is `reached` at any time."""
        sets = [
            _Set(index, kind, snapshots)
            for index, shots in self.shots.items()
            for kind, snapshots in zip(KINDS, shots, strict=True)
            if snapshots
        ]
        sizes = [len(each.snapshots) for each in sets]
        paulis = np.zeros((sum(sizes), len(reached)), np.uint8)
        for rows, each in zip(np.split(paulis, np.cumsum(sizes)[:-1]), sets, strict=True):
            rows[:, np.searchsorted(reached, each.snapshots.active)] = each.snapshots.paulis
        arrays: dict[str, Numbers] = {
            self.design.sampling.protocol.shot_variable: paulis,
            "time_index": np.repeat([each.time_index for each in sets], sizes).astype(np.int32),
            "layer_index": np.concatenate([each.snapshots.layers for each in sets]).astype(np.int32),
            "chain_index": np.concatenate([each.snapshots.chain for each in sets]).astype(np.int32),
            "calibration": np.repeat([each.kind.calibration for each in sets], sizes),
            "folded": np.repeat([each.kind.folded for each in sets], sizes),
        }
        if self.design.packing or self.design.copies > 1:
            arrays["copy_index"] = (arrays["layer_index"] // self.design.layer_count).astype(np.int16)
        return arrays

    def _arrays_by_layer(self, reached: list[int]) -> dict[str, Numbers]:
        design = self.design
        rotations = np.zeros((len(design.layers), max(map(len, design.layers)), len(reached)), np.uint8)
        flips = np.zeros_like(rotations)
        for index, layers in enumerate(design.layers):
            columns = np.searchsorted(reached, design.active[index])
            rotations[index][: len(layers), columns] = layers.rotations
            flips[index][: len(layers), columns] = layers.flips
        return {"rotation": rotations, "flip": flips}


def is_stored_run(path: Path) -> bool:
    return path.suffix.lower() == ".nc" or any((path / name).is_file() for name in (SHOTS_FILE, RESULT_FILE, JOBS_FILE))


def read_shots(path: Path) -> StoredShots:
    """From a run's folder, or from its `shots.nc` under any name."""
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    file = path / SHOTS_FILE if path.is_dir() else path
    if not file.is_file():
        hint = f" Collect them with: opspread fetch {path}" if (path / JOBS_FILE).is_file() else ""
        raise InputError(f"{path} holds no stored shots.{hint}")
    data = read_dataset(file)
    if "time_index" not in data.data_vars:
        raise InputError(f"{file} holds a result and no shots. Give the {SHOTS_FILE} of the run, or its folder.")
    try:
        return _from_dataset(upgrade_shots(data, file.parent))
    except (KeyError, TypeError, IndexError, json.JSONDecodeError) as error:
        raise DamagedFileError(f"{file} is damaged: it does not describe its shots.") from error


def _from_dataset(data: "xr.Dataset") -> StoredShots:
    settings = dict(data.attrs)
    record = json.loads(settings.pop("design"))
    noisy = bool(settings.pop("noisy"))
    for index, circuit in enumerate(record["circuits"]):
        layers = data[["rotation", "flip"]].isel(time=index).sel(site=circuit["sites"])
        circuit |= {"rotations": layers.rotation.values, "flips": layers.flip.values}
    design = Design.from_json(record)
    shots = {index: _shots_at(data, design, index) for index in np.flatnonzero(np.bincount(data.time_index)).tolist()}
    return StoredShots(design, shots, settings, noisy)


def _shots_at(data: "xr.Dataset", design: Design, index: int) -> Shots:
    active = design.active[index]
    columns = np.searchsorted(data.site.values - 1, active)
    at_this_time = data["time_index"].values == index

    def snapshots_of(kind: Kind) -> Snapshots:
        of_this_kind = (data["calibration"].values == kind.calibration) & (data["folded"].values == kind.folded)
        rows = np.flatnonzero(at_this_time & of_this_kind)
        codes = data[design.sampling.protocol.shot_variable].values[np.ix_(rows, columns)]
        return design.restore(index, codes, data["layer_index"].values[rows].astype(np.int64))

    signal, *others = map(snapshots_of, KINDS)
    return Shots(signal, *(each if len(each) else None for each in others))
