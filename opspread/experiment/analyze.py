"""`analyze`: from counts that were measured anywhere to a result."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError, warn
from opspread.base.limits import MAX_SITES, whole
from opspread.base.storage import MANIFEST_FILE, DamagedFileError, read_json
from opspread.base.text import PathLike, as_path
from opspread.circuits.bits import Readings, from_counts
from opspread.circuits.layers import READS_AS
from opspread.experiment.bit_order import active_outcomes, with_reversal_noted
from opspread.experiment.evaluation import Measurement, Shots, check_reference, evaluate
from opspread.experiment.protocol import Design
from opspread.experiment.run_folder import output_folder, save, shots_dataset
from opspread.model.results import dataset
from opspread.readers.counts.matching import read_circuits
from opspread.readers.counts.sources import read_counts
from opspread.readers.counts.tally import Counts, stated_order
from opspread.readers.layouts import LOG
from opspread.reference.methods import MPS
from opspread.shadows.estimates import Estimates, estimate
from opspread.shadows.snapshots import Snapshots

if TYPE_CHECKING:
    import xarray as xr


def analyze(
    counts: Any,
    *,
    manifest: PathLike | None = None,
    sites: int | None = None,
    reverse_bits: bool = False,
    bit_order: str | None = None,
    mitigate: bool | None = None,
    reference: MPS | bool = True,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> "xr.Dataset":
    """Estimates from counts measured anywhere, keyed "<ancilla bits> <system bits>" with site 1 rightmost.

    counts: a file, a dict, a matrix of bits, or a result of Qiskit or Braket. With a `manifest` from `export`,
        the counts of its circuits: by name, in its order, or as a folder with a file named after each.
    sites: needed where the keys do not show their width.
    reverse_bits: the keys run the other way, from the first system bit to the last ancilla bit.
    bit_order: "system_first" (as `reverse_bits`) or "system_last" (as Qiskit). Tuples and matrices need it.
    """
    check_reference(reference)
    order = stated_order(bit_order, reverse_bits)
    sites = None if sites is None else whole("sites", sites, 1, MAX_SITES)
    folder = None if out is None else output_folder(out, overwrite=overwrite)
    is_path = isinstance(counts, str | os.PathLike)
    source = counts if is_path else "the counts"
    if manifest is None and is_path and (as_path(counts) / MANIFEST_FILE).is_file():
        manifest = counts
    if manifest is not None:
        design, files = _read_manifest(as_path(manifest), sites)
        circuits = read_circuits(counts, list(files), design.problem.sites, order)
        LOG.info(circuits.describe(source))
        if len(circuits.value) < len(files):
            warnings.warn(
                f"Only {len(circuits.value)} of the manifest's {len(files)} circuits have counts.", stacklevel=2
            )
        shots, noisy = _shots(design, files, circuits.value, mitigate)
        evaluation = evaluate(design, shots, noisy=noisy, reference=reference, progress=True)
        evaluation = with_reversal_noted(
            evaluation, design, circuits.value, lambda others: _shots(design, files, others, mitigate), reference
        )
        result = evaluation.dataset(design.settings() | {"backend": "elsewhere"})
    elif mitigate:
        raise InputError("Mitigation needs the calibration circuits of `export`, and their --manifest.")
    else:
        reading = read_counts(counts, sites, order)
        LOG.info(reading.describe(source))
        result = _without_manifest(reading.value)
    if folder:
        save(folder, result, None if manifest is None else shots_dataset(design, shots), overwrite=overwrite)
    return result


def _without_manifest(counts: Counts) -> "xr.Dataset":
    paulis = READS_AS[from_counts(counts.by_key)]
    snapshots = Snapshots(paulis, np.zeros(len(paulis), np.int64), list(range(counts.sites)), counts.sites)
    values = Measurement(estimates=Estimates.stack([estimate(snapshots)]), shots=np.array([len(snapshots)]))
    return dataset(np.array([np.nan]), values, {"sites": snapshots.sites, "backend": "elsewhere"})


def _read_manifest(path: Path, sites: int | None) -> tuple[Design, dict[str, Any]]:
    """The design, and the entry of each circuit by its name."""
    path = path / MANIFEST_FILE if path.is_dir() else path
    record = read_json(path)
    try:
        design, files = Design.from_json(record), {file["name"]: file for file in record["files"]}
    except (KeyError, TypeError) as error:
        raise DamagedFileError(f"{path} is not a manifest written by `opspread export`.") from error
    if sites not in (None, design.problem.sites):
        raise InputError(f"sites is {sites}, but the manifest is for {design.problem.sites}. Leave it out.")
    return design, files


def _shots(
    design: Design, files: Mapping[str, Any], circuits: Mapping[str, Counts], mitigate: bool | None
) -> tuple[dict[int, Shots], bool]:
    """The shots of each time that has any, and whether they are noisy."""
    pieces: dict[tuple[int, bool], dict[int, Codes]] = {}
    for name, counts in circuits.items():
        index, layer, calibration = (files[name][key] for key in ("time_index", "layer", "calibration"))
        outcomes = active_outcomes(counts, design.active[index], design.problem.sites, name)
        pieces.setdefault((index, calibration), {})[layer] = outcomes
    sets = {key: design.snapshots(key[0], _readings(by_layer)) for key, by_layer in sorted(pieces.items())}
    times = [index for index, calibration in sets if not calibration]
    if not times:
        raise InputError("There are no counts of any signal circuit.")
    calibrated = all((index, True) in sets for index in times)
    noisy = not calibrated or any(sets[index, True].paulis.any() for index in times)
    if mitigate and not calibrated:
        raise InputError("Mitigation needs counts of calibration circuits for every time.")
    if mitigate is None and not calibrated and any(calibration for _, calibration in sets):
        warn("Some times have no calibration counts, so nothing is mitigated.")
    use = calibrated and noisy if mitigate is None else mitigate
    return {index: Shots(sets[index, False], sets[index, True] if use else None) for index in times}, noisy


def _readings(by_layer: dict[int, Codes]) -> Readings:
    return Readings(
        np.concatenate(list(by_layer.values())), np.repeat(list(by_layer), list(map(len, by_layer.values())))
    )
