"""The OTOC and p_left from shots, against dense matrices: their error bars cover, and are not much too wide."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opspread.shadows.estimates import estimate
from opspread.shadows.noise import corrections, mitigation
from opspread.shadows.snapshots import Shots, Snapshots

from helpers import dense
from helpers.dense import CASES
from helpers.sampling import assert_rate

ACTIVE, SITES = [1, 2, 4, 5], 7
MODEL, OPERATOR, _ = CASES["complex, sum"]  # The operator has an identity part.
AMPLITUDES = dense.amplitudes(MODEL, 0.8, OPERATOR)
PLACED = np.zeros((4,) * SITES)
PLACED[0, :, :, 0, :, :, 0] = AMPLITUDES
EXACT = dense.observables(PLACED)


def shots_of(amplitudes, count, rng, rate=0.0):
    """With errors that are lopsided in the sites and in the letters."""
    strings = rng.choice(amplitudes.size, count, p=amplitudes.ravel() ** 2)
    paulis = np.array(np.unravel_index(strings, amplitudes.shape), np.uint8).T
    errors = rng.choice(np.uint8([1, 2, 3, 3, 3]), paulis.shape) * (rng.random(paulis.shape) < rate * np.r_[2, 1, 3, 1])
    return Snapshots(paulis ^ errors, np.arange(count) % 32, ACTIVE, SITES)


def test_plain_estimates_cover_and_sites_left_out_are_exact():
    rng = np.random.default_rng(1)
    runs = [estimate(shots_of(AMPLITUDES, 2000, rng)) for _ in range(150)]
    for name, index in [("otoc", (1, 0)), ("otoc", (2, 1)), ("otoc", (4, 2)), ("p_left", 0), ("p_left", 3)]:
        pulls = [(getattr(run.value, name) - EXACT[name])[index] / getattr(run.error, name)[index] for run in runs]
        assert_rate(np.abs(pulls) < 1, 0.683)
        assert_rate(np.abs(pulls) < 2, 0.95)
    assert (runs[0].value.otoc[[0, 3, 6]] == 1).all()
    assert not runs[0].error.otoc[[0, 3, 6]].any()
    assert not runs[0].error.p_left[[1, 4, 7]].any()


@pytest.mark.parametrize("expected_shots", [0.5, 2, 5])
def test_the_bar_covers_where_few_shots_or_none_reach_a_site(expected_shots):
    rng, chance, covered = np.random.default_rng(2), expected_shots / 1000, []
    for count in rng.binomial(1000, chance, 100):
        paulis = np.uint8([[1, 3]] * count + [[0, 3]] * (1000 - count))
        found = estimate(Snapshots(paulis, np.zeros(1000, int), [0, 1], 2))
        covered.append(abs(found.value.otoc[0, 2] - (1 - 2 * chance)) <= 2 * found.error.otoc[0, 2])
        assert found.error.otoc[0, 2] < 2 * np.sqrt(count + 3) / 1000
    assert np.mean(covered) >= 0.92


@pytest.mark.parametrize(("local", "folded", "chains"), [(False, False, 1), (False, True, 2), (True, True, 1)])
def test_mitigated_estimates_have_no_bias_and_their_shot_noise_covers(local, folded, chains, monkeypatch):
    if local:
        monkeypatch.setattr(mitigation, "FULL_SITES", 0)
        monkeypatch.setattr(corrections, "WINDOW", 2)
    rng, identity = np.random.default_rng(3), np.eye(256)[0].reshape(AMPLITUDES.shape)
    kinds = [(each, rate) for rate in (0.04, 0.08)[: 1 + folded] for each in (AMPLITUDES, identity)]
    runs = [
        mitigation.mitigate(Shots(*(replace(shots_of(each, 4000, rng, rate), chains=chains) for each, rate in kinds)))
        for _ in range(20)
    ]
    for name, where in (("otoc", ACTIVE), ("p_left", [0, 2, 3, 5, 6])):
        errors = np.array([(getattr(run.signed, name) - EXACT[name])[where] for run in runs])
        pulls = errors / [getattr(run.shot_noise, name)[where] for run in runs]
        assert 0.8 < np.sqrt(np.mean(pulls**2)) < 1.25
        assert np.abs(pulls.mean(axis=0)).max() < 4 / np.sqrt(len(runs))
    found = runs[0].estimates
    assert (found.value.otoc[[0, 3, 6]] == 1).all()
    assert not found.error.otoc[[0, 3, 6]].any()
    assert np.abs(found.value.otoc).max() <= 1
    assert found.value.p_left.min() >= 0
    assert_allclose(found.value.p_left.sum(), 1)
