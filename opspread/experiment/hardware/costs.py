"""What a hardware run will cost, and asking whether to pay it."""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.arrays import Floats, Ints
from opspread.base.errors import InputError, notify
from opspread.circuits.backends.ibm import OUT_OF_TIME, Allowance, twirls
from opspread.circuits.copies.packed import Packed
from opspread.circuits.copies.packing import Packing
from opspread.circuits.folding import HALVES
from opspread.circuits.layout.calibration import Calibration
from opspread.circuits.layout.placement import qubits_in_use, two_qubit_gates, validate, validate_decoupling
from opspread.circuits.noise.device import AsSent, DeviceNoise, summarise
from opspread.circuits.noise.sending import DRESSING, Gap
from opspread.circuits.noise.steps import Gate
from opspread.circuits.noise.visible_errors import VisibleErrors, visible_errors
from opspread.circuits.template import Layers, Template
from opspread.experiment.backends import Device
from opspread.experiment.hardware.chunks import Load, Pub
from opspread.experiment.hardware.job_folder import Submission
from opspread.experiment.sampling import Split
from opspread.model.results import Record, Settings
from opspread.report.tables import show

if TYPE_CHECKING:
    import xarray as xr

# IBM's published figures.
SECONDS_PER_JOB = 2.0  # to load a job
_USUAL_DELAY = 250e-6  # seconds between two shots, for a device that names none
_LONGEST_CAP = 3 * 3600  # QPU seconds of one job

# Our policy for the share of the seconds left from which a run draws a warning. IBM's quick rule for the price,
# 0.35 ms an execution, lies up to a third above our estimate.
_MOST_OF_THE_TIME_LEFT = 0.8

# IBM's published count of control-system instructions. A gate that is not listed counts as a two-qubit gate.
_INSTRUCTIONS = {"rz": 1, "sx": 2, "x": 2, "measure": 10, DRESSING: 7}
_PER_OTHER_GATE = 5
_PER_DELAY = 1
_PER_DECOUPLING = 9  # Decoupling fills a gap with two X, two RZ and three delays.
_PER_CIRCUIT = 100  # An init and a reset take 67, and the rest allows for the gaps before a qubit's first gate.

# The bytes of an upload, measured and rounded up. `benchmarks/estimates.py uploads` checks them.
_BYTES_PER_GATE = 40
_BYTES_PER_TWIRLED_GATE = 250
_BYTES_PER_TWIRLED_MOMENT = 3500


class Placed:
    """The circuit of one time on a device with all its copies, and its two folded versions if it is to be extrapolated.

    The dictionaries are keyed as `Pub.half`. `sent_by_copy` holds the errors of each copy, and `sent` those of the
    best. `single_shots` holds the load of one binding with one shot.
    """

    def __init__(
        self, template: Template, device: Device, submission: Submission, packing: Packing | None = None
    ) -> None:
        target = device.backend.target
        self._template = template
        self._twirl = submission.twirl
        self.copies = None if packing is None else len(packing)
        plain = Packed.of(template, packing, target, device.backend.name)
        versions: dict[int | None, Packed] = {None: plain}
        if submission.extrapolate:
            versions |= {half: plain.folded(half) for half in HALVES}
        self.circuits = {half: packed.joined(target.num_qubits) for half, packed in versions.items()}
        for circuit in self.circuits.values():
            validate(circuit, target)
        if submission.decouple and device.account:  # Nothing is sent to a fake device.
            validate_decoupling(self.circuits[None], target)
        uploads = {half: _upload_bytes(packed, twirl=submission.twirl) for half, packed in versions.items()}
        self.upload = uploads[None] + sum(uploads.values())  # The plain circuit is in both passes of a job.

        noise = DeviceNoise(target, twirl=submission.twirl, decouple=submission.decouple)
        between_shots = _seconds_between_shots(self.circuits[None], device)
        self.sent_by_copy: dict[int | None, list[AsSent]] = {}
        self.single_shots: dict[int | None, Load] = {}
        for half, packed in versions.items():
            gates = packed.gates()
            timeline, ticks = noise.timeline_of([gate for each in gates for gate in each])
            copies, seconds = noise.on_timeline(timeline, ticks, gates)
            if half is None:
                self._noisy_copies = copies
            self.sent_by_copy[half] = [summarise(noisy, seconds, template) for noisy in copies]
            self.single_shots[half] = Load(
                executions=1,
                seconds=between_shots + seconds,
                instructions=_instructions(timeline, noise),
                values=self.circuits[half].num_parameters,
            )
        shares = self.error_free_shares()
        self.sent = {half: copies[shares.argmax()] for half, copies in self.sent_by_copy.items()}

    def error_free_shares(self) -> Floats:
        """For each copy, that of the plain circuit."""
        return np.array([sent.error_free_share for sent in self.sent_by_copy[None]])

    def reported_errors(self, layers: Layers) -> list[VisibleErrors]:
        """As `Simulator.reported_errors`."""
        return [visible_errors(noisy, self._template, layers) for noisy in self._noisy_copies]

    def load(self, split: Split, half: int | None) -> Load:
        """That of one layer of the plain or of a folded circuit, with its calibration."""
        randomisations, shots = twirls(split.shots) if self._twirl else (1, split.shots)
        bindings = len(split.calibrations(folded=half is not None))
        circuits = bindings * randomisations
        single = self.single_shots[half]
        return Load(
            executions=circuits * shots,
            seconds=circuits * shots * single.seconds,
            instructions=circuits * single.instructions,
            values=bindings * single.values,
        )

    def load_of_a_layer(self, split: Split) -> Load:
        """The load of the plain circuit, together with that of the heavier folded one."""
        plain, *halves = (self.load(split, half) for half in self.circuits)
        if not halves:
            return plain
        return Load(*(plain + np.max(halves, axis=0)))


