"""A protocol's circuit in a device's own gates, on its best qubits."""

import math
from collections import Counter
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError

from opspread.base.errors import InputError
from opspread.circuits.layout.calibration import BROKEN, Calibration
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.layout.native import in_native_gates, instructions
from opspread.circuits.template import Template

_CLEARLY_FEWER = 0.8  # A policy: the transpiler's placement is taken if it has less than this share of our errors.


def place(template: Template, target: Any, name: str = "the device") -> QuantumCircuit:
    """The circuit as the protocol itself places it, or as Qiskit's transpiler does if that gives clearly fewer errors.

    The protocol's own placement is preferred because it keeps the shape of the circuit, which makes a rehearsal faster.
    """
    return place_on(template, lattice_for(template, target, name), name)


def lattice_for(template: Template, target: Any, name: str) -> Lattice:
    """Qubits and couplers without calibration are used only if the circuit does not fit on the others."""
    calibration = Calibration(target)
    for uncalibrated in (False, True):
        lattice = Lattice.of(calibration, uncalibrated=uncalibrated)
        if lattice.largest_piece() >= template.qubits:
            return lattice
    raise InputError(_why_it_does_not_fit(template.qubits, lattice, name))


def place_on(template: Template, lattice: Lattice, name: str = "the device") -> QuantumCircuit:
    """As `place`, on these qubits and couplers."""
    try:
        return _best_placement(template, lattice)
    except TranspilerError as error:
        gates = ", ".join(lattice.calibration.singles + lattice.calibration.entanglers)
        raise InputError(f"Qiskit cannot compile the circuit to the gates of {name}, which are {gates}.") from error


def _why_it_does_not_fit(needed: int, lattice: Lattice, name: str) -> str:
    qubits = lattice.calibration.target.num_qubits
    working = len(lattice.readout)
    joined = lattice.largest_piece()
    if qubits < needed:
        cause = f"{name} has {qubits}"
    elif working < needed:
        cause = f"only {working} of the {qubits} on {name} work"
    elif joined > 1:
        cause = f"the working couplers of {name} join at most {joined}"
    else:
        cause = f"the working couplers of {name} join none"
    if qubits >= needed:
        cause += f". A gate or a readout counts as dead if it is missing, or has an error of {BROKEN} or more"
    remedy = "Take fewer sites or fewer steps." if joined > 1 else "Take another device."
    return f"The circuit needs {needed} qubits, and {cause}. {remedy}"


def _best_placement(template: Template, lattice: Lattice) -> QuantumCircuit:
    own = template.own_placement(lattice)
    if own is None:
        return _by_transpiler(template, lattice)
    if not own.needs_routing:
        return own.circuit
    try:
        stock = _by_transpiler(template, lattice)
    except TranspilerError:
        return own.circuit
    target = lattice.calibration.target
    own_errors = expected_errors(error_free_share(own.circuit, target))
    stock_errors = expected_errors(error_free_share(stock, target))
    return stock if stock_errors < _CLEARLY_FEWER * own_errors else own.circuit


def _by_transpiler(template: Template, lattice: Lattice) -> QuantumCircuit:
    """The circuit as Qiskit's transpiler places it on the working couplers."""
    return in_native_gates(template.circuit(), lattice, optimization_level=3, seed_transpiler=0)


def qubits_in_use(circuit: QuantumCircuit) -> list[int]:
    return sorted({qubit for _, qubits in instructions(circuit) for qubit in qubits})


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    return circuit.num_nonlocal_gates()


def error_free_share(circuit: QuantumCircuit, target: Any) -> float:
    """The chance that no gate and no readout fails, by the device's own calibration. Idling is left out."""
    calibration = Calibration(target)
    uses = Counter(instructions(circuit))
    return math.prod((1 - calibration.value(name, qubits, "error")) ** n for (name, qubits), n in uses.items())


def expected_errors(error_free: float) -> float:
    """The mean number of errors in a shot that has none with this chance."""
    return -math.log(max(error_free, 1e-300))


def validate(circuit: QuantumCircuit, target: Any) -> None:
    """IBM's client sends anything, so a circuit that the device cannot run must be caught here."""
    for name, qubits in set(instructions(circuit)):
        if name != "barrier" and not target.instruction_supported(name, qubits):
            raise InputError(f"The device has no {name} on the qubits {qubits}, so nothing was submitted.")
    bounded = {name for name in circuit.count_ops() if name != "barrier" and target.gate_has_angle_bounds(name)}
    if not bounded:
        return
    for item in circuit.data:
        if item.name in bounded and not _is_in_range(item, target):
            raise InputError(
                f"The device limits the angle of {item.name}, and {', '.join(map(str, item.params))} is not known "
                "to lie in its range, so nothing was submitted."
            )


def _is_in_range(item: Any, target: Any) -> bool:
    return not item.is_parameterized() and target.supported_angle_bound(item.name, list(map(float, item.params)))


def validate_decoupling(circuit: QuantumCircuit, target: Any) -> None:
    """To decouple, IBM's client needs the duration of each of the circuit's gates, and of X even on unused qubits."""
    pulses = [("x", qubits) for qubits in target.get("x", ()) if qubits]
    for name, qubits in sorted({*instructions(circuit), *pulses}):
        if name != "barrier" and getattr(target[name].get(qubits), "duration", None) is None:
            raise InputError(
                f"The device reports no duration for {name} on the qubits {qubits}, without which IBM's client cannot "
                "decouple. Nothing was submitted. Pass --no-decouple (decouple=False in Python)."
            )
