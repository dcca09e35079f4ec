"""Aer's seeding, and what its MPS drops."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from opspread import XXZ, AccuracyWarning, run
from opspread.circuits.backends import aer
from opspread.circuits.backends.aer import sample_each

from helpers.circuits import stepped
from helpers.dense import pauli_sum

PAIR = XXZ([0.9, -0.4])


def test_noisy_shots_do_not_repeat_in_spite_of_aers_seeding():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(1, 1), "x")
    circuit = QuantumCircuit(30)
    circuit.x(range(30))
    circuit.measure_all()
    backend = AerSimulator(method="matrix_product_state", noise_model=noise)
    outcomes = sample_each(backend, [circuit, circuit], [2500, 2500], 2, np.random.default_rng(1)).outcomes
    assert len(np.unique(outcomes, axis=0)) == 5000


def test_aer_mps_reports_the_little_that_each_tiny_step_loses():
    """A bond of 1 keeps only Z1, so each of the 100 steps loses all that it has moved to other strings."""
    dt = 5e-5
    each = 1 - (stepped(PAIR, dt, pauli_sum(2, (1, "Z", 1)), dt, 1) ** 2).max()
    assert each < 1e-8  # Aer's default leaves this out of its log.
    with pytest.warns(AccuracyWarning, match="aer_mps discarded"):
        result = run(PAIR, [100 * dt], backend="aer_mps", max_bond=1, dt=dt, order=1, shots=10, reference=False)
    assert result.discarded_weight[0] >= 99 * each


@pytest.mark.parametrize("backend", ["aer_mps", AerSimulator(method="matrix_product_state")], ids=["ours", "own"])
def test_amplitudes_that_aer_drops_without_a_record_are_warned_of_once_a_shot_could_show_them(backend, monkeypatch):
    monkeypatch.setattr(aer, "SMALLEST_WEIGHT", 1e-4)
    with pytest.warns(AccuracyWarning, match="keeps no record"):
        run(PAIR, [1], backend=backend, dt=0.1, shots=400, layers=1, reference=False)
