"""`analyze`: from counts that were measured anywhere, or from stored shots, to a result."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opspread.base.errors import InputError, notify, warn
from opspread.base.limits import MAX_SITES, flag, scalar, whole
from opspread.base.storage import JOBS_FILE, MANIFEST_FILE
from opspread.base.text import PathLike, as_path
from opspread.circuits.bits import from_counts, in_layers
from opspread.circuits.template import Layers
from opspread.experiment.bit_order import OtherOrders
from opspread.experiment.design import Design
from opspread.experiment.evaluation import Against, Evaluation, Measurement, evaluate, shots_to_use
from opspread.experiment.hardware.downloads import read_downloads
from opspread.experiment.manifest import (
    Manifest,
    UnmeasuredBitsError,
    advise_on_cancelled_calibrations,
    advise_on_the_order_of_circuits,
    sign_of_a_mix_up,
    warn_of_cancelled_folds,
)
from opspread.experiment.run_folder import output_folder, save
from opspread.experiment.sampling import DEFAULT_PROTOCOL, EXTRAPOLATE, Mitigation, as_mitigation
from opspread.experiment.stored_shots import StoredShots, is_stored_run, read_shots
from opspread.model.ensemble import Ensemble, Models, pose_all
from opspread.model.origins import new_label
from opspread.model.paulis import sum_label
from opspread.model.results import Settings, dataset
from opspread.readers.counts.matching import match_circuits
from opspread.readers.counts.orders import BitOrder, stated_order
from opspread.readers.counts.sources import Choice, read_counts
from opspread.readers.counts.tally import echo_without_manifest_error
from opspread.readers.layouts import LOG, Reading, counted
from opspread.reference.methods import Method
from opspread.shadows.estimates import Estimates

if TYPE_CHECKING:
    import xarray as xr


class _Options(NamedTuple):
    sites: int | None
    bit_order: BitOrder | None
    choice: Choice
    mitigation: Mitigation
    reference: Any  # as the user gave it, since other chains can be checked only against the design
    progress: bool


def analyze(
    counts: Any,
    *,
    manifest: PathLike | None = None,
    sites: int | None = None,
    reverse_bits: bool = False,
    bit_order: str | None = None,
    circuit: int | str | None = None,
    register: str | Sequence[str] | None = None,
    mitigate: bool | str | None = None,
    reference: "Method | Models | bool" = True,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Turn counts that were measured anywhere into estimates, or analyse the shots of an earlier run again.

    The keys of the counts are `"<ancilla bits> <system bits>"` with site 1 rightmost, as Qiskit prints them.
    Counts without a manifest are taken to be those of `choi_circuit`, and get no mitigation and no reference.
    An echo has one bit a site, and always needs its manifest.

    Args:
        counts: A file, a dict, a matrix of bits, or a result of Qiskit, IBM, Braket, Cirq or pytket. With a manifest,
            these are the counts of its circuits: by name, in its order, or as a folder with a file named after each.
            A list may hold the results, or the files, of several jobs. `counts` may also be the folder of an earlier
            run, or its `shots.nc`.
        manifest: The manifest that `export` wrote, or its folder. One in the folder `counts` is found by itself.
            For the downloaded results of jobs that `submit` sent, it is the folder of that run.
        sites: The number of sites. It is needed only where the keys do not show their width.
        reverse_bits: Whether the keys run the other way, from the first system bit to the last ancilla bit.
        bit_order: `"system_last"` as in Qiskit, `"system_first"`, which is the same as `reverse_bits`, `"pytket"`,
            which starts with site 1 of the ancilla, or `"ancilla_last"`, its reverse. Tuples and matrices need it.
            For an echo, only the direction of the sites matters.
        circuit: The one circuit to read out of several: its number, counted from 1, or its name.
        register: For a result of Qiskit or IBM, the name of the one register that holds all the bits, or the names of
            the system's and the ancilla's.
        mitigate: False, True or `"extrapolate"`. By default, noisy shots get the best mitigation that they allow.
        reference: As for `run`. It may also be another model, or a list of as many as were measured, to test the
            shots against.
        out: A folder for the result and a figure, and for the shots if their circuits are known.
        overwrite: Whether to replace a result that `out` already holds.
        progress: Whether to show progress bars.

    Returns:
        A dataset like that of `run`. For counts without a manifest, its one `time` is NaN.

    Raises:
        InputError: If the counts cannot be read, are ambiguous or do not fit the manifest, or if they lack the circuits
            that the mitigation needs.

    Examples:
        Three of these four shots are Z1, whose length is 1, and the other is Y2.

        >>> import opspread
        >>> result = opspread.analyze({"00 01": 3, "10 10": 1})
        >>> result.p_length.values.tolist()
        [[0.0, 0.75, 0.25]]
        >>> result.top_strings.values[0, :2].tolist()
        ['Z1', 'Y2']
    """
    options = _Options(
        bit_order=stated_order(bit_order, reverse_bits),
        choice=Choice.of(circuit, register),
        mitigation=as_mitigation(mitigate),
        sites=None if sites is None else whole("sites", sites, 1, MAX_SITES),
        reference=scalar(reference),
        progress=flag("progress", progress),
    )
    overwrite = flag("overwrite", overwrite)
    folder = None if out is None else output_folder(out, overwrite=overwrite)
    path = as_path(counts) if isinstance(counts, str | os.PathLike) else None
    if manifest is None and path and (path / MANIFEST_FILE).is_file():
        manifest = path
    stored: StoredShots | None = None
    if manifest is not None and _is_hardware_run(as_path(manifest)):
        stored, result = _analyze_downloads(counts, as_path(manifest), options)
    elif manifest is not None:
        stored, result = _analyze_export(counts, Manifest.read(as_path(manifest)), options)
    elif path and is_stored_run(path):
        stored, result = _analyze_stored_run(path, options)
    else:
        _refuse_a_file_that_needs_its_manifest(path)
        result = _analyze_bare_counts(counts, options)
    if folder:
        save(folder, result, stored.dataset() if stored else None, overwrite=overwrite)
    return result


