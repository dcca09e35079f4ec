"""Whole runs on fake devices."""

from numpy.testing import assert_allclose

from opspread import XXZ, run

from helpers import dense
from helpers.circuits import stepped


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
