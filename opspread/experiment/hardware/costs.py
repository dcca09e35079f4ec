"""What a hardware run will cost, and asking whether to pay it."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.errors import InputError
from opspread.circuits.backends.ibm import twirls
from opspread.circuits.layout.placement import error_free_share, qubits_in_use, two_qubit_gates
from opspread.experiment.hardware.job_folder import Chunk, Order
from opspread.experiment.protocol import Design
from opspread.model.results import dataset, stack
from opspread.report.tables import show

if TYPE_CHECKING:
    import xarray as xr

_SECONDS_PER_JOB = 2.0


def executions_per_layer(shots: int, *, calibrate: bool, twirl: bool) -> int:
    return (1 + calibrate) * (int(np.prod(twirls(shots))) if twirl else shots)


def seconds_per_execution(circuit: QuantumCircuit, device: Any) -> float:
    return getattr(device.configuration(), "default_rep_delay", 250e-6) + circuit.estimate_duration(device.target)


def cost_of(
    design: Design, order: Order, chunks: list[Chunk], circuits: list[QuantumCircuit], device: Any
) -> "xr.Dataset":
    layers = np.zeros(len(circuits), int)
    for time, bound in (pub for chunk in chunks for pub in chunk):
        layers[time] += len(bound)
    executions = layers * executions_per_layer(order.shots_per_layer, calibrate=order.calibrate, twirl=order.twirl)
    rows = [
        {
            "qubits": len(qubits_in_use(circuit)),
            "two_qubit_gates": two_qubit_gates(circuit),
            "depth": circuit.depth(lambda item: item.name != "rz"),  # which takes no time
            "executions": count,
            "error_free_share": error_free_share(circuit, device.target),
        }
        for circuit, count in zip(circuits, executions, strict=True)
    ]
    seconds = _SECONDS_PER_JOB * len(chunks) + executions @ [seconds_per_execution(each, device) for each in circuits]
    cost = dataset(design.problem.times, stack(rows), design.settings() | {"backend": order.backend})
    return cost.assign(jobs=len(chunks), qpu_seconds=seconds)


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
