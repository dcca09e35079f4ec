"""What a hardware run will cost, and asking whether to pay it."""

import math
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.base.errors import InputError
from opspread.circuits.backends.ibm import twirls
from opspread.circuits.choi import Choi
from opspread.circuits.folding import HALVES, folded
from opspread.circuits.layout.placement import place, qubits_in_use, two_qubit_gates, validate
from opspread.circuits.noise.device import as_sent
from opspread.experiment.hardware.chunks import Chunk, Load
from opspread.experiment.hardware.job_folder import Submission
from opspread.model.results import Record
from opspread.report.tables import show

if TYPE_CHECKING:
    import xarray as xr

_SECONDS_PER_JOB = 2.0
# IBM counts 5 instructions for a two-qubit gate, 2 for an SX or X, 1 for an RZ or a delay, and 77 to reset and read.
# Between two such gates come at most the three RZ and two SX of a twirl, and the two X and three delays of decoupling.
_INSTRUCTIONS_PER_MOMENT, _INSTRUCTIONS_AT_THE_ENDS = 19, 100


class Placed:
    """The circuit of one time on a device, and its two folded versions if it is to be extrapolated.

    `circuits`, `sent` and `loads` are keyed as `Pub.half`.
    """

    def __init__(self, choi: Choi, device: Any, submission: Submission) -> None:
        self.circuits: dict[int | None, Any] = {None: (plain := place(choi, device.target, device.name))}
        self.circuits |= {half: folded(plain, choi, half) for half in HALVES if submission.extrapolate}
        for circuit in self.circuits.values():
            validate(circuit, device.target)
        options = {"twirl": submission.twirl, "decouple": submission.decouple}
        self.sent = {half: as_sent(circuit, device.target, **options) for half, circuit in self.circuits.items()}
        count, each = twirls(submission.shots_per_layer) if submission.twirl else (1, submission.shots_per_layer)
        pause, kinds = getattr(device.configuration(), "default_rep_delay", 250e-6), 1 + submission.calibrate
        self.loads = {  # of one layer, with its calibration
            half: Load(
                executions=kinds * count * each,
                seconds=kinds * count * each * (pause + self.sent[half].seconds),
                instructions=kinds * count * _instructions(circuit),
                values=kinds * len(choi.parameters),
            )
            for half, circuit in self.circuits.items()
        }

    def load_of_a_layer(self) -> Load:
        plain, *halves = self.loads.values()
        return Load(*(plain + np.max(halves, axis=0))) if halves else plain


def _instructions(circuit: Any) -> int:
    moments = circuit.depth(lambda item: len(item.qubits) == 2 and item.name != "barrier")
    return _INSTRUCTIONS_PER_MOMENT * moments + _INSTRUCTIONS_AT_THE_ENDS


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
    executions, seconds = np.zeros(len(placed), int), _SECONDS_PER_JOB * len(chunks)
    for time, layers, half in (pub for chunk in chunks for pub in chunk):
        executions[time] += math.ceil(len(layers) * placed[time].loads[half].executions)
        seconds += len(layers) * placed[time].loads[half].seconds
    circuits = [each.circuits[None] for each in placed]
    return Cost(
        qubits=np.array([len(qubits_in_use(circuit)) for circuit in circuits]),
        two_qubit_gates=np.array([two_qubit_gates(circuit) for circuit in circuits]),
        depth=np.array([circuit.depth(lambda item: item.name != "rz") for circuit in circuits]),  # RZ takes no time
        executions=executions,
        error_free_share=np.array([each.sent[None].error_free_share for each in placed]),
        jobs=len(chunks),
        qpu_seconds=seconds,
    )


def confirm(cost: "xr.Dataset", *, yes: bool) -> None:
    show(cost, file=sys.stderr)
    if yes:
        return
    print("Submit? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        answer = input()
    except (EOFError, OSError, NotImplementedError):  # nobody is there to ask
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        raise InputError("Nothing was submitted. To submit without being asked, pass --yes (yes=True in Python).")
