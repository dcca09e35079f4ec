"""Circuits for the tests, and the exact answers of circuits and schedules."""

import re

import numpy as np
from qiskit import QuantumCircuit, qasm2
from qiskit_aer import AerSimulator

from opspread.model.problem import pose
from opspread.model.schedule import schedule_for

from helpers import dense


def string_probabilities(circuit, meaning=None):
    """The exact probability of each Pauli string, with an axis for each measured site."""
    measured = {circuit.find_bit(op.clbits[0]).index: op.qubits[0] for op in circuit.data if op.name == "measure"}
    used = list(dict.fromkeys(qubit for op in circuit.data for qubit in op.qubits))
    small = QuantumCircuit(len(used))
    for op in circuit.data:
        if op.name != "measure":
            small._append(op.replace(qubits=[small.qubits[used.index(qubit)] for qubit in op.qubits]))
    bits = [used.index(measured[bit]) for bit in sorted(measured)]
    sites = len(bits) // 2
    order = [bits[site + half] for site in reversed(range(sites)) for half in (sites, 0)]
    small.save_probabilities(order)
    result = AerSimulator(method="statevector", zero_threshold=0.0).run(small, shots=1).result()
    outcomes = result.data()["probabilities"].reshape((4,) * sites)
    meaning = [[0, 1, 3, 2]] * sites if meaning is None else meaning  # 00, 01, 10, 11 read I, X, Z, Y
    return outcomes[np.ix_(*np.argsort(meaning))]


def stepped(model, time, operator, dt, order):
    problem = pose(model, [time], operator)
    v = dense.product_of(schedule_for(problem.model, dt, order).gates(time), problem.sites)
    return dense.expand(v @ operator.to_matrix() @ v.conj().T)


def assert_near_dense(result, models, dt, largest_bar=0.05):
    """A run of Z1 at one time has the mean length and mass of dense matrices, within four bars that are small."""
    operator = dense.pauli_sum(result.attrs["sites"], (1, "Z", 1))
    exact = [dense.observables(stepped(model, result.time.item(), operator, dt, 2)) for model in models]
    for name in ("length", "mass"):
        bar = result[f"{name}_error"].item()
        assert abs(result[name].item() - np.mean([each[name] for each in exact])) < 4 * bar
        assert bar < largest_bar


def clifford_period(sites):
    circuit = QuantumCircuit(sites)
    for site in range(sites):
        (circuit.h if site % 3 else circuit.sx)(site)
        circuit.s(site)
    for left in [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]:
        circuit.cx(left + 1, left) if left % 4 == 1 else circuit.cy(left, left + 1)
    return circuit


def through_openqasm_2(text):
    """Qiskit's OpenQASM 3 importer takes seconds for each file, so larger exports go through its other one."""
    text = re.sub(r"(\S+) = measure (\S+);", r"measure \2 -> \1;", text.replace("3.0;", "2.0;", 1))
    text = re.sub(r"qubit(\[\d+\]) (\w+)", r"qreg \2\1", text.replace("stdgates.inc", "qelib1.inc"))
    return qasm2.loads(re.sub(r"bit(\[\d+\]) (\w+)", r"creg \2\1", text))


def measure_files(files, noise=None, shots=3000, load=through_openqasm_2):
    backend = AerSimulator(method="density_matrix" if noise else "statevector", noise_model=noise)
    circuits = [load(path.read_text()) for path in files]
    return dict(
        zip(
            [path.stem for path in files],
            backend.run(circuits, shots=shots, seed_simulator=1).result().get_counts(),
            strict=True,
        )
    )
