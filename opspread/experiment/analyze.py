"""`analyze`: from counts that were measured anywhere to a result."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError, choose, warn
from opspread.base.limits import MAX_SITES, whole
from opspread.base.storage import MANIFEST_FILE, DamagedFileError, read_json
from opspread.base.text import PathLike, as_path, read_text
from opspread.circuits.bits import Readings, from_counts
from opspread.circuits.layers import READS_AS
from opspread.experiment.evaluation import Measurement, Shots, check_reference, evaluate
from opspread.experiment.protocol import Design
from opspread.experiment.run_folder import output_folder, save, shots_dataset
from opspread.model.results import dataset
from opspread.readers.counts import Pairs, pairs_of, tidy
from opspread.readers.counts_text import parse_counts, parse_named_counts
from opspread.reference.methods import MPS
from opspread.shadows.estimates import Estimates, estimate
from opspread.shadows.snapshots import Snapshots

if TYPE_CHECKING:
    import xarray as xr

_COUNTS_SUFFIXES = (".json", ".csv", ".tsv", ".txt")


def analyze(
    counts: Any,
    *,
    manifest: PathLike | None = None,
    sites: int | None = None,
    reverse_bits: bool = False,
    mitigate: bool | None = None,
    reference: MPS | bool = True,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> "xr.Dataset":
    """Estimates from counts measured anywhere, keyed "<ancilla bits> <system bits>" with site 1 rightmost.

    counts: a file, a dict, a `BitArray` or a Sampler result. With a `manifest` from `export`, the counts of
        its circuits: by name, in its order, or as a folder with a file named after each.
    sites: needed where the keys do not show their width.
    reverse_bits: the keys run the other way, from the first system bit to the last ancilla bit.
    """
    check_reference(reference)
    sites = None if sites is None else whole("sites", sites, 1, MAX_SITES)
    folder = None if out is None else output_folder(out, overwrite=overwrite)
    is_path = isinstance(counts, str | os.PathLike)
    if manifest is None and is_path and (as_path(counts) / MANIFEST_FILE).is_file():
        manifest = counts
    if manifest is not None:
        design, shots, noisy = _with_manifest(counts, as_path(manifest), sites, reverse_bits, mitigate)
        evaluation = evaluate(design, shots, noisy=noisy, reference=reference, progress=True)
        result = evaluation.dataset(design.settings() | {"backend": "elsewhere"})
    elif mitigate:
        raise InputError("Mitigation needs the calibration circuits of `export`, and their --manifest.")
    else:
        where = str(counts) if is_path else "counts"
        pairs = parse_counts(read_text(counts), where) if is_path else pairs_of(counts)
        paulis = READS_AS[from_counts(tidy(pairs, where, sites, reverse_bits=reverse_bits))]
        snapshots = Snapshots(paulis, np.zeros(len(paulis), np.int64), list(range(paulis.shape[1])), paulis.shape[1])
        values = Measurement(estimates=Estimates.stack([estimate(snapshots)]), shots=np.array([len(snapshots)]))
        result = dataset(np.array([np.nan]), values, {"sites": snapshots.sites, "backend": "elsewhere"})
    if folder:
        save(folder, result, None if manifest is None else shots_dataset(design, shots), overwrite=overwrite)
    return result


def _with_manifest(
    counts: Any, path: Path, sites: int | None, reverse_bits: bool, mitigate: bool | None
) -> tuple[Design, dict[int, Shots], bool]:
    """The design, its shots, and whether they are noisy."""
    path = path / MANIFEST_FILE if path.is_dir() else path
    record = read_json(path)
    try:
        design, files = Design.from_json(record), {file["name"]: file for file in record["files"]}
    except (KeyError, TypeError) as error:
        raise DamagedFileError(f"{path} is not a manifest written by `opspread export`.") from error
    if sites not in (None, design.problem.sites):
        raise InputError(f"sites is {sites}, but the manifest is for {design.problem.sites}. Leave it out.")
    pieces: dict[tuple[int, bool], dict[int, Codes]] = {}
    given = _by_name(counts, list(files))
    for name, pairs in given.items():
        index, layer, calibration = (files[name][key] for key in ("time_index", "layer", "calibration"))
        outcomes = from_counts(tidy(pairs, name, design.problem.sites, reverse_bits=reverse_bits))
        if np.delete(outcomes, design.active[index], axis=1).any():
            raise InputError(f"{name} has ones on sites that its circuit never measures. Is the bit order reversed?")
        pieces.setdefault((index, calibration), {})[layer] = outcomes[:, design.active[index]]
    if len(given) < len(files):
        warnings.warn(f"Only {len(given)} of the manifest's {len(files)} circuits have counts.", stacklevel=3)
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
    return (design, {index: Shots(sets[index, False], sets[index, True] if use else None) for index in times}, noisy)


def _readings(by_layer: dict[int, Codes]) -> Readings:
    return Readings(
        np.concatenate(list(by_layer.values())), np.repeat(list(by_layer), list(map(len, by_layer.values())))
    )


def _by_name(counts: Any, names: list[str]) -> dict[str, Pairs]:
    from qiskit.primitives import PrimitiveResult

    if isinstance(counts, str | os.PathLike):
        if as_path(counts).is_dir():
            return _from_folder(as_path(counts), names)
        text = read_text(counts)
        own_name = as_path(counts).stem.lower()
        if (parsed := parse_named_counts(text)) is None and own_name in names:
            return {own_name: parse_counts(text, str(counts))}
        counts = parsed or [parse_counts(text, str(counts))]
    if isinstance(counts, Mapping) and not any(isinstance(each, int | np.integer) for each in counts.values()):
        named: dict[str, Pairs] = {}
        for name, each in counts.items():
            named.setdefault(choose("circuit", Path(str(name)).stem, names), []).extend(pairs_of(each))
        return named
    listed = list(counts) if isinstance(counts, list | tuple | PrimitiveResult) else [counts]
    signals = [name for name in names if name.startswith("signal")]
    if len(listed) != len(names) and not len(listed) == len(signals) == 1:
        raise InputError(
            f"The manifest lists {len(names)} circuits, and there are {len(listed)} sets of counts. "
            "Name each after its circuit, as files in a folder or as keys in JSON."
        )
    return dict(zip(names, map(pairs_of, listed), strict=False))


def _from_folder(folder: Path, names: list[str]) -> dict[str, Pairs]:
    found: dict[str, Pairs] = {}
    for path in sorted(folder.iterdir()):
        name = path.name.split(".")[0].lower()
        if path.suffix.lower() in _COUNTS_SUFFIXES and name in names:
            if name in found:
                raise InputError(f"{folder} has two counts files for {name}. Keep one.")
            found[name] = parse_counts(read_text(path), str(path))
    if not found:
        raise InputError(f"{folder} has no counts file named after a circuit, such as {names[0]}.json.")
    return found
