"""`analyze`: from counts that were measured anywhere, or from stored shots, to a result."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.errors import InputError, notify
from opspread.base.limits import MAX_SITES, flag, scalar, whole
from opspread.base.storage import MANIFEST_FILE
from opspread.base.text import PathLike, as_path
from opspread.circuits.bits import from_counts
from opspread.circuits.layers import READS_AS
from opspread.experiment.design import Design
from opspread.experiment.evaluation import Evaluation, Measurement, evaluate, shots_to_use
from opspread.experiment.manifest import Manifest, with_reversal_noted
from opspread.experiment.protocol import Mitigation, as_mitigation
from opspread.experiment.run_folder import output_folder, save
from opspread.experiment.stored_shots import StoredShots, is_stored_run, read_shots
from opspread.model.ensemble import Ensemble, Models, pose_all
from opspread.model.paulis import sum_label
from opspread.model.results import Settings, dataset
from opspread.readers.counts.matching import read_circuits
from opspread.readers.counts.sources import read_counts
from opspread.readers.counts.tally import BitOrder, Counts, stated_order
from opspread.readers.layouts import LOG, Reading, counted
from opspread.reference.methods import ED, MPS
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
    mitigate: bool | str | None = None,
    reference: "MPS | ED | Models | bool" = True,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Estimates from counts measured anywhere, keyed "<ancilla bits> <system bits>" with site 1 rightmost.

    counts: a file, a dict, a matrix of bits, or a result of Qiskit or Braket. With a `manifest` from `export`,
        the counts of its circuits: by name, in its order, or as a folder with a file named after each.
        Or the folder of an earlier run, or its `shots.nc`, to analyse those shots again.
    sites: needed where the keys do not show their width.
    reverse_bits: the keys run the other way, from the first system bit to the last ancilla bit.
    bit_order: "system_first" (as `reverse_bits`) or "system_last" (as Qiskit). Tuples and matrices need it.
    mitigate: False, True or "extrapolate". By default, noisy shots get the best mitigation that they allow.
    reference: as for `run`; or another model, or a list of as many as were measured, to test the shots against.
    """
    order, mitigation = stated_order(bit_order, reverse_bits), as_mitigation(mitigate)
    sites = None if sites is None else whole("sites", sites, 1, MAX_SITES)
    overwrite, progress = flag("overwrite", overwrite), flag("progress", progress)
    folder = None if out is None else output_folder(out, overwrite=overwrite)
    path = as_path(counts) if isinstance(counts, str | os.PathLike) else None
    if manifest is None and path and (path / MANIFEST_FILE).is_file():
        manifest = path
    stored: StoredShots | None = None
    if manifest is not None:
        stored, result = _with_manifest(counts, as_path(manifest), sites, order, mitigation, reference, progress)
    elif path and is_stored_run(path):
        if order:
            raise InputError(f"{path} holds Pauli strings and not bits, so it has no bit order. Leave that out.")
        stored = read_shots(path)
        _check_sites(sites, stored.design)
        count = sum(len(kind) for each in stored.shots.values() for kind in each.present())
        LOG.info(Reading(stored, "a stored run", counted(count, "shot")).describe(path))
        against = _as_reference(reference, stored.design)
        result = _evaluated(stored, mitigation, against, progress=progress).dataset(
            stored.settings | _settings_of(against)
        )
    elif mitigation or not isinstance(scalar(reference), MPS | ED | bool):
        raise InputError("Mitigation and a reference need the circuits of `export`, and their --manifest.")
    else:
        reading = read_counts(counts, sites, order)
        LOG.info(reading.describe(counts if path else "the counts"))
        result = _without_manifest(reading.value)
    if folder:
        save(folder, result, stored.dataset() if stored else None, overwrite=overwrite)
    return result


def _evaluated(
    stored: StoredShots,
    mitigation: Mitigation,
    reference: MPS | ED | Ensemble | bool,
    *,
    progress: bool,
    advise: bool = True,
) -> Evaluation:
    used = shots_to_use(stored.shots, mitigation, noisy=stored.noisy)
    return evaluate(stored.design, used, noisy=stored.noisy, reference=reference, progress=progress, advise=advise)


def _as_reference(reference: Any, design: Design) -> MPS | ED | Ensemble | bool:
    if isinstance(reference := scalar(reference), MPS | ED | bool):
        return reference
    measured = design.ensemble
    try:
        other = pose_all(reference, measured.times, sum_label(measured.operator))
    except InputError as error:
        message = f"reference must be True, False, MPS(...), ED(...) or the chains to compare with. {error}"
        raise InputError(message) from None
    if (len(other), other.sites) != (len(measured), measured.sites):
        raise InputError(
            f"The shots are of {counted(len(measured), 'chain')} with {measured.sites} sites, "
            f"but the reference has {len(other)} with {other.sites}. Give one model for each chain."
        )
    return other


def _settings_of(reference: MPS | ED | Ensemble | bool) -> Settings:
    settings = reference.settings() if isinstance(reference, Ensemble) else {}
    return {f"reference_{name}": value for name, value in settings.items()}


def _check_sites(sites: int | None, design: Design) -> None:
    if sites not in (None, design.ensemble.sites):
        raise InputError(f"sites is {sites}, but the circuits were for {design.ensemble.sites}. Leave it out.")


def _with_manifest(
    counts: Any,
    path: Path,
    sites: int | None,
    order: BitOrder | None,
    mitigation: Mitigation,
    reference: Any,
    progress: bool,
) -> tuple[StoredShots, "xr.Dataset"]:
    manifest = Manifest.read(path)
    _check_sites(sites, manifest.design)
    against = _as_reference(reference, manifest.design)
    circuits = read_circuits(counts, list(manifest.files), manifest.design.ensemble.sites, order)
    LOG.info(circuits.describe(counts if isinstance(counts, str | os.PathLike) else "the counts"))
    if len(circuits.value) < len(manifest.files):
        notify(f"Only {len(circuits.value)} of the manifest's {len(manifest.files)} circuits have counts.")
    stored = manifest.shots(circuits.value)
    evaluation = with_reversal_noted(
        _evaluated(stored, mitigation, against, progress=progress),
        lambda: manifest.shots({name: each.reversed() for name, each in circuits.value.items()}),
        lambda other: _evaluated(other, mitigation, against, progress=False, advise=False),
    )
    return stored, evaluation.dataset(stored.settings | _settings_of(against))


def _without_manifest(counts: Counts) -> "xr.Dataset":
    paulis = READS_AS[from_counts(counts.by_key)]
    snapshots = Snapshots(paulis, np.zeros(len(paulis), np.int64), list(range(counts.sites)), counts.sites)
    values = Measurement(estimates=Estimates.stack([estimate(snapshots)]), shots=np.array([len(snapshots)]))
    return dataset(np.array([np.nan]), values, {"sites": snapshots.sites, "backend": "elsewhere"})
