"""What a hardware run will cost, and asking whether to pay it."""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.arrays import Floats, Ints
from opspread.base.errors import InputError
from opspread.circuits.backends.ibm import twirls
from opspread.circuits.layout.placement import error_free_share, qubits_in_use, two_qubit_gates
from opspread.experiment.hardware.job_folder import Chunk, Submission
from opspread.experiment.protocol import Design
from opspread.model.results import Record, dataset
from opspread.report.tables import show

if TYPE_CHECKING:
    import xarray as xr

_SECONDS_PER_JOB = 2.0


@dataclass(frozen=True, kw_only=True)
class Cost(Record):
    qubits: Ints
    two_qubit_gates: Ints
    depth: Ints
    executions: Ints
    error_free_share: Floats
    jobs: int
    qpu_seconds: float


def executions_per_layer(shots: int, *, calibrate: bool, twirl: bool) -> int:
    return (1 + calibrate) * (int(np.prod(twirls(shots))) if twirl else shots)


def seconds_per_execution(circuit: QuantumCircuit, device: Any) -> float:
    return getattr(device.configuration(), "default_rep_delay", 250e-6) + circuit.estimate_duration(device.target)


def cost_of(
    design: Design, submission: Submission, chunks: list[Chunk], circuits: list[QuantumCircuit], device: Any
) -> "xr.Dataset":
    layers = np.zeros(len(circuits), int)
    for time, bound in (pub for chunk in chunks for pub in chunk):
        layers[time] += len(bound)
    executions = layers * executions_per_layer(
        submission.shots_per_layer, calibrate=submission.calibrate, twirl=submission.twirl
    )
    running = executions @ [seconds_per_execution(circuit, device) for circuit in circuits]
    cost = Cost(
        qubits=np.array([len(qubits_in_use(circuit)) for circuit in circuits]),
        two_qubit_gates=np.array([two_qubit_gates(circuit) for circuit in circuits]),
        depth=np.array([circuit.depth(lambda item: item.name != "rz") for circuit in circuits]),  # RZ takes no time
        executions=executions,
        error_free_share=np.array([error_free_share(circuit, device.target) for circuit in circuits]),
        jobs=len(chunks),
        qpu_seconds=_SECONDS_PER_JOB * len(chunks) + running,
    )
    return dataset(design.problem.times, cost, design.settings() | {"backend": submission.backend})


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
