"""Mitigation on arrays: noise goes in, and the ideal histograms come back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opspread.model.results import Observables
from opspread.shadows import mitigation
from opspread.shadows.comparison import total_variation
from opspread.shadows.estimates import estimate
from opspread.shadows.snapshots import Snapshots

from helpers import dense
from helpers.sampling import AMPLITUDES, EXACT, assert_rate, draw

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
