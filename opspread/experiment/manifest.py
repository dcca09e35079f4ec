"""The manifest of an export, which turns the counts of its circuits back into shots."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError, warn
from opspread.base.storage import MANIFEST_FILE, DamagedFileError, read_json, write_json
from opspread.circuits.bits import Readings, from_counts, in_layers
from opspread.circuits.template import Kind
from opspread.experiment.design import Design
from opspread.experiment.evaluation import Evaluation, estimate_plainly
from opspread.experiment.stored_shots import StoredShots
from opspread.experiment.verdict import Distances
from opspread.readers.counts.tally import Counts
from opspread.upgrades.runs import upgrade_manifest

_WAY_OUT = "Give the other --bit-order: system_first if each key starts with site 1 of the system, or else system_last."


class Entry(NamedTuple):
    """Which circuit a file holds."""

    time_index: int
    kind: Kind
    layer: int


class Manifest(NamedTuple):
    design: Design
    files: dict[str, Entry]  # by their names, in the order in which to run them

    def write(self, folder: Path) -> None:
        files = [
            {"name": name, "time_index": entry.time_index, "layer": entry.layer, **entry.kind._asdict()}
            for name, entry in self.files.items()
        ]
        write_json(folder / MANIFEST_FILE, {"files": files} | self.design.to_json())

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        """From the file, or from its folder."""
        if path.is_dir():
            path = path / MANIFEST_FILE
        record = read_json(path)
        try:
            record = upgrade_manifest(record)
            files = {
                file["name"]: Entry(file["time_index"], Kind(file["calibration"], file["folded"]), file["layer"])
                for file in record["files"]
            }
            return cls(Design.from_json(record), files)
        except (KeyError, TypeError) as error:
            raise DamagedFileError(f"{path} is not a manifest written by `opspread export`.") from error

    def shots(self, circuits: Mapping[str, Counts]) -> StoredShots:
        """The shots in these counts. They count as noisy unless every time has a calibration that shows no error."""
        design = self.design
        pieces: dict[tuple[int, Kind], dict[int, Codes]] = defaultdict(dict)
        for name, counts in circuits.items():
            index, kind, layer = self.files[name]
            pieces[index, kind][layer] = self._active_outcomes(name, counts)
        readings: dict[int, dict[Kind, Readings]] = defaultdict(dict)
        for (index, kind), by_layer in pieces.items():
            readings[index][kind] = in_layers(list(by_layer.values()), list(by_layer))
        with_signal = [index for index in sorted(readings) if Kind() in readings[index]]
        if not with_signal:
            raise InputError("There are no counts of any signal circuit.")
        shots = {index: design.interpret(index, readings[index]) for index in with_signal}
        noisy = any(each.calibration is None or each.calibration.paulis.any() for each in shots.values())
        return StoredShots(design, shots, design.settings() | {"backend": "elsewhere"}, noisy)

    def _active_outcomes(self, name: str, counts: Counts) -> Codes:
        """(shot, active site) outcomes of one circuit, which measures only the sites that O reaches."""
        active = self.design.active[self.files[name].time_index]
        bits_per_site = len(self.design.sampling.protocol.registers)
        outcomes = from_counts(counts.by_key, bits_per_site)
        if counts.of_qubits and counts.sites == len(active):
            return outcomes
        if counts.sites != self.design.ensemble.sites:
            bits, qubits = bits_per_site * counts.sites, bits_per_site * len(active)
            raise InputError(f"{name} has {bits} bits, but its circuit measures {qubits} qubits.")
        unmeasured = np.delete(outcomes, active, axis=1)
        if not unmeasured.any():
            return outcomes[:, active]
        unmeasured_if_reversed = np.delete(outcomes[:, ::-1], active, axis=1)
        if unmeasured_if_reversed.any():
            cause = "Reversing the bit order does not mend that. Are these the counts of another circuit?"
        else:
            cause = f"With the bit order reversed, it has none. {_WAY_OUT}"
        raise InputError(f"{name} has ones on sites that its circuit never measures. {cause}")

    def note_reversal(
        self, evaluation: Evaluation, circuits: Mapping[str, Counts], judge: Callable[[StoredShots], Evaluation]
    ) -> Evaluation:
        """Warn, and add to the verdict, if counts that do not agree with the reference would do so when reversed."""
        with warnings.catch_warnings(action="ignore"):
            if not self._agrees_only_if_reversed(evaluation, circuits, judge):
                return evaluation
        note = f"The counts agree with the reference when their bits are reversed. {_WAY_OUT}"
        warn(note)
        return evaluation._replace(verdict=f"{evaluation.verdict} {note}")

    def _agrees_only_if_reversed(
        self, evaluation: Evaluation, circuits: Mapping[str, Counts], judge: Callable[[StoredShots], Evaluation]
    ) -> bool:
        as_given = evaluation.measurement.comparison
        if as_given is None or as_given.agrees:
            return False
        try:
            stored = self.shots({name: counts.reversed() for name, counts in circuits.items()})
        except InputError:
            return False
        # Judging computes the reference again, which is worth its time only if reversing brings the shots nearer.
        plain = estimate_plainly(self.design, stored.shots, noisy=False)
        distance = Distances.between(plain.value, as_given.reference).total()
        distance_as_given = (as_given.raw_distances or as_given.distances).total()
        if distance >= distance_as_given:
            return False
        if_reversed = judge(stored).measurement.comparison
        return if_reversed is not None and bool(if_reversed.agrees)
