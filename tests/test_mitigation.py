"""Noise goes in, and the ideal histograms come back."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from test_run import clifford_period
from test_statistics import AMPLITUDES, EXACT, assert_rate, draw

from opspread import XXZ, AccuracyWarning, PauliNoise, run
from opspread.circuits.backends import rehearsal
from opspread.circuits.backends.aer import sample_each
from opspread.model.results import Observables
from opspread.shadows import mitigation
from opspread.shadows.comparison import total_variation
from opspread.shadows.estimates import estimate
from opspread.shadows.snapshots import Snapshots

DEVICE_LIKE = PauliNoise(one_qubit=2e-4, two_qubit=2e-3, readout=0.015)
RATES = np.array([0.2, 0.05, 0.15, 0.1, 0.25])


def depolarised(snapshots, rng):
    errors = rng.integers(1, 4, snapshots.paulis.shape, np.uint8) * (rng.random(snapshots.paulis.shape) < RATES)
    return Snapshots(snapshots.paulis ^ errors, snapshots.layers, snapshots.active, snapshots.sites)


def mitigated(shots, rng):
    identity = np.eye(4**5)[0].reshape(AMPLITUDES.shape)
    return mitigation.mitigate(*(depolarised(draw(each, shots, rng), rng) for each in (AMPLITUDES, identity)), rng)


@pytest.mark.parametrize("local", [False, True])
def test_error_bars_cover_and_true_data_passes(local, monkeypatch):
    if local:
        monkeypatch.setattr(mitigation, "FULL_SITES", 0)
        monkeypatch.setattr(mitigation, "_WINDOW", 2)
    monkeypatch.setattr(mitigation, "_RESAMPLES", 100)
    rng = np.random.default_rng(1)
    runs = [mitigated(4000, rng) for _ in range(200)]
    variables = [each.estimates.variables() for each in runs]
    for name in ("length", "mass"):
        pulls = np.abs([(each[name] - EXACT[name]) / each[f"{name}_error"] for each in variables])
        assert_rate(pulls < 1, 0.675)
    assert np.mean([each.p_value(Observables(**EXACT)) < 0.05 for each in runs]) < 0.09
    assert_allclose(np.mean([each.signed.p_length for each in runs], axis=0), EXACT["p_length"], atol=0.004)
    raw = estimate(depolarised(draw(AMPLITUDES, 50_000, rng), rng)).value.p_mass
    left = np.mean([each.estimates.value.p_mass for each in runs], axis=0)
    assert total_variation(left, EXACT["p_mass"]) < total_variation(raw, EXACT["p_mass"]) / (5 if local else 30)
    assert all(each.estimates.value.p_length.min() >= 0 for each in runs)
    wrong = dense.observables(dense.amplitudes(dense.CHAIN, 1.5, dense.pauli_sum(5, (1, "Z", 1))))
    assert mitigated(20_000, rng).p_value(Observables(**wrong)) < 0.001


def test_a_rehearsal_on_berlin():
    result = run(XXZ.random(4, 2, seed=1), [4], backend="fake_berlin", dt=0.5, seed=1)
    assert result.raw_tv_length[0] > 0.15
    assert max(result.tv_length[0], result.tv_mass[0]) < 0.04
    assert 0.03 < result.parity_violation[0] < 0.5
    assert_allclose([result.p_length.sum(), result.raw_p_length.sum()], 1)


def test_trajectories_match_the_density_matrix(monkeypatch):
    options = {"backend": "fake_manila", "shots": 6000, "layers": 2, "dt": 1, "seed": 1, "mitigate": False}
    dense_run = run(XXZ([0.9, -0.4]), [2], **options)
    monkeypatch.setattr(rehearsal, "_DENSE_QUBITS", 0)
    sampled = run(XXZ([0.9, -0.4]), [2], **options)
    assert (abs(sampled.p_mass - dense_run.p_mass) < 4 * 2**0.5 * dense_run.p_mass_error).all()
    assert "raw_p_mass" not in sampled
    assert not sampled.agrees


def test_noisy_shots_do_not_repeat_in_spite_of_aers_seeding():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(1, 1), "x")
    circuit = QuantumCircuit(30)
    circuit.x(range(30))
    circuit.measure_all()
    backend = AerSimulator(method="matrix_product_state", noise_model=noise)
    outcomes = sample_each(backend, [circuit, circuit], [2500, 2500], np.random.default_rng(1)).outcomes
    assert len(np.unique(outcomes, axis=0)) == 5000


def test_a_users_noisy_simulator_is_mitigated():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    result = run(XXZ([0.9, -0.4, 0.2]), [1.5], backend=AerSimulator(noise_model=noise), layers=6, dt=0.5, seed=1)
    assert result.tv_length[0] < result.raw_tv_length[0] / 4


def test_thirty_sites_on_stim():
    options = {"backend": "stim", "noise": DEVICE_LIKE, "shots": 50_000, "seed": 1}
    results = [run(clifford_period(30), [16], operator, **options) for operator in ("Z1", "Y4", "X12")]
    assert all((result.raw_density > 0).all() for result in results)  # the whole chain takes part
    for name in ("length", "mass"):
        raw, left = ([r[each][0] - r[f"reference_{name}"][0] for r in results] for each in (f"raw_{name}", name))
        assert np.linalg.norm(left) < np.linalg.norm(raw) / 5
    for name in ("tv_length", "tv_mass"):
        raw, left = (np.array([result[each][0] for result in results]) for each in (f"raw_{name}", name))
        assert (left < raw).all()
        assert left.mean() < raw.mean() / 3


def test_noise_too_strong_to_undo_is_reported_and_not_judged():
    with pytest.warns(AccuracyWarning, match="too strong"):
        result = run(clifford_period(6), [12], backend="stim", noise=PauliNoise(two_qubit=0.08), seed=1)
    assert result.too_noisy[0]
    assert "agrees" not in result
