"""By seeded simulation: error bars cover, true data passes at the stated rate, and wrong data does not."""

import numpy as np
import pytest

from opspread import XXZ
from opspread.shadows import comparison
from opspread.shadows.estimates import estimate
from opspread.shadows.snapshots import Snapshots

from helpers import dense
from helpers.dense import CHAIN, pauli_sum
from helpers.sampling import AMPLITUDES, EXACT, assert_rate, draw


@pytest.mark.parametrize("noisy", [False, True])
def test_error_bars_cover(noisy):
    rng = np.random.default_rng(1)
    runs = [estimate(draw(AMPLITUDES, 2000, rng), noisy=noisy).variables() for _ in range(500)]
    for name, index in [("length", ()), ("mass", ()), ("magic", ()), ("p_length", 2), ("p_width", 1), ("density", 2)]:
        pulls = np.abs([(np.array(r[name] - EXACT[name]) / (r[f"{name}_error"] + 1e-300))[index] for r in runs])
        assert_rate(pulls < 1, 0.683)
        assert_rate(pulls < 2, 0.95)


@pytest.mark.parametrize("shots", [30, 20_000])
def test_true_histograms_are_rejected_at_the_stated_rate(shots):
    rng = np.random.default_rng(2)
    expected = np.array([0, 0.55, 0.3, 0.11, 0.0389, 1e-3, 1e-4, 1e-9, 0])  # sparse and empty bins
    expected /= expected.sum()
    p_values = np.array(
        [comparison.fit_p_value(rng.multinomial(shots, expected), expected, 0.01, rng) for _ in range(1500)]
    )
    for level in (0.01, 0.05, 0.3):
        assert_rate(p_values <= level, level)


def test_the_verdict_allows_for_the_number_of_times():
    verdicts = [comparison.agrees(p_values) for p_values in np.random.default_rng(3).random((4000, 25))]
    assert_rate([not verdict for verdict in verdicts], comparison.SIGNIFICANCE)
    assert comparison.agrees(np.array([0.5, np.nan])) is None
    assert comparison.agrees(np.array([1e-5, np.nan])) is False


def test_a_wrong_delta_is_caught():
    rng = np.random.default_rng(4)
    wrong = dense.amplitudes(XXZ(CHAIN.fields, delta=1.0), 2.5, pauli_sum(5, (1, "Z", 1)))
    for _ in range(10):
        counts = 20_000 * estimate(draw(wrong, 20_000, rng)).value.p_mass
        assert comparison.fit_p_value(counts, EXACT["p_mass"], 0.001, rng) < 0.001


def test_one_impossible_shot_is_caught():
    counts, expected = np.array([1, 9999, 10_000]), np.array([0, 0.5, 0.5])
    assert comparison.fit_p_value(counts, expected, 0.001, np.random.default_rng(5)) < 0.001


def test_magic_beyond_the_reach_of_the_shots_is_not_a_number():
    paulis = np.random.default_rng(6).integers(4, size=(1000, 40), dtype=np.uint8)
    assert np.isnan(estimate(Snapshots(paulis, np.zeros(1000, int), list(range(40)), 40)).value.magic)