def _seconds_between_shots(circuit: QuantumCircuit, device: Device) -> float:
    """The device's pause, and the reset of the circuit's qubits, which lasts as long as that of the slowest."""
    delay = getattr(device.backend.configuration(), "default_rep_delay", None) or _USUAL_DELAY
    calibration = Calibration(device.backend.target)
    return delay + max(calibration.reset_seconds(qubit) for qubit in qubits_in_use(circuit))


def _upload_bytes(packed: Packed, *, twirl: bool) -> int:
    """What one pub of this circuit adds to the upload, its parameter values aside. Its copies share their moments."""
    gates = sum(map(len, packed.circuits))
    if not twirl:
        return _BYTES_PER_GATE * gates
    circuits = packed.distinct().values()
    moments = max(each.depth(lambda item: len(item.qubits) == 2 and item.name != "barrier") for each in circuits)
    return _BYTES_PER_TWIRLED_GATE * gates + _BYTES_PER_TWIRLED_MOMENT * moments


def _instructions(timeline: list[Gate | Gap], timing: DeviceNoise) -> int:
    """The instructions of the busiest qubit, with what twirling and decoupling add."""
    counts = Counter[int]()
    for item in timeline:
        if isinstance(item, Gap):
            counts[item.qubit] += _PER_DECOUPLING if timing.is_decoupled(item) else _PER_DELAY
        else:
            for qubit in item.qubits:
                counts[qubit] += _INSTRUCTIONS.get(item.name, _PER_OTHER_GATE)
    return max(counts.values()) + _PER_CIRCUIT


def _load_of(pub: Pub, submission: Submission, placed: list[Placed]) -> Load:
    of_a_layer = placed[pub.time].load(submission.split(pub.time), pub.half)
    return Load(*(len(pub.layers) * each for each in of_a_layer))


def seconds_of(submission: Submission, chunk: int, placed: list[Placed]) -> float:
    """The QPU time that one job is expected to take."""
    return SECONDS_PER_JOB + sum(_load_of(pub, submission, placed).seconds for pub in submission.chunks[chunk])


def most_seconds(submission: Submission, chunk: int, placed: list[Placed]) -> int:
    """The QPU time after which IBM is to stop a job.

    A stopped job is charged and gives no shots, so our policy is a generous cap. It doubles each time that it is hit.
    """
    stopped = [job for job, reason in submission.lost.items() if reason == OUT_OF_TIME]
    hits = len([job for job in stopped if submission.sent[job] == chunk])
    first_cap = math.ceil(2 * seconds_of(submission, chunk, placed) + 60)
    return min(first_cap * 2**hits, _LONGEST_CAP)


def terms(submission: Submission, chunks: Iterable[int], placed: list[Placed], payer: Allowance | None) -> Settings:
    """What a quote says besides its estimate: the most that these jobs can cost, and who pays."""
    settings: Settings = {"most_qpu_seconds": sum(most_seconds(submission, chunk, placed) for chunk in chunks)}
    if payer:
        settings |= {name: value for name, value in payer._asdict().items() if value is not None}
    return settings


@dataclass(frozen=True, kw_only=True)
class Cost(Record):
    qubits: Ints
    two_qubit_gates: Ints
    depth: Ints
    executions: Ints
    error_free_share: Floats
    copies: int | None
    jobs: int
    qpu_seconds: float


def cost_of(submission: Submission, chunks: Sequence[int], placed: list[Placed]) -> Cost:
    """The gates, the depth and the error-free share are those of the plain circuits.

    The qubits and the gates are those of all copies together, and the error-free share is their mean.
    """
    executions = np.zeros(len(placed), int)
    for chunk in chunks:
        for pub in submission.chunks[chunk]:
            executions[pub.time] += math.ceil(_load_of(pub, submission, placed).executions)
    circuits = [each.circuits[None] for each in placed]
    return Cost(
        qubits=np.array([len(qubits_in_use(circuit)) for circuit in circuits]),
        two_qubit_gates=np.array([two_qubit_gates(circuit) for circuit in circuits]),
        depth=np.array([circuit.depth(lambda item: item.name != "rz") for circuit in circuits]),  # RZ takes no time
        executions=executions,
        error_free_share=np.array([each.error_free_shares().mean() for each in placed]),
        copies=placed[0].copies,
        jobs=len(chunks),
        qpu_seconds=sum(seconds_of(submission, chunk, placed) for chunk in chunks),
    )


def warn_if_short_of_time(cost: "xr.Dataset") -> None:
    needed = float(cost.qpu_seconds)
    left = cost.attrs.get("seconds_left", math.inf)
    if needed > left:
        notify(
            f"This run will not fit: it needs about {needed:.0f} s, and the instance {cost.attrs['instance']} has "
            f"{left:.0f} s left. IBM may hold its jobs back or stop them. Take fewer shots or times."
        )
    elif needed > _MOST_OF_THE_TIME_LEFT * left:
        notify(
            f"This run may not fit: it needs about {needed:.0f} s, which is {needed / left:.0%} of the {left:.0f} s "
            f"that the instance {cost.attrs['instance']} has left. IBM may charge more than this estimate, and then "
            "hold the last jobs back or stop them. Take fewer shots or times."
        )


def confirm(cost: "xr.Dataset", *, yes: bool) -> None:
    """Show the cost, and go on only if the user agrees to it."""
    show(cost, file=sys.stderr)
    warn_if_short_of_time(cost)
    if yes:
        return
    print("Submit? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        answer = input()
    except (EOFError, OSError, NotImplementedError):  # nobody is there to ask
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        raise InputError("Nothing was submitted. To submit without being asked, pass --yes (yes=True in Python).")
