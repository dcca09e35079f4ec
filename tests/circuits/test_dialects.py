"""The dialects write any circuit, and not only the Bell protocol's."""

import re

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Operator, random_unitary

from opspread.circuits.dialects import Braket, Qasm2

VALUES = np.array([0.3, -1e-7, 2.1])


def one_register():
    angles = ParameterVector("angle", 3)
    circuit = QuantumCircuit(QuantumRegister(2, "sys"), ClassicalRegister(4, "system"))
    circuit.u(*angles, 0)
    circuit.sdg(1)
    circuit.unitary(random_unitary(4, seed=1), [0, 1])
    circuit.barrier()
    circuit.ry(1 - 2 * angles[0], 1)
    expected = Operator(circuit.assign_parameters(VALUES))
    circuit.measure([1, 0], [1, 3])
    return circuit, expected


def test_openqasm_2_is_strictly_valid_and_has_no_barriers():
    circuit, expected = one_register()
    text = Qasm2(circuit).with_values(VALUES)
    assert Operator(qasm2.loads(text, strict=True).remove_final_measurements(inplace=False)).equiv(expected)
    assert text.endswith("measure sys[1] -> system[1];\nmeasure sys[0] -> system[3];\n")
    assert "barrier" not in text


def test_braket_numbers_the_qubits_as_their_bits():
    circuit, expected = one_register()
    gates = re.findall(r"^(?:r?[xyz]|h|cnot|cz)\b.*", Braket(circuit).with_values(VALUES), re.MULTILINE)
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2];' + "".join(gates).replace("cnot", "cx")
    assert Operator(qasm2.loads(text)).reverse_qargs().equiv(expected)
