"""Noise goes in, and the ideal histograms come back."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import random_hermitian
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
)
from scipy.linalg import expm

from opspread import XXZ, AccuracyWarning, PauliNoise, run, solve

from helpers import dense
from helpers.circuits import assert_near_dense, clifford_period, stepped

DEVICE_LIKE = PauliNoise(one_qubit=2e-4, two_qubit=2e-3, readout=0.015)


def test_a_users_noisy_simulator_is_mitigated():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    result = run(XXZ([0.9, -0.4, 0.2]), [1.5], backend=AerSimulator(noise_model=noise), layers=6, dt=0.5, seed=1)
    assert result.tv_length[0] < result.raw_tv_length[0] / 4


@pytest.mark.parametrize("mitigate", [True, "extrapolate"])
def test_the_otoc_and_the_left_end_are_recovered_from_noise_inside_the_circuit(mitigate):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.008, 2), "cx")
    chain, operator = XXZ([0.9, -0.4, 0.2]), dense.pauli_sum(3, (0.8, "Z", 3), (0.5, "X", 2), (0.3, "I", 1))
    result = run(chain, [2], operator, noise=noise, dt=0.5, mitigate=mitigate, reference=False, seed=1).isel(time=0)
    exact = dense.observables(stepped(chain, 2, operator, 0.5, 2))
    for name in ("otoc", "p_left"):
        left, raw = (abs(result[each] - exact[name]) for each in (name, f"raw_{name}"))
        assert (left < 3 * result[f"{name}_error"]).all()
        assert left.max() < raw.max() / 2
        assert (result[f"{name}_systematic"] > 0).all()
        assert (result[f"{name}_systematic"] < result[f"{name}_error"]).all()
        assert result[f"raw_{name}_error"].dims == result[name].dims


def test_the_bias_of_the_otoc_at_a_front_holds_the_noise_of_the_sites_behind_it():
    """The outer sites have few gates in the light cone, so their own calibrations show little noise."""
    period = QuantumCircuit(7)
    for left in (0, 2, 4, 1, 3, 5):
        period.unitary(expm(-0.35j * random_hermitian(4, seed=200 + left).data), [left, left + 1])
    operator = dense.pauli_sum(7, (1, "Y", 4))
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.008, 2), "cx")
    result = run(period, [2], operator, protocol="echo", noise=noise, shots=600_000, layers=1728, seed=1).isel(time=0)
    exact = dense.observables(dense.amplitudes(period, 2, operator))["otoc"]
    sizes = abs(result.otoc - exact) / result.otoc_error
    assert 1 < sizes.max() < 2.5


def test_thirty_sites_on_stim():
    options = {"backend": "stim", "noise": DEVICE_LIKE, "shots": 50_000, "seed": 1}
    results = [run(clifford_period(30), [16], operator, **options) for operator in ("Z1", "Y4", "X12")]
    assert all((result.raw_density > 0).all() for result in results)  # the whole chain takes part
    exact = solve(clifford_period(30), [16], "X12", observables=["otoc", "p_left"])
    for name in ("otoc", "p_left"):
        assert (abs(results[2][name] - exact[name]) <= 4 * results[2][f"{name}_error"]).all()
        assert abs(results[2][name] - exact[name]).max() < abs(results[2][f"raw_{name}"] - exact[name]).max() / 3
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


@pytest.mark.parametrize("layers", [1, 4, 6])
def test_few_layers_and_an_asymmetric_readout_stay_within_the_error_bars(layers):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.04, 0.96]]))
    result = run(XXZ([0.9, -0.4]), [0] * 10, noise=noise, layers=layers, seed=1, reference=False)
    assert (abs(result.length - 1) <= 2 * result.length_error).mean() >= 0.9
    assert result.length_error.median() < 0.04


def test_coherent_errors_that_mitigation_cannot_undo_bring_a_warning():
    rotating, damping = NoiseModel(), NoiseModel()
    rotating.add_all_qubit_quantum_error(coherent_unitary_error(RZZGate(0.03).to_matrix()), "cz")
    damping.add_all_qubit_quantum_error(amplitude_damping_error(0.01).tensor(amplitude_damping_error(0.02)), "cz")
    with pytest.warns(AccuracyWarning, match="coherent errors"):
        run(XXZ([0.2, -0.1]), [1], noise=rotating, seed=1)
    damped = run(XXZ([0.2, -0.1]), [1], noise=damping, seed=1)
    assert damped.agrees
    assert_near_dense(damped, [XXZ([0.2, -0.1])], dt=0.25, largest_bar=0.1)


def test_a_noise_model_on_a_fake_device_is_not_ignored_silently():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    device = FakeManilaV2()
    device.set_options(noise_model=NoiseModel())
    with pytest.warns(AccuracyWarning, match="ignores its noise_model"):
        run(XXZ([0.2]), [1], backend=device, shots=2000, seed=1)
