"""Circuits for the tests, and the exact answers of circuits and schedules."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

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
            small.append(op.operation, [used.index(qubit) for qubit in op.qubits])
    bits = [used.index(measured[bit]) for bit in sorted(measured)]
    sites = len(bits) // 2
    order = [bits[site + half] for site in reversed(range(sites)) for half in (sites, 0)]
    outcomes = Statevector(small).probabilities(order).reshape((4,) * sites)
    meaning = [[0, 1, 3, 2]] * sites if meaning is None else meaning  # 00, 01, 10, 11 read I, X, Z, Y
    return outcomes[np.ix_(*np.argsort(meaning))]


def stepped(model, time, operator, dt, order):
    problem = pose(model, [time], operator)
    v = dense.product_of(schedule_for(problem.model, dt, order).gates(time), problem.sites)
    return dense.expand(v @ operator.to_matrix() @ v.conj().T)


def clifford_period(sites):
    circuit = QuantumCircuit(sites)
    for site in range(sites):
        (circuit.h if site % 3 else circuit.sx)(site)
        circuit.s(site)
    for left in [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]:
        circuit.cx(left + 1, left) if left % 4 == 1 else circuit.cy(left, left + 1)
    return circuit
