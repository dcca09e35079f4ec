"""What a hardware run will cost, and asking whether to pay it."""

import math
import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.base.errors import InputError, notify
from opspread.circuits.backends.ibm import OUT_OF_TIME, Allowance, twirls
from opspread.circuits.choi import Choi
from opspread.circuits.folding import HALVES, folded
from opspread.circuits.layout.placement import place, qubits_in_use, two_qubit_gates, validate, validate_decoupling
from opspread.circuits.noise.device import DeviceNoise, as_sent
from opspread.circuits.noise.sending import DRESSING, Gap
from opspread.experiment.hardware.chunks import Chunk, Load
from opspread.experiment.hardware.job_folder import Submission
from opspread.model.results import Record, Settings
from opspread.report.tables import show

if TYPE_CHECKING:
    import xarray as xr

_SECONDS_PER_JOB = 2.0
_USUAL_DELAY = 250e-6  # seconds between two shots, for a device that names none
_LONGEST_CAP = 3 * 3600  # IBM's limit on the QPU seconds of a job

# IBM's count of control-system instructions. A gate that is not listed counts as much as a two-qubit gate.
_INSTRUCTIONS = {"rz": 1, "sx": 2, "x": 2, "measure": 10, DRESSING: 7}
_PER_OTHER_GATE, _PER_DECOUPLING = 5, 9  # Decoupling fills a gap with two X, two RZ and three delays.
_PER_CIRCUIT = 100  # An init and a reset take 67, and the rest allows for the gaps before a qubit's first gate.
_BYTES_PER_GATE, _BYTES_PER_TWIRLED_GATE, _BYTES_PER_TWIRLED_MOMENT = 40, 250, 3500  # measured, and rounded up


class Placed:
    """The circuit of one time on a device, and its two folded versions if it is to be extrapolated.

    `circuits`, `sent` and `loads` are keyed as `Pub.half`.
    """

    def __init__(self, choi: Choi, device: Any, submission: Submission) -> None:
        self.circuits: dict[int | None, Any] = {None: (plain := place(choi, device.target, device.name))}
        self.circuits |= {half: folded(plain, choi, half) for half in HALVES if submission.extrapolate}
        for circuit in self.circuits.values():
            validate(circuit, device.target)
        if submission.decouple and not hasattr(device, "conf_filename"):  # Nothing is sent to a fake device.
            validate_decoupling(plain, device.target)
        options = {"twirl": submission.twirl, "decouple": submission.decouple}
        self.sent = {half: as_sent(circuit, device.target, **options) for half, circuit in self.circuits.items()}
        count, each = twirls(submission.shots_per_layer) if submission.twirl else (1, submission.shots_per_layer)
        pause = getattr(device.configuration(), "default_rep_delay", None) or _USUAL_DELAY
        kinds, timing = 1 + submission.calibrate, DeviceNoise(device.target, properties=None, **options)
        self.upload = sum(_bytes(each, submission.twirl) for each in (plain, *self.circuits.values()))  # in two passes
        self.loads = {  # of one layer, with its calibration
            half: Load(
                executions=kinds * count * each,
                seconds=kinds * count * each * (pause + self.sent[half].seconds),
                instructions=kinds * count * _instructions(circuit, timing),
                values=kinds * len(choi.parameters),
            )
            for half, circuit in self.circuits.items()
        }

    def load_of_a_layer(self) -> Load:
        plain, *halves = self.loads.values()
        return Load(*(plain + np.max(halves, axis=0))) if halves else plain


def _bytes(circuit: Any, twirl: bool) -> int:
    """What one pub of this circuit adds to the upload, its parameter values aside."""
    if not twirl:
        return _BYTES_PER_GATE * len(circuit)
    moments = circuit.depth(lambda item: len(item.qubits) == 2 and item.name != "barrier")
    return _BYTES_PER_TWIRLED_GATE * len(circuit) + _BYTES_PER_TWIRLED_MOMENT * moments


def _instructions(circuit: Any, timing: DeviceNoise) -> int:
    """Those of the busiest qubit, with what twirling and decoupling add."""
    counts = Counter[int]()
    for item in timing.timeline(circuit)[0]:
        if isinstance(item, Gap):
            counts[item.qubit] += _PER_DECOUPLING if timing.is_decoupled(item) else 1
        else:
            counts.update(dict.fromkeys(item.qubits, _INSTRUCTIONS.get(item.name, _PER_OTHER_GATE)))
    return max(counts.values()) + _PER_CIRCUIT


def seconds_of(chunk: Chunk, placed: list[Placed]) -> float:
    return _SECONDS_PER_JOB + sum(len(layers) * placed[time].loads[half].seconds for time, layers, half in chunk)


def most_seconds(submission: Submission, chunk: int, placed: list[Placed]) -> int:
    """The QPU time after which IBM is to stop a job.

    A stopped job is charged and gives no shots, so the cap is generous. It doubles each time that it has been hit.
    """
    hits = sum(reason == OUT_OF_TIME and submission.sent[job] == chunk for job, reason in submission.lost.items())
    return min(math.ceil(2 * seconds_of(submission.chunks[chunk], placed) + 60) << hits, _LONGEST_CAP)


def terms(submission: Submission, chunks: Iterable[int], placed: list[Placed], payer: Allowance | None) -> Settings:
    """What a quote says besides its estimate: the most that these jobs can cost, and who pays."""
    settings: Settings = {"most_qpu_seconds": sum(most_seconds(submission, chunk, placed) for chunk in chunks)}
    return settings | {name: value for name, value in (payer._asdict() if payer else {}).items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Cost(Record):
    qubits: Ints
    two_qubit_gates: Ints
    depth: Ints
    executions: Ints
    error_free_share: Floats
    jobs: int
    qpu_seconds: float


def cost_of(chunks: list[Chunk], placed: list[Placed]) -> Cost:
    """The gates, the depth and the error-free share are those of the plain circuits."""
    executions = np.zeros(len(placed), int)
    for time, layers, half in (pub for chunk in chunks for pub in chunk):
        executions[time] += math.ceil(len(layers) * placed[time].loads[half].executions)
    circuits = [each.circuits[None] for each in placed]
    return Cost(
        qubits=np.array([len(qubits_in_use(circuit)) for circuit in circuits]),
        two_qubit_gates=np.array([two_qubit_gates(circuit) for circuit in circuits]),
        depth=np.array([circuit.depth(lambda item: item.name != "rz") for circuit in circuits]),  # RZ takes no time
        executions=executions,
        error_free_share=np.array([each.sent[None].error_free_share for each in placed]),
        jobs=len(chunks),
        qpu_seconds=sum(seconds_of(chunk, placed) for chunk in chunks),
    )


def warn_if_short_of_time(cost: "xr.Dataset") -> None:
    if (needed := float(cost.qpu_seconds)) > (left := cost.attrs.get("seconds_left", math.inf)):
        notify(
            f"This run will not fit: it needs about {needed:.0f} s, and the instance {cost.attrs['instance']} has "
            f"{left:.0f} s left. IBM may hold its jobs back or stop them. Take fewer shots or times."
        )


def confirm(cost: "xr.Dataset", *, yes: bool) -> None:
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
