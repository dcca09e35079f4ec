"""From the flips of an echo to the observables, against dense matrices."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from opspread import XXZ, InputError
from opspread.circuits.echo.balanced import balanced_states
from opspread.circuits.echo.layers import draw_layers
from opspread.model.results import Observables
from opspread.shadows.echo.estimates import estimate
from opspread.shadows.echo.masses import fit_masses
from opspread.shadows.echo.mitigation import mitigate
from opspread.shadows.noise.mitigation import resample

from helpers import dense
from helpers.echoes import echo_shots, evolved, flip_chances, matrix_of
from helpers.sampling import assert_rate

NAMES = ("length", "mass", "p_length", "p_mass", "p_left", "density", "otoc")
MISREAD = np.array([0.12, 0.08, 0.02])  # for X, Y and Z: a mean over the bases would divide wrongly


def assert_within_bars(found, exact, names=NAMES, bars=4):
    for name in names:
        value, error = getattr(found.signed, name), getattr(found.estimates.error, name)
        assert (np.abs(value - exact[name]) <= bars * error + 1e-4).all(), name


@pytest.mark.parametrize(("size", "bases", "signs"), [(6, 1, 1), (36, 2, 2), (216, 3, 3)])
def test_neighbouring_sites_take_every_combination_equally_often(size, bases, signs):
    states = balanced_states(size, 9, np.random.default_rng(size))
    for start, other in itertools.product(range(9 - bases + 1), range(9 - signs + 1)):
        seen = np.hstack([states[:, start : start + bases] // 2, states[:, other : other + signs] % 2])
        assert len(np.unique(seen, axis=0)) == size


def test_every_single_state_of_a_set_is_uniformly_random():
    rng = np.random.default_rng(1)
    states = np.array([balanced_states(7, 4, rng) for _ in range(1500)])
    for row in (0, 5, 6):
        assert_rate((states[:, row, 0] == 2) & (states[:, row, 3] == 5), 1 / 36)


def test_balanced_states_leave_far_less_variance_than_random_ones():
    matrix, _ = evolved(4, seed=1, time=1.5)
    rng = np.random.default_rng(2)
    flips = np.bitwise_count(np.arange(16))
    random, balanced = (
        np.var([(flip_chances(matrix, draw()) @ flips).mean() for _ in range(60)])
        for draw in (lambda: rng.integers(6, size=(36, 4)), lambda: balanced_states(36, 4, rng))
    )
    assert balanced < random / 3


@pytest.mark.parametrize(
    ("count", "chains", "copies"), [(36, 1, 1), (250, 1, 3), (42, 7, 1), (100, 50, 4), (51, 17, 1)]
)
def test_a_block_lies_on_one_copy_and_has_a_peer_with_the_same_chains(count, chains, copies):
    blocks = draw_layers(count, 3, np.random.default_rng(0), chains=chains, copies=copies).blocks
    members = [np.flatnonzero(blocks == block) for block in range(blocks.max() + 1)]
    kinds = [(*set(layers // count), frozenset(layers % chains)) for layers in members]
    assert all(len(kind) == 2 and kinds.count(kind) >= 2 for kind in kinds)


@pytest.mark.parametrize("sites", [2, 4, 7])
def test_every_observable_is_that_of_the_dense_operator(sites):
    matrix, exact = evolved(sites, seed=sites)
    found = estimate(echo_shots([[matrix]], 3456, 12, np.random.default_rng(3)).signal)
    assert_within_bars(found, exact, (*NAMES, "p_width"))
    value = found.estimates.value
    assert max(found.estimates.error.length, found.estimates.error.mass) < 0.025
    assert value.magic is None
    for histogram in (value.p_length, value.p_mass, value.p_left, value.p_width):
        assert histogram.min() >= 0
        assert histogram.sum() == pytest.approx(1)
    assert value.p_length[0] == value.p_mass[0] == 0


@pytest.mark.parametrize(("chains", "count"), [(1, 96), (3, 96), (40, 80)])
def test_the_bars_hold_the_choice_of_states(chains, count):
    """With 200 shots of each state, the shot noise alone would be several times too small."""
    matrices, exact = zip(*(evolved(3, seed) for seed in range(chains)), strict=True)
    rng = np.random.default_rng(chains)
    found = [estimate(echo_shots([matrices], count, 200, rng).signal).estimates for _ in range(80)]
    for name in ("length", "mass"):
        errors = np.array([getattr(each.value, name) for each in found]) - np.mean([each[name] for each in exact])
        bars = np.array([getattr(each.error, name) for each in found])
        assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(80)
        assert 0.75 < np.sqrt(np.mean(bars**2) / np.mean(errors**2)) < 1.33


def test_the_ensemble_error_is_the_spread_of_the_chains():
    matrices, exact = zip(*(evolved(3, seed) for seed in range(12)), strict=True)
    found = estimate(echo_shots([matrices], 12 * 432, 10, np.random.default_rng(0)).signal).estimates
    expected = np.std([each["length"] for each in exact], ddof=1) / np.sqrt(12)
    assert found.length_ensemble_error == pytest.approx(expected, rel=0.15)
    assert found.error.length < expected / 5


def test_a_chain_that_lost_most_of_its_shots_keeps_its_weight():
    (short, of_short), (long, of_long) = evolved(4, 2, time=0.2), evolved(4, 0, time=6)
    signal = echo_shots([[short, long]], 2304, 20, np.random.default_rng(0)).signal
    is_kept = (signal.chain == 0) | (np.arange(len(signal)) % 5 == 0)
    found = estimate(signal.only(np.flatnonzero(is_kept))).estimates
    assert of_long["length"] - of_short["length"] > 1
    assert abs(found.value.length - (of_short["length"] + of_long["length"]) / 2) < 4 * found.error.length < 0.08


def test_the_shots_of_too_few_states_are_refused():
    signal = echo_shots([[evolved(3, 1)[0]]], 36, 5, np.random.default_rng(0)).signal
    with pytest.raises(InputError, match="only 2 of its random states"):
        estimate(signal.only(slice(10)))


@pytest.mark.parametrize(("sites", "levels"), [(4, 1), (3, 2), (7, 1)])
def test_errors_after_the_evolution_are_divided_out_basis_by_basis(sites, levels):
    matrix, exact = evolved(sites, seed=5)
    misread = MISREAD * np.linspace(0.5, 1, sites)[:, None] * 3 / sites
    shots = echo_shots([[matrix]], 1152, 100, np.random.default_rng(4), misread, levels)
    found = mitigate(shots)
    assert not found.too_noisy
    assert (np.abs(estimate(shots.signal).signed.otoc - exact["otoc"]) > 5 * found.shot_noise.otoc).any()
    assert_within_bars(found, exact)
    only_shot_noise = replace(found, estimates=replace(found.estimates, error=found.shot_noise))
    assert_within_bars(only_shot_noise, exact, ("length", "mass", "otoc"))
    assert found.p_value(Observables(p_length=exact["p_length"], p_mass=exact["p_mass"])) > 0.01


def test_the_verdict_rejects_another_operator_and_exchanged_letters():
    matrix, exact = evolved(4, seed=2)
    _, later = evolved(4, seed=2, time=3)
    found = estimate(echo_shots([[matrix]], 1152, 20, np.random.default_rng(1)).signal)
    right, wrong = (Observables(p_length=each["p_length"], p_mass=each["p_mass"]) for each in (exact, later))
    assert found.p_value(wrong) < 1e-4 < 0.01 < found.p_value(right)
    assert found.letters_p_value(exact["otoc"][:, ::-1]) < 1e-4 < 0.01 < found.letters_p_value(exact["otoc"])


def test_extrapolation_goes_as_far_as_the_shots_afford():
    matrix, _ = evolved(3, seed=5)
    rng = np.random.default_rng(0)
    few, many = (resample(echo_shots([[matrix]], 1152, each, rng, MISREAD, levels=2)) for each in (2, 400))
    assert few.reach < 0.5 < many.reach


@pytest.mark.parametrize("shape", ["smooth", "sharp", "odd masses only"])
def test_a_heavy_operators_masses_are_fitted_and_their_bars_hold_the_truth(shape):
    masses = np.arange(21)
    smooth = binom.pmf(masses, 20, 0.6) * (masses > 0)
    truth = {"smooth": smooth, "sharp": 1.0 * (masses == 13), "odd masses only": smooth * (masses % 2)}[shape]
    truth = truth / truth.sum()
    flips = np.random.default_rng(1).multinomial(20_000, binom.pmf(masses[:, None], masses, 2 / 3) @ truth) / 20_000
    fit, bars = fit_masses(flips, np.sqrt((flips + 1 / 20_000) / 20_000), 1.5 * flips @ masses, 0.025)
    assert (np.abs(fit - truth) <= 2 * bars + 1e-3).all()
    assert_allclose([fit.sum(), fit @ masses], [1, truth @ masses], atol=0.08)
    if shape != "odd masses only":
        assert np.abs(fit - truth).sum() / 2 < (0.05 if shape == "smooth" else 0.3)


@pytest.mark.parametrize("misread", [None, MISREAD])
def test_the_noise_of_empty_bins_does_not_pass_unseen_into_a_full_one(misread):
    string = np.zeros((4,) * 5)
    string[3, 0, 1, 2, 3] = 1  # Z1 X3 Y4 Z5
    for seed in range(6):
        shots = echo_shots([[matrix_of(string)]], 2304, 4, np.random.default_rng(seed), misread)
        found = (estimate(shots.signal) if misread is None else mitigate(shots)).estimates
        for name, full in (("p_length", 5), ("p_left", 1), ("p_width", 4), ("p_mass", 4)):
            assert 1 - getattr(found.value, name)[full] <= 3 * getattr(found.error, name)[full] + 1e-12, name
        assert misread is not None or found.value.p_length[5] > 0.99


def test_the_bars_allow_for_rare_flips_that_chance_kept_out():
    amplitudes = dense.amplitudes(XXZ([0.9, -0.4, 0.2]), 0.1, dense.pauli_sum(3, (1, "Z", 1)))
    matrix, exact = matrix_of(amplitudes), dense.observables(amplitudes)
    assert 2 < 2000 * (exact["length"] - 1) < 12
    rng = np.random.default_rng(0)
    found = [estimate(echo_shots([[matrix]], 500, 4, rng).signal).estimates for _ in range(100)]
    assert all(abs(each.value.length - exact["length"]) < 3 * each.error.length for each in found)