def _analyze_export(counts: Any, manifest: Manifest, options: _Options) -> tuple[StoredShots, "xr.Dataset"]:
    design = manifest.design
    _check_sites(options.sites, design)
    against = _as_against(options.reference, design)
    matched = match_circuits(counts, manifest.sites_with_bits(), manifest.bits_per_site, options.choice)
    reading = matched.read(options.bit_order, manifest.usual_order)
    LOG.info(reading.describe(_source_of(counts)))
    circuits = reading.value
    if len(circuits) < len(manifest.files) and options.choice.circuit is None:
        notify(f"Only {len(circuits)} of the manifest's {len(manifest.files)} circuits have counts.")

    def judge_quietly(other: StoredShots, earlier: Evaluation | None) -> Evaluation:
        known = earlier.reference if earlier else None
        return _evaluate(other, options.mitigation, known or against, progress=False, advise=False)

    other_orders = OtherOrders(manifest, matched, circuits, judge_quietly)
    try:
        stored = manifest.shots(circuits)
    except UnmeasuredBitsError as error:
        raise InputError(f"{error} {other_orders.advise_on_misfit()}") from None
    other_orders.refuse_a_proven_mistake(stored)
    evaluation = _evaluate(stored, options.mitigation, against, progress=options.progress)
    advice = (
        other_orders.advise_on_verdict(stored, evaluation)
        or advise_on_the_order_of_circuits(stored, agrees=evaluation.agrees)
        or advise_on_cancelled_calibrations(stored, manifest.dialect, agrees=evaluation.agrees)
    )
    if advice:
        warn(advice)
        evaluation = evaluation._replace(verdict=f"{evaluation.verdict} {advice}")
    elif evaluation.mitigation == EXTRAPOLATE:
        warn_of_cancelled_folds(stored)
    return stored, evaluation.dataset(stored.settings | _settings_of(against))


def _is_hardware_run(path: Path) -> bool:
    is_its_folder = (path / JOBS_FILE).is_file() and not (path / MANIFEST_FILE).is_file()
    return is_its_folder or path.name == JOBS_FILE


def _analyze_downloads(results: Any, path: Path, options: _Options) -> tuple[StoredShots, "xr.Dataset"]:
    _refuse_options_for_counts(options, f"The run in {path} knows its circuits and their bits")
    stored = read_downloads(results, path if path.is_dir() else path.parent)
    result = _analyze_shots(stored, _source_of(results), "the results of a run's jobs", options)
    sign = sign_of_a_mix_up(stored, agrees=bool(result.get("agrees", False)))
    if sign:
        advice = f"{sign} Give the results in the order of sending, or name each file with the id of its job."
        warn(advice)
        result.attrs["verdict"] += f" {advice}"
    return stored, result


