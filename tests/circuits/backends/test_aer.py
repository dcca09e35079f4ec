"""Aer's seeding."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from opspread.circuits.backends.aer import sample_each


def test_noisy_shots_do_not_repeat_in_spite_of_aers_seeding():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(1, 1), "x")
    circuit = QuantumCircuit(30)
    circuit.x(range(30))
    circuit.measure_all()
    backend = AerSimulator(method="matrix_product_state", noise_model=noise)
    outcomes = sample_each(backend, [circuit, circuit], [2500, 2500], np.random.default_rng(1)).outcomes
    assert len(np.unique(outcomes, axis=0)) == 5000
