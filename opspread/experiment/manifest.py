"""The manifest of an export, which turns the counts of its circuits back into shots."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError, warn
from opspread.base.storage import MANIFEST_FILE, DamagedFileError, read_json
from opspread.circuits.bits import Readings, from_counts
from opspread.circuits.choi import Kind
from opspread.experiment.design import Design
from opspread.experiment.evaluation import Evaluation
from opspread.experiment.protocol import KINDS
from opspread.experiment.stored_shots import StoredShots
from opspread.experiment.verdict import Distances
from opspread.readers.counts.tally import Counts
from opspread.shadows.estimates import Estimates, estimate
from opspread.shadows.snapshots import Shots

_WAY_OUT = "Give the other --bit-order: system_first if each key starts with site 1 of the system, or else system_last."


class Manifest(NamedTuple):
    design: Design
    files: dict[str, tuple[int, Kind, int]]  # for each circuit by name: the index of its time, its kind and its layer

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        path = path / MANIFEST_FILE if path.is_dir() else path
        record = read_json(path)
        try:
            files = {
                file["name"]: (file["time_index"], Kind(file["calibration"], file.get("folded", False)), file["layer"])
                for file in record["files"]
            }
            return cls(Design.from_json(record), files)
        except (KeyError, TypeError) as error:
            raise DamagedFileError(f"{path} is not a manifest written by `opspread export`.") from error

    def shots(self, circuits: Mapping[str, Counts]) -> StoredShots:
        """They count as noisy unless every time has a calibration, and those show no error."""
        design = self.design
        pieces: dict[tuple[int, Kind], dict[int, Codes]] = defaultdict(dict)
        for name, counts in circuits.items():
            index, kind, layer = self.files[name]
            pieces[index, kind][layer] = _active_outcomes(counts, design.active[index], design.ensemble.sites, name)
        sets = {key: design.snapshots(key[0], _readings(by_layer)) for key, by_layer in pieces.items()}
        times = sorted(index for index, kind in sets if kind == KINDS[0])
        if not times:
            raise InputError("There are no counts of any signal circuit.")
        shots = {
            index: Shots(sets[index, KINDS[0]], *(sets.get((index, kind)) for kind in KINDS[1:])) for index in times
        }
        noisy = any(each.calibration is None or each.calibration.paulis.any() for each in shots.values())
        return StoredShots(design, shots, design.settings() | {"backend": "elsewhere"}, noisy)


def _readings(by_layer: dict[int, Codes]) -> Readings:
    layers = np.repeat(list(by_layer), [len(outcomes) for outcomes in by_layer.values()])
    return Readings(np.concatenate(list(by_layer.values())), layers)


def _active_outcomes(counts: Counts, active: list[int], sites: int, name: str) -> Codes:
    """(shot, active site) outcomes of the circuit `name`, which measures only the `active` ones of its `sites`."""
    outcomes = from_counts(counts.by_key)
    if counts.of_qubits and counts.sites == len(active):
        return outcomes
    if counts.sites != sites:
        raise InputError(f"{name} has {2 * counts.sites} bits, but its circuit measures {2 * len(active)} qubits.")
    if not np.delete(outcomes, active, axis=1).any():
        return outcomes[:, active]
    if np.delete(outcomes[:, ::-1], active, axis=1).any():
        cause = "Reversing the bit order does not mend that. Are these the counts of another circuit?"
    else:
        cause = f"With the bit order reversed, it has none. {_WAY_OUT}"
    raise InputError(f"{name} has ones on sites that its circuit never measures. {cause}")


def with_reversal_noted(
    evaluation: Evaluation, reverse: Callable[[], StoredShots], judge: Callable[[StoredShots], Evaluation]
) -> Evaluation:
    """Warn, and add to the verdict, if counts that do not agree with the reference would do so when reversed."""
    compared = evaluation.measurement.comparison
    if compared is None or compared.agrees:
        return evaluation
    with warnings.catch_warnings(action="ignore"):
        try:
            reversed_shots = reverse()
        except InputError:
            return evaluation
        # Judging computes the reference again, which is worth its time only if reversing brings the shots nearer.
        plain = Estimates.stack([estimate(each.signal) for each in reversed_shots.shots.values()])
        if _total(Distances.between(plain.value, compared.reference)) >= _total(
            compared.raw_distances or compared.distances
        ):
            return evaluation
        other = judge(reversed_shots).measurement.comparison
    if other is None or not other.agrees:
        return evaluation
    warn(note := f"The counts agree with the reference when their bits are reversed. {_WAY_OUT}")
    return evaluation._replace(verdict=f"{evaluation.verdict} {note}")


def _total(distances: Distances) -> float:
    return float(distances.tv_length.sum() + distances.tv_mass.sum())
