"""The measured noise over the reported one, on devices whose true ratio is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import opspread
from opspread import XXZ, Rehearsal, run
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.noise.visible_errors import VisibleErrors
from opspread.shadows.noise.ratio import noise_ratio
from opspread.shadows.snapshots import Snapshots

from helpers.workers import no_workers

PAIR = XXZ([0.9, -0.4])
QUICK = {"dt": 0.5, "seed": 1, "reference": False}


@pytest.mark.filterwarnings("ignore:The noise is too strong")
@pytest.mark.parametrize(("device", "scale"), [("fake_fez", 1), ("fake_kingston", 1.5)])
def test_the_ratio_is_the_scale_of_a_rehearsal_with_swaps(device, scale):
    result = run(XXZ.random(4, 3, seed=2), [0.5, 8], backend=Rehearsal(device, noise_scale=scale), shots=10**5, **QUICK)
    assert_allclose(result.noise_ratio, scale, rtol=0.04)
    assert (result.noise_ratio_error < 0.03 * scale).all()


def test_the_echo_measures_the_same_ratio():
    device = Rehearsal("fake_kingston", noise_scale=1.5)
    result = run(XXZ.random(4, 3, seed=2), [2, 8], backend=device, protocol="echo", shots=10**5, **QUICK)
    assert_allclose(result.noise_ratio, 1.5, rtol=0.04)


def test_dephasing_before_the_echos_states_are_prepared_does_not_count():
    """These few gates land on a qubit of Kingston with a short T2."""
    period = QuantumCircuit(2)
    period.h(0)
    period.cx(0, 1)
    period.s(1)
    result = run(period, [2], backend="fake_kingston", protocol="echo", shots=10**6, seed=1, reference=False)
    assert result.noise_ratio.item() == pytest.approx(1, abs=0.03)


def test_an_untwirled_fake_has_the_ratio_1_for_a_list_of_chains_and_a_sum():
    chains = [XXZ.random(3, 2, seed=1, realization=number) for number in range(2)]
    result = run(chains, [2], "X1 + 0.5 Z2", backend="fake_boston", twirl=False, shots=10**5, **QUICK)
    assert result.noise_ratio.item() == pytest.approx(1, abs=0.05)


def test_a_high_ratio_draws_advice_and_is_kept_with_the_shots(tmp_path, recwarn):
    run(PAIR, [1], backend=Rehearsal("fake_manila", noise_scale=1.5), **QUICK)
    assert not [each for each in recwarn if "as noisy as" in str(each.message)]
    with pytest.warns(UserWarning, match=r"At t = 1, .* (2\.[89]|3\.[01]) times as noisy as it reported"):
        result = run(PAIR, [1], backend=Rehearsal("fake_manila", noise_scale=3), out=tmp_path / "run", **QUICK)
    assert opspread.analyze(tmp_path / "run", reference=False).noise_ratio == result.noise_ratio
    assert "noise_ratio" not in opspread.analyze(tmp_path / "run", mitigate=False, reference=False)


def test_a_users_backend_has_a_ratio_only_if_its_target_is_calibrated():
    options = QUICK | {"layers": 8}
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cz")
    for backend in (AerSimulator.from_backend(fake_device("fake_manila")), GenericBackendV2(4, seed=1)):
        result = run(PAIR, [1], backend=backend, **options)
        assert abs(result.noise_ratio - 1) < 3 * result.noise_ratio_error < 0.3
    assert "noise_ratio" not in run(PAIR, [1], backend=AerSimulator(noise_model=noise), **options)
    assert "noise_ratio" not in run(PAIR, [1], noise=noise, **options)
    assert "noise_ratio" not in run(PAIR, [1], mitigate=True, **options)


def test_a_sweep_keeps_the_ratio_of_each_chain(tmp_path):
    circuit = {"backend": "fake_manila", "noise_scale": 1.5, "shots": 8000, "dt": 1}
    with no_workers():
        study = {"sites": 2, "disorder": 1, "times": [1], "seed": 3, "realizations": 2, "circuit": circuit}
        result = opspread.sweep(study, tmp_path)
    assert result.noise_ratio.sizes["realization"] == 2
    assert_allclose(result.noise_ratio, 1.5, rtol=0.1)
    assert opspread.disorder_mean(result).noise_ratio.item() == pytest.approx(result.noise_ratio.mean())


def calibration(errors, shots, rng):
    """Shots of three sites. Each error is a random string other than the identity."""
    strings = np.zeros(shots, int)
    counts = rng.poisson(errors, shots)
    for turn in range(counts.max()):
        strings ^= np.where(counts > turn, rng.integers(1, 64, shots), 0)
    return (strings[:, None] >> [0, 2, 4] & 3).astype(np.uint8)


def test_the_error_bar_covers_the_truth_and_a_lost_calibration_gives_no_number():
    def measure(errors, rng):
        shots = Snapshots(calibration(errors, 1000, rng), np.arange(1000) % 32, [0, 1, 2], sites=3)
        return noise_ratio(shots, [VisibleErrors(0.8, []).at], visibility=1)

    rng = np.random.default_rng(1)
    found = [measure(1.2, rng) for _ in range(200)]
    pulls = [(each.noise_ratio - 1.5) / each.noise_ratio_error for each in found]
    assert abs(np.mean(pulls)) < 0.25
    assert 0.7 < np.std(pulls) < 1.1
    assert np.isnan(measure(12, rng).noise_ratio)
    assert measure(0, rng).noise_ratio == 0


def test_the_ratio_covers_copies_of_unlike_noise():
    rng = np.random.default_rng(1)
    paulis = np.concatenate([calibration(1.5 * 0.3, 10_000, rng), calibration(1.5 * 2, 30_000, rng)])
    layers = np.arange(40_000) // 1000
    shots = Snapshots(paulis, layers, [0, 1, 2], sites=3, copy_of_layer=np.repeat([0, 1], [10, 30]))
    found = noise_ratio(shots, [VisibleErrors(0.3, []).at, VisibleErrors(2, []).at], visibility=1)
    assert abs(found.noise_ratio - 1.5) < 2 * found.noise_ratio_error < 0.1


@pytest.mark.filterwarnings("ignore:The noise is too strong", "ignore:.*as noisy as")
def test_a_budget_is_shared_without_knowing_the_scale():
    chain, options = XXZ.random(3, 2, seed=1), QUICK | {"qpu_seconds": 10, "mitigate": "extrapolate"}
    backends = ["fake_kingston", Rehearsal("fake_kingston", noise_scale=2.5)]
    plain, scaled = (run(chain, [1, 4], backend=each, dry_run=True, **options) for each in backends)
    assert scaled.executions.equals(plain.executions)
    assert (scaled.expected_error > plain.expected_error).all()
    plain, scaled = (run(chain, [1, 4], backend=each, **options) for each in backends)
    assert scaled.shots.equals(plain.shots)


def test_a_dry_run_on_a_rehearsal_forecasts_under_its_scale():
    options = {"dt": 0.5, "seed": 1, "shots": 20_000}
    chain, device = XXZ.random(3, 2, seed=1), Rehearsal("fake_kingston", noise_scale=2.5)
    plain = run(chain, [4], backend="fake_kingston", dry_run=True, **options)
    scaled = run(chain, [4], backend=device, dry_run=True, **options)
    assert scaled.qpu_seconds == plain.qpu_seconds
    assert scaled.error_free_share.item() == pytest.approx(plain.error_free_share.item() ** 2.5)
    with pytest.warns(UserWarning, match="as noisy as"):
        found = run(chain, [4], backend=device, reference=False, **options).length_error.item()
    assert 1.5 * plain.expected_error.item() < found
    assert found / 1.5 < scaled.expected_error.item() < 1.5 * found
