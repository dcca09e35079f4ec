"""The exports, job folders and shots that format 1 stored. Those of format 2 are as in the current one."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.storage import JOBS_FILE, RESULT_FILE, read_dataset, read_json, to_json
from opspread.model.chains import LBit
from opspread.model.results import Settings

if TYPE_CHECKING:
    import xarray as xr

_SIMULATORS = ("aer", "aer_mps", "stim")


def upgrade_manifest(record: dict[str, Any]) -> dict[str, Any]:
    """An export's manifest in the current format. Format 1 has no folded circuits."""
    return record | {"files": [{"folded": False} | file for file in record["files"]]}


def upgrade_job_record(record: dict[str, Any]) -> dict[str, Any]:
    """A hardware run's `run.json` in the current format.

    Format 1 has no folded circuits, so its pubs name no half. It also keeps no account of jobs that gave no shots.
    """
    order = {"extrapolate": False, "lost": {}, "unreached": []} | record["order"]
    order["chunks"] = [[_with_half(pub) for pub in chunk] for chunk in record["order"]["chunks"]]
    return record | {"order": order}


def _with_half(pub: list[Any]) -> list[Any]:
    return [*pub, None] if len(pub) == 2 else pub


def upgrade_shots(data: "xr.Dataset", folder: Path) -> "xr.Dataset":
    """Stored shots in the current format.

    Format 1 has one chain and no folded circuits, and holds the model as flat attributes. What else is known of its
    run lies in other files of the `folder` that held the shots.
    """
    if "design" in data.attrs:
        return data
    settings = _settings_of_format_one(data, folder)
    is_hardware_run = (folder / JOBS_FILE).is_file() and "job_ids" in settings
    design = read_json(folder / JOBS_FILE) if is_hardware_run else _design_of_format_one(data)
    has_noise = any(value for name, value in settings.items() if name.startswith("noise_"))
    noisy = has_noise or settings.get("backend") not in _SIMULATORS
    shots = data["time_index"]
    upgraded = data.assign(
        chain_index=(shots.dims, np.zeros(shots.shape, np.int16)),
        folded=(shots.dims, np.zeros(shots.shape, bool)),
    )
    upgraded.attrs = settings | {"noisy": int(noisy), "design": to_json(design)}
    return upgraded


def _settings_of_format_one(data: "xr.Dataset", folder: Path) -> Settings:
    """The backend is named only in the result beside the shots, which is used if it is of the same run."""
    if (folder / RESULT_FILE).is_file():
        beside = read_dataset(folder / RESULT_FILE).attrs
        if all(beside.get(name) == value for name, value in data.attrs.items()):
            return {name: value for name, value in beside.items() if name not in ("verdict", "versions")}
    return dict(data.attrs)


def _design_of_format_one(data: "xr.Dataset") -> dict[str, Any]:
    """Format 1 holds neither the gates of a circuit model, nor the couplings of l-bits that were drawn at random."""
    problem: Settings = data.attrs | {"times": data.time.values, "gates": []}
    if problem["model"] == "lbit" and "couplings" not in problem:
        drawn_with = {name: problem[name] for name in ("sites", "kappa", "strength", "realization")}
        problem["couplings"] = LBit.random(**drawn_with, seed=problem["model_seed"]).couplings
    return {
        "problem": problem,
        "protocol": {name: problem[name] for name in ("dt", "order", "layers", "seed") if name in problem},
        "circuits": [{"sites": _active_sites(data, index)} for index in range(data.sizes["time"])],
        "has_gates": problem["model"] != "circuit",
    }


def _active_sites(data: "xr.Dataset", index: int) -> list[int]:
    """The sites that took part at one time. The others have nothing but zeros."""
    in_layers = (data.rotation.values[index] | data.flip.values[index]).any(axis=0)
    in_shots = data.pauli.values[data.time_index.values == index].any(axis=0)
    sites = data.site.values.tolist()
    return data.site.values[in_layers | in_shots].tolist() or sites[:1]
