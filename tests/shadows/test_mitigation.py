"""Mitigation on arrays: noise goes in, and the ideal histograms come back within their error bars."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opspread.model.results import Observables
from opspread.shadows import resampling
from opspread.shadows.comparison import total_variation
from opspread.shadows.estimates import estimate
from opspread.shadows.noise import corrections, mitigation
from opspread.shadows.noise.division import divided, string_indices
from opspread.shadows.snapshots import Shots, Snapshots

from helpers import dense
from helpers.sampling import AMPLITUDES, EXACT, assert_rate, draw

RATES = np.array([0.2, 0.05, 0.15, 0.1, 0.25])
IDENTITY = np.eye(4**5)[0].reshape(AMPLITUDES.shape)


def depolarised(snapshots, rng):
    errors = rng.integers(1, 4, snapshots.paulis.shape, np.uint8) * (rng.random(snapshots.paulis.shape) < RATES)
    return replace(snapshots, paulis=snapshots.paulis ^ errors)


def mitigated(shots, rng):
    return mitigation.mitigate(Shots(*(depolarised(draw(each, shots, rng), rng) for each in (AMPLITUDES, IDENTITY))))


@pytest.mark.parametrize("local", [False, True])
def test_error_bars_cover_and_true_data_passes(local, monkeypatch):
    if local:
        monkeypatch.setattr(mitigation, "FULL_SITES", 0)
        monkeypatch.setattr(corrections, "WINDOW", 2)
    rng = np.random.default_rng(1)
    runs = [mitigated(4000, rng) for _ in range(200)]
    for name in ("length", "mass"):  # This noise leaves no bias, so the shot noise alone must cover.
        pulls = np.abs([(getattr(each.signed, name) - EXACT[name]) / getattr(each.shot_noise, name) for each in runs])
        assert_rate(pulls < 1, 0.675)
    assert np.mean([each.p_value(Observables(**EXACT)) < 0.05 for each in runs]) < 0.09
    assert_allclose(np.mean([each.signed.p_length for each in runs], axis=0), EXACT["p_length"], atol=0.004)
    raw = estimate(depolarised(draw(AMPLITUDES, 50_000, rng), rng)).value.p_mass
    left = np.mean([each.estimates.value.p_mass for each in runs], axis=0)
    assert total_variation(left, EXACT["p_mass"]) < total_variation(raw, EXACT["p_mass"]) / (5 if local else 30)
    assert all(each.estimates.value.p_length.min() >= 0 for each in runs)
    wrong = dense.observables(dense.amplitudes(dense.CHAIN, 1.5, dense.pauli_sum(5, (1, "Z", 1))))
    assert mitigated(20_000, rng).p_value(Observables(**wrong)) < 0.001


def test_many_shots_divide_pauli_by_pauli_and_few_divide_the_means_of_a_support():
    rng = np.random.default_rng(2)
    truth, errors = rng.dirichlet(np.full(64, 0.2)), 0.3 * rng.dirichlet(np.full(64, 0.05)) + 0.7 * np.eye(64)[0]
    seen = np.array([truth @ errors[np.arange(64) ^ string] for string in range(64)])  # Paulis multiply as XOR
    paulis = np.array(np.unravel_index(np.arange(64), (4,) * 3), np.uint8).T[:, ::-1]
    assert (string_indices(paulis) == np.arange(64)).all()
    supports = np.bincount((paulis > 0) @ [1, 2, 4], truth)
    assert_allclose(divided(seen[None], errors[None], 10**15).supports[0], supports, atol=1e-9)
    assert 0.005 < total_variation(divided(seen[None], errors[None], 1).supports[0], supports) < 0.2


def test_with_many_chains_each_error_bar_covers_its_own_truth():
    rng, pulls = np.random.default_rng(3), []
    layers = np.arange(6000) % 60
    for _ in range(200):
        chances = rng.uniform(0.1, 0.9, 30)  # that a chain's operator is Z2 and not Z1
        second = rng.random(len(layers)) < chances[layers % 30]
        strings = 3 * np.column_stack([~second, second]).astype(np.uint8)
        errors = rng.integers(4, size=(2, *strings.shape), dtype=np.uint8) * (rng.random((2, *strings.shape)) < 0.1)
        found = mitigation.mitigate(
            Shots(*(Snapshots(p, layers, [0, 1], 2, 30) for p in (strings ^ errors[0], errors[1])))
        )
        length, wide = found.signed.length, found.estimates.length_ensemble_error
        pulls.append([(length - 1 - chances.mean()) / found.shot_noise.length, (length - 1.5) / wide])
    for each in np.abs(pulls).T:
        assert_rate(each < 1, 0.675)


@pytest.mark.parametrize(("chains", "tolerance"), [(100, 1e-12), (400, 0.14)])
def test_the_jackknife_of_a_mean_gives_the_textbook_errors(chains, tolerance):
    """Beyond 256 groups the replicates are 256 random mixtures, which leave a bar uncertain by 1 / √512, or 4.4%."""
    rng = np.random.default_rng(5)
    values = rng.normal(size=(2, chains)) + 2 * rng.normal(size=chains)  # one shot in each of a chain's two layers
    shots = Snapshots(np.zeros((2 * chains, 1), np.uint8), np.arange(2 * chains), [0], 1, chains)
    jackknife = resampling.Jackknife.by_layer([shots])
    within, between = (
        resampling.spread(jackknife.sets[0].mean(values.reshape(-1, 1), weights), values.mean())
        for weights in (jackknife.within_chains(), jackknife.between_chains())
    )
    assert_allclose(within, np.sqrt(values.var(axis=0, ddof=1).sum() / 2) / chains, rtol=tolerance)
    assert_allclose(between, values.mean(axis=0).std(ddof=1) / np.sqrt(chains), rtol=tolerance)


def test_unflipped_readout_widens_the_error_bar():
    rng = np.random.default_rng(4)
    shots = Shots(*(depolarised(draw(each, 4000, rng), rng) for each in (AMPLITUDES, IDENTITY)))
    even, never = (mitigation.mitigate(shots, np.full(5, share)).estimates.systematic.mass for share in (0, 1))
    assert np.sqrt(never**2 - even**2) == pytest.approx(0.025 * EXACT["mass"], rel=0.1)
