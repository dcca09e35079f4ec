"""The manifest of an export, which turns the counts of its circuits back into shots."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError, choose, warn
from opspread.base.storage import MANIFEST_FILE, DamagedFileError, read_json, write_json
from opspread.circuits.bits import Readings, from_counts, in_layers
from opspread.circuits.dialects import DEFAULT_DIALECT, DIALECTS
from opspread.circuits.template import Kind, Template
from opspread.experiment.design import Design
from opspread.experiment.stored_shots import StoredShots
from opspread.experiment.verdict import listed
from opspread.readers.counts.orders import SYSTEM_FIRST, BitOrder
from opspread.readers.counts.tally import Counts
from opspread.shadows.snapshots import Snapshots
from opspread.upgrades.runs import upgrade_manifest

# A policy: folding nearly doubles the errors of the gates, so all errors together should grow by at least this factor.
_LEAST_GROWTH = 1.1

# A policy. About one in four errors of a two-qubit gate flips both its sites, and few gates err in under 1 of 2,000.
_FEWEST_JOINT_ERRORS = 1 / 4 / 2000
_PLAINLY_NOISY = 0.2  # A policy, for the rate of a site's errors. Noise that scrambles it leaves no covariance either.


class UnmeasuredBitsError(InputError):
    """Counts have ones on sites that their circuit never measures, as they may in a wrong bit order."""


class Entry(NamedTuple):
    """Which circuit a file holds."""

    time_index: int
    kind: Kind
    layer: int


class Manifest(NamedTuple):
    design: Design
    files: dict[str, Entry]  # by their names, in the order in which to run them
    dialect: str = DEFAULT_DIALECT

    @property
    def usual_order(self) -> BitOrder | None:
        """The bit order of the only platform that loads these files, if there is such a one."""
        return SYSTEM_FIRST if DIALECTS[self.dialect].keys_by_qubit else None

    @property
    def bits_per_site(self) -> int:
        return len(self.design.sampling.protocol.registers)

    def sites_with_bits(self) -> dict[str, int]:
        """For each circuit, the number of sites that its counts have bits for."""
        if DIALECTS[self.dialect].keys_by_qubit:
            return {name: len(self.design.active[entry.time_index]) for name, entry in self.files.items()}
        return dict.fromkeys(self.files, self.design.ensemble.sites)

    def write(self, folder: Path) -> None:
        files = [
            {"name": name, "time_index": entry.time_index, "layer": entry.layer, **entry.kind._asdict()}
            for name, entry in self.files.items()
        ]
        record = {"files": files} | self.design.to_json()
        if self.dialect != DEFAULT_DIALECT:
            record["dialect"] = self.dialect
        write_json(folder / MANIFEST_FILE, record)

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
            dialect = choose("dialect", record.get("dialect", DEFAULT_DIALECT), DIALECTS)
            return cls(Design.from_json(record), files, dialect)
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
        outcomes = from_counts(counts.by_key, self.bits_per_site)
        if counts.sites == len(active):
            return outcomes
        if counts.sites != self.design.ensemble.sites:
            bits, qubits = self.bits_per_site * counts.sites, self.bits_per_site * len(active)
            raise InputError(f"{name} has {bits} bits, but its circuit measures {qubits} qubits.")
        if np.delete(outcomes, active, axis=1).any():
            raise UnmeasuredBitsError(f"{name} has ones on sites that its circuit never measures.")
        return outcomes[:, active]


def sign_of_a_mix_up(stored: StoredShots, *, agrees: bool) -> str:
    """What shows that counts belong to other circuits than they were given for, or nothing."""
    protocol = stored.design.sampling.protocol
    identity_weight = stored.design.ensemble.problems[0].amplitudes.get((), 0.0) ** 2
    signs = (protocol.sign_of_a_mix_up(shots, identity_weight, agrees=agrees) for shots in stored.shots.values())
    return next(filter(None, signs), "")


def advise_on_the_order_of_circuits(stored: StoredShots, *, agrees: bool | None) -> str:
    """Say so if the counts of an export seem to be out of order, and otherwise give nothing."""
    sign = sign_of_a_mix_up(stored, agrees=bool(agrees))
    if not sign:
        return ""
    return (
        f"{sign} Name each set of counts after its circuit, or list them in the manifest's order, "
        "which is not alphabetical."
    )


def advise_on_cancelled_calibrations(stored: StoredShots, dialect: str, *, agrees: bool | None) -> str:
    """Say so if a compiler seems to have shortened the calibrations, and otherwise give nothing."""
    design = stored.design
    calibrations = {index: shots.calibration for index, shots in stored.shots.items() if shots.calibration}
    if not calibrations or not design.sampling.protocol.calibration_can_cancel:
        return ""
    may_be_a_simulator_without_noise = not stored.noisy and agrees is not False
    if may_be_a_simulator_without_noise:
        return ""
    remedy = "Their noise in the signal is then not mitigated: run the circuits without optimising."
    too_clean = [index for index, each in calibrations.items() if _is_too_clean(each, design.templates[index])]
    if too_clean:
        return (
            f"At t = {listed(design.ensemble.times[too_clean])}, the calibration shows hardly any errors of the "
            f"two-qubit gates on some site. Unless they are that good, a compiler has cancelled them. {remedy}"
        )
    if agrees is False and not DIALECTS[dialect].has_barriers:
        return f"These files have no barriers, so a compiler may have cancelled gates of the calibrations. {remedy}"
    return ""


def _is_too_clean(calibration: Snapshots, template: Template) -> bool:
    """Whether some site errs together with the others too rarely for its gates. The readout errs on one site alone."""
    circuit = template.circuit()
    in_pairs = [
        circuit.find_bit(qubit).index for item in circuit.data if len(item.qubits) == 2 for qubit in item.qubits
    ]
    gates = np.bincount(in_pairs, minlength=template.size)

    rates = calibration.occupied.mean(axis=0, dtype=np.float32)
    deviations = calibration.occupied - rates  # (shot, site)
    with_the_others = deviations * (deviations.sum(axis=1, keepdims=True) - deviations)
    shots = len(calibration)
    most_covariance = with_the_others.mean(axis=0) + 3 * with_the_others.std(axis=0) / np.sqrt(shots) + 3 / shots
    return bool(((most_covariance < _FEWEST_JOINT_ERRORS * gates) & (rates < _PLAINLY_NOISY)).any())


def warn_of_cancelled_folds(stored: StoredShots) -> None:
    """Warn if the folded calibrations are plainly no noisier than the others."""
    plain = [shots.calibration for shots in stored.shots.values() if shots.calibration]
    folded = [shots.folded_calibration for shots in stored.shots.values() if shots.folded_calibration]
    errors, variance = _errors_a_shot(plain)
    folded_errors, folded_variance = _errors_a_shot(folded)
    margin = 2 * np.sqrt(variance + folded_variance)
    if folded_errors + margin < _LEAST_GROWTH * errors:
        warn(
            "The folded circuits are hardly noisier than the plain ones, so extrapolating gains nothing. Either the "
            "readout makes nearly all the errors, or a compiler has cancelled the folds: run them without optimising."
        )


def _errors_a_shot(calibrations: list[Snapshots]) -> tuple[float, float]:
    """The mean number of wrong letters in a shot, summed over the times, and the variance of that sum."""
    errors = [each.occupied.sum(axis=1) for each in calibrations]
    return sum(each.mean() for each in errors), sum(each.var() / len(each) for each in errors)