def _analyze_stored_run(path: Path, options: _Options) -> tuple[StoredShots, "xr.Dataset"]:
    _refuse_options_for_counts(options, f"{path} holds shots that are read already")
    stored = read_shots(path)
    return stored, _analyze_shots(stored, path, "a stored run", options)


def _refuse_options_for_counts(options: _Options, reason: str) -> None:
    if options.bit_order:
        raise InputError(f"{reason}, so it has no bit order. Leave that out.")
    if options.choice != Choice():
        raise InputError(f"{reason}, so no circuit or register can be chosen. Leave that out.")


def _analyze_shots(stored: StoredShots, source: PathLike, layout: str, options: _Options) -> "xr.Dataset":
    _check_sites(options.sites, stored.design)
    count = sum(len(snapshots) for shots in stored.shots.values() for snapshots in shots.present())
    LOG.info(Reading(stored, layout, counted(count, "shot")).describe(source))
    against = _as_against(options.reference, stored.design)
    evaluation = _evaluate(stored, options.mitigation, against, progress=options.progress)
    return evaluation.dataset(stored.settings | _settings_of(against))


def _refuse_a_file_that_needs_its_manifest(path: Path | None) -> None:
    """Keys alone do not show their protocol, but a file may be named after a circuit of the manifest beside it."""
    if path is None or not (path.parent / MANIFEST_FILE).is_file():
        return
    try:
        manifest = Manifest.read(path.parent)
    except InputError:  # It may be another program's.
        return
    is_of_this_export = path.name.lower().partition(".")[0] in manifest.files
    if is_of_this_export and manifest.design.sampling.protocol.needs_manifest:
        raise echo_without_manifest_error(str(path))


def _analyze_bare_counts(counts: Any, options: _Options) -> "xr.Dataset":
    """The counts are taken to be of the default protocol's circuit, with one layer that does nothing."""
    if options.mitigation or not isinstance(options.reference, Method | bool):
        raise InputError("Mitigation and a reference need the circuits of `export`, and their --manifest.")
    reading = read_counts(counts, options.sites, options.bit_order, options.choice)
    LOG.info(reading.describe(_source_of(counts)))
    sites = reading.value.sites
    outcomes = from_counts(reading.value.by_key, len(DEFAULT_PROTOCOL.registers))
    nothing = np.zeros((1, sites), np.uint8)
    layers = Layers(rotations=nothing, flips=nothing)
    snapshots = DEFAULT_PROTOCOL.snapshots(in_layers([outcomes]), layers, list(range(sites)), sites, chains=1)
    estimates = DEFAULT_PROTOCOL.estimate(snapshots, layers, noisy=False).estimates
    label = new_label(estimates.value.p_length.round(12).tolist(), len(snapshots))  # Equal counts may be a repeat.
    measurement = Measurement(
        estimates=Estimates.stack([estimates]), shots=np.array([len(snapshots)]), shots_id=np.array([label])
    )
    return dataset(np.array([np.nan]), measurement, {"sites": sites, "backend": "elsewhere"})


def _evaluate(
    stored: StoredShots, mitigation: Mitigation, against: Against, *, progress: bool, advise: bool = True
) -> Evaluation:
    used = shots_to_use(stored.shots, mitigation, noisy=stored.noisy)
    return evaluate(stored.design, used, noisy=stored.noisy, reference=against, progress=progress, advise=advise)


def _as_against(reference: Any, design: Design) -> Against:
    if isinstance(reference, Method | bool):
        return reference
    measured = design.ensemble
    try:
        other = pose_all(reference, measured.times, sum_label(measured.operator))
    except InputError as error:
        message = f"reference must be True, False, a method of `solve` or the chains to compare with. {error}"
        raise InputError(message) from None
    if len(other) != len(measured) or other.sites != measured.sites:
        raise InputError(
            f"The shots are of {counted(len(measured), 'chain')} with {measured.sites} sites, "
            f"but the reference has {len(other)} with {other.sites}. Give one model for each chain."
        )
    return other


def _settings_of(against: Against) -> Settings:
    """What a result records of other chains that its shots were held against."""
    if not isinstance(against, Ensemble):
        return {}
    return {f"reference_{name}": value for name, value in against.settings().items()}


def _source_of(counts: Any) -> PathLike:
    """The name by which a message calls the counts."""
    return counts if isinstance(counts, str | os.PathLike) else "the counts"


def _check_sites(sites: int | None, design: Design) -> None:
    if sites not in (None, design.ensemble.sites):
        raise InputError(f"sites is {sites}, but the circuits were for {design.ensemble.sites}. Leave it out.")
