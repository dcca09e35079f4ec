"""Pooling unlike copies of a circuit, and their check of each other."""

import numpy as np
import pytest

from opspread.shadows.echo.mitigation import mitigate
from opspread.shadows.noise.copies import find_faults, of_each_copy, pooled
from opspread.shadows.noise.copies import testimony_of as hear

from helpers.echoes import echo_shots, evolved

MATRIX, EXACT = evolved(3, seed=1)
OTHER, _ = evolved(3, seed=1, time=1.2)


def unlike(copies, worst=0.2):
    return np.linspace(0.02, worst, copies)[:, None, None] * np.ones((3, 3))


def faults_of(matrices, misread, seed=0):
    shots = echo_shots([[each] for each in matrices], 576, 12, np.random.default_rng(seed), misread)
    return find_faults([[hear(each) for each in of_each_copy(shots, len(matrices))]], [[0, 1, 2]])


@pytest.mark.parametrize("chains", [2, 40])
def test_every_chain_keeps_its_weight_on_unlike_copies(chains):
    matrices, exact = zip(*(evolved(3, seed, time=0.3 + 5 * (seed % 2)) for seed in range(chains)), strict=True)
    shots = echo_shots([matrices] * 4, 480, 100, np.random.default_rng(1), unlike(4, worst=0.3), levels=2)
    weighted = pooled(shots, np.ones(4, bool))
    shares = weighted.signal.copy_weights.shares
    assert shares[0] > 10 * shares[3]
    found = mitigate(weighted)
    assert abs(found.signed.length - np.mean([each["length"] for each in exact])) < 4 * found.shot_noise.length < 0.1


def test_a_chain_whose_best_copy_lost_its_shots_keeps_its_weight():
    (short, of_short), (long, of_long) = evolved(3, 1, time=0.2), evolved(3, 3, time=6)
    assert of_long["length"] - of_short["length"] > 0.4
    shots = echo_shots([[short, long]] * 3, 864, 100, np.random.default_rng(2), unlike(3, worst=0.1))
    lost = type(shots)(*(each.only(np.flatnonzero((each.chain == 0) | (each.copy > 0))) for each in shots.present()))
    found = mitigate(pooled(lost, np.ones(3, bool)))
    assert abs(found.signed.length - (of_short["length"] + of_long["length"]) / 2) < 4 * found.shot_noise.length < 0.06


def test_weights_beat_pooling_alike_when_most_copies_are_poor():
    misread = np.array([0.01, 0.4, 0.4, 0.4, 0.4])[:, None, None]
    shots = echo_shots([[MATRIX]] * 5, 1152, 10, np.random.default_rng(3), misread)
    weighted, alike = (mitigate(each).shot_noise.p_mass.sum() for each in (pooled(shots, np.ones(5, bool)), shots))
    assert weighted < 0.75 * alike


def test_sound_copies_are_kept_however_unlike():
    assert all(faults_of([MATRIX] * 6, unlike(6, worst=0.25), seed).kept.all() for seed in range(12))


def test_a_copy_that_ran_something_else_is_outvoted():
    faults = faults_of([MATRIX, MATRIX, OTHER, MATRIX, MATRIX], unlike(5, worst=0.06))
    assert np.flatnonzero(faults.outvoted).tolist() == [2]
    assert not faults.dead.any()


def test_a_copy_with_a_dead_qubit_is_named():
    misread = unlike(4, worst=0.06)
    misread[1, 2] = 0.5
    faults = faults_of([MATRIX] * 4, misread)
    assert np.flatnonzero(~faults.kept).tolist() == np.flatnonzero(faults.dead).tolist() == [1]


def test_two_copies_that_disagree_are_both_kept_and_undecided():
    faults = faults_of([MATRIX, OTHER], unlike(2, worst=0.03))
    assert faults.kept.all()
    assert faults.is_undecided


def test_a_dropped_copy_leaves_no_trace():
    shots = echo_shots([[OTHER], [MATRIX], [MATRIX]], 1152, 40, np.random.default_rng(4), unlike(3, worst=0.06))
    with_it, without = (mitigate(pooled(shots, np.array([keep, True, True]))) for keep in (True, False))
    assert (
        abs(without.signed.mass - EXACT["mass"])
        < 4 * without.shot_noise.mass
        < abs(with_it.signed.mass - EXACT["mass"])
    )
