"""Whole runs on fake devices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit

from opspread import XXZ, InputError, Rehearsal, analyze, load, run, sweep
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.noise.device import DeviceNoise
from opspread.circuits.noise.excess import Excess
from opspread.circuits.noise.steps import Channel

from helpers import dense
from helpers.circuits import stepped
from helpers.workers import no_workers


def test_a_rehearsal_on_berlin():
    result = run(
        XXZ.random(4, 2, seed=1), [4], backend="fake_berlin", dt=0.5, seed=1, shots=10**5, mitigate="extrapolate"
    )
    assert result.raw_tv_length[0] > 0.15
    assert max(result.tv_length[0], result.tv_mass[0]) < 0.04
    assert 0.03 < result.parity_violation[0] < 0.5
    assert_allclose([result.p_length.sum(), result.raw_p_length.sum()], 1)


def test_twirling_and_decoupling_cost_errors():
    options = {"backend": "fake_berlin", "dt": 0.5, "seed": 1, "twirl": False, "decouple": False}
    bare = run(XXZ.random(4, 2, seed=1), [4], **options)
    sent = run(XXZ.random(4, 2, seed=1), [4], **options | {"twirl": True, "decouple": True})
    assert 0.15 < bare.raw_tv_length[0] < sent.raw_tv_length[0]
    assert bare.parity_violation[0] < sent.parity_violation[0]


def test_an_unmitigated_rehearsal_disagrees_with_the_exact_answer():
    result = run(XXZ([0.9, -0.4]), [2], backend="fake_manila", shots=6000, layers=2, dt=1, seed=1, mitigate=False)
    assert "raw_p_mass" not in result
    assert not result.agrees
    exact = dense.observables(stepped(XXZ([0.9, -0.4]), 2, dense.pauli_sum(2, (1, "Z", 1)), 1, 2))
    assert abs(result.p_mass[0] - exact["p_mass"]).max() > 5 * (0.25 / 6000) ** 0.5  # five bars of any share


CHAIN = XXZ([0.9, -0.4])
SMALL = {"dt": 1, "shots": 4000, "layers": 4, "reference": False}


def noise_on(excess, twirl=True):
    """The noisy circuit of two coupled qubits of Manila. One of them idles while the other runs an SX."""
    device = fake_device("fake_manila")
    circuit = QuantumCircuit(5, 2)
    circuit.cx(0, 1)
    circuit.sx(0)
    circuit.cx(1, 0)
    circuit.measure([0, 1], [0, 1])
    options = {"twirl": twirl, "decouple": False, "properties": device.properties()}
    return DeviceNoise(device.target, excess=excess, **options).on(circuit)


def rates(noisy):
    """-ln of the mean fidelity of each channel, and of the contrast of each readout."""
    channels = [step.matrix.diagonal()[1:].mean() for step in noisy.steps if isinstance(step, Channel)]
    return -np.log([*channels, *(1 - noisy.misreading.sum(axis=1))])


@pytest.mark.parametrize("twirl", [True, False])
@pytest.mark.parametrize("scale", [0.5, 3])
def test_the_scale_multiplies_every_rate_and_no_duration(scale, twirl):
    reported, seconds = noise_on(Excess(), twirl)
    real, real_seconds = noise_on(Excess(scale), twirl)
    assert real_seconds == seconds
    assert_allclose(rates(real), scale * rates(reported), rtol=1e-3)
    assert_allclose(np.divide(*real.misreading.T), np.divide(*reported.misreading.T))


def test_the_scatter_has_the_stated_mean_and_spread_in_each_channel():
    reported = rates(noise_on(Excess(), twirl=False)[0])
    ratios = np.array([rates(noise_on(Excess(1.5, 0.5, seed), twirl=False)[0]) for seed in range(400)]) / reported
    assert_allclose(ratios.mean(axis=0), 1.5, atol=4 * 0.8 / 400**0.5)
    assert_allclose(np.log(ratios).std(axis=0), 0.5, atol=4 * 0.5 / 800**0.5)
    correlations = np.corrcoef(np.log(ratios).T)[np.triu_indices(len(reported), 1)]
    assert np.count_nonzero(correlations > 0.999) == 1  # the two directions of the coupler
    assert np.count_nonzero(abs(correlations) > 0.2) == 1


def test_a_rehearsal_is_one_device_and_its_seed_names_it():
    def rehearse(backend, seed):
        return run(CHAIN, [1], backend=backend, seed=seed, **SMALL)

    device = Rehearsal("fake_manila", noise_scale=1.5, scatter=1)
    first, second = rehearse(device, 5), rehearse(device, 6)
    assert [first.attrs[name] for name in ("noise_scale", "scatter", "scatter_seed")] == [1.5, 1, 5]
    assert second.attrs["scatter_seed"] == 5
    assert first.equals(rehearse(Rehearsal("fake_manila", noise_scale=1.5, scatter=1), 5))
    assert second.equals(rehearse(Rehearsal("fake_manila", noise_scale=1.5, scatter=1, seed=5), 6))
    another = rehearse(Rehearsal("fake_manila", noise_scale=1.5, scatter=1, seed=7), 6)
    assert another.shots_id.item() != second.shots_id.item()


def test_the_scale_reaches_the_shots_and_the_stored_result(tmp_path):
    options = SMALL | {"seed": 2**40}
    quiet = run(CHAIN, [1], backend=Rehearsal("fake_manila", noise_scale=0), **options)
    plain = run(CHAIN, [1], backend="fake_manila", **options)
    run(CHAIN, [1], backend=Rehearsal("fake_manila", noise_scale=3, scatter=0.1), out=tmp_path / "loud", **options)
    loud = analyze(tmp_path / "loud", reference=False)
    assert quiet.parity_violation.item() == 0
    assert loud.parity_violation > 1.5 * plain.parity_violation > 0
    assert int(loud.attrs["scatter_seed"]) == 2**40


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        ("aer", {}, "needs an IBM device or a fake one"),
        (Rehearsal("fake_manila"), {}, "not another rehearsal"),
        ("fake_manila", {"noise_scale": -1}, "noise_scale must be at least 0"),
        ("fake_manila", {"scatter": float("nan")}, "scatter must be a finite number"),
        ("fake_manila", {"seed": 1.5}, "seed must be a whole number"),
    ],
)
def test_a_rehearsal_refuses_bad_arguments(device, options, message):
    with pytest.raises(InputError, match=message):
        Rehearsal(device, **options)


def test_a_study_rehearses_all_its_chains_on_one_device(tmp_path):
    circuit = {"backend": "fake_manila", "scatter": 0.5, "shots": 400, "dt": 1, "layers": 2, "keep_shots": True}
    study = {"sites": 2, "disorder": 1, "times": [1], "seed": 3, "realizations": 2, "circuit": circuit}
    with no_workers():
        sweep(study, tmp_path)
    kept = [load(path).attrs for path in tmp_path.glob("shots/*.nc")]
    assert [(each["noise_scale"], each["scatter_seed"]) for each in kept] == [(1, 3), (1, 3)]
    with pytest.raises(InputError, match="needs an IBM device or a fake one"):
        sweep(study | {"circuit": {"noise_scale": 2}}, tmp_path / "other")
