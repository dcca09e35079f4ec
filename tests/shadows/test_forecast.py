"""The formula for the error bar that a noisy run will have, against closed forms and against mitigation itself."""

import numpy as np
import pytest

from opspread.shadows.alphabets import FLIPS, PAULIS
from opspread.shadows.noise import forecast
from opspread.shadows.noise.forecast import Errors, Outlook
from opspread.shadows.noise.mitigation import mitigate
from opspread.shadows.snapshots import Shots, Snapshots

CLEAN = Errors(0, 0)


def lopsided_strings(sites, count, rng):
    """The first site always holds a letter, and the others ever more rarely."""
    occupied = rng.random((count, sites)) < 0.6 ** np.arange(sites)
    return (occupied * rng.integers(1, 4, (count, sites))).astype(np.uint8)


def outlook(strings, errors, alphabet=PAULIS, active=None):
    return Outlook.of(strings, strings, active or list(range(strings.shape[1])), errors, alphabet)


def test_without_noise_the_bar_is_the_spread_of_the_lengths():
    strings = lopsided_strings(3, 5000, np.random.default_rng(1))
    lengths = ((strings > 0) * [1, 3, 7]).max(axis=1)
    expected = outlook(strings, [[CLEAN]], active=[0, 2, 6]).expected(np.array([400.0, 1.0]), states=32)
    assert expected.error == pytest.approx(lengths.std() / 20, rel=0.02)
    assert expected.systematic == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("alphabet", "sites"), [(PAULIS, 4), (PAULIS, 11), (FLIPS, 4), (FLIPS, 8)])
def test_each_kind_adds_the_variance_that_mitigation_finds(alphabet, sites):
    rng, chance = np.random.default_rng(2), 0.1  # that a site's letter is made random
    strings = lopsided_strings(sites, 5000, rng)
    found = outlook(strings, [[Errors(0, -0.75 * sites * np.log(1 - chance))]], alphabet)
    layers = 240

    def read(ideal):
        errors = (rng.random(ideal.shape) < chance) * rng.integers(4, size=ideal.shape)
        paulis, every = (ideal ^ errors).astype(np.uint8), np.arange(len(ideal))
        if alphabet is PAULIS:
            return Snapshots(paulis, every % layers, list(range(sites)), sites)
        blank = Snapshots(paulis, every, list(range(sites)), sites, bases=bases, blocks=np.arange(len(bases)) % layers)
        return Snapshots(blank.reading_of(paulis), every, blank.active, sites, bases=bases, blocks=blank.blocks)

    bases = rng.integers(1, 4, (48_000, sites), np.uint8)
    for counts in ([48_000, 4800], [4800, 48_000]):
        signal = read(strings[rng.integers(len(strings), size=counts[0])])
        calibration = read(np.zeros((counts[1], sites), np.uint8))
        measured = mitigate(Shots(signal, calibration)).shot_noise
        expected = found.expected(np.array(counts, float), states=counts[0])
        assert np.sqrt(expected.error**2 - expected.systematic**2) == pytest.approx(measured.length, rel=0.2)
        if (alphabet is PAULIS, sites) == (True, 4):
            bins = np.sqrt(1 / np.array(counts) @ found.variances)[2:]
            assert bins == pytest.approx(np.r_[measured.p_length, measured.p_mass], rel=0.2)


def test_equal_copies_count_in_full_and_a_drowned_one_for_nothing():
    strings = lopsided_strings(4, 2000, np.random.default_rng(3))
    good, drowned = [Errors(0.8, 0.1), Errors(1.6, 0.1)], [Errors(8, 0.1), Errors(16, 0.1)]
    one, four, mixed = (outlook(strings, each, FLIPS) for each in ([good], [good] * 4, [good] * 4 + [drowned]))
    assert four.variances[:, 0] == pytest.approx(one.variances[:, 0] / 4)
    assert mixed.variances[:, 0] == pytest.approx(four.variances[:, 0], rel=0.1)


def test_no_other_shots_of_the_same_price_give_a_smaller_bar():
    rng = np.random.default_rng(4)
    found = outlook(lopsided_strings(4, 2000, rng), [[Errors(0.8, 0.1), Errors(1.6, 0.1)]])
    prices = np.array([1, 1, 3, 3]) * 1e-4
    best = found.best_shots(30, prices, fewest=1, states=32)
    assert best @ prices == pytest.approx(30)
    others = 30 * rng.dirichlet(np.ones(4), 200) / prices
    assert found.expected(best, 32).error <= min(found.expected(each, 32).error for each in others)


def test_all_the_variance_of_an_echo_of_one_string_lies_between_its_states():
    strings = np.array([[2, 3]], np.uint8)  # The length reads 1 + 3/2 where the second site flips, and else 1.
    found = outlook(strings, [[CLEAN]], FLIPS)
    assert found.variances[:, 0] == pytest.approx(0, abs=1e-9)
    assert found.between_states[0] == pytest.approx(forecast._REPEATS_OF_BASES * 1.5**2 * 2 / 9, rel=0.03)
