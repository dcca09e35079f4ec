"""Error bars survive selecting, joining, arithmetic and files, and what comes twice counts once."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit

import opspread
from opspread import XXZ, AccuracyWarning, InputError, disorder_mean, fit_log, run, solve, time_average

from helpers import combining
from helpers.dense import hamiltonian_of

STORED = Path(__file__).parents[1] / "stored"
TIMES = np.linspace(0.25, 2, 8)
INTERCEPT = np.linalg.pinv(np.c_[np.ones(8), np.log(TIMES)])[0]  # the weight of each time in a fit's intercept
BARE = ["length", "length_error"]


def chains(sites, disorder, count):
    return [XXZ.random(sites, disorder, seed=1, realization=number) for number in range(count)]


def kicked(angle):
    period = QuantumCircuit(2)
    period.rx(angle, [0, 1])
    period.rzz(0.7, 0, 1)
    return period


def joined(parts, axis):
    return xr.concat(parts, axis, data_vars="all")


def standard_error(values):
    return np.std(values, axis=0, ddof=1) / len(values) ** 0.5


@pytest.fixture(scope="module")
def shots():
    return combining.measure(chains(2, 2, 1)[0], TIMES, seed=1)


@pytest.fixture(scope="module")
def mean():
    return disorder_mean(solve(chains(2, 2, 6), TIMES))


def test_the_truth_lies_within_two_bars_after_random_operations(tmp_path):
    rng = np.random.default_rng(1)
    counts = dict(zip(combining.SOURCES, (8, 8, 8, 5, 1, 1, 1, 1), strict=True))
    distances = []
    for source, count in counts.items():
        for _ in range(count):
            result, truth = source(rng)
            distances += [combining.distance_in_bars(result, truth, rng, tmp_path) for _ in range(2)]
    answered = [distance for distance in distances if not np.isnan(distance)]
    assert len(answered) >= 0.9 * len(distances)
    assert np.mean(np.array(answered) <= 2) >= 0.9
    assert np.median(answered) > 0.2  # The bars are not simply huge.


def test_a_selection_of_a_mean_still_shares_its_chains():
    whole = disorder_mean(solve(chains(5, 5, 20), "0:5:41"))
    for result in (whole, whole[BARE]):
        assert time_average(result).length_error.item() == pytest.approx(0.079, abs=5e-4)
        assert fit_log(result).realizations == 20
    with pytest.raises(InputError, match="already an average"):
        disorder_mean([whole[BARE], whole[BARE]])


def test_the_times_of_a_run_stay_independent_in_a_selection_and_in_a_file(shots, tmp_path):
    shots[BARE].to_netcdf(tmp_path / "bare.nc")
    halves = joined([shots.isel(time=slice(3, None)), shots.isel(time=slice(3))], "time")
    for result in (shots, shots[BARE], xr.load_dataset(tmp_path / "bare.nc"), halves, joined([shots] * 3, "time")):
        assert_allclose(fit_log(result).intercept_error, np.linalg.norm(INTERCEPT * shots.length_error))


def test_what_inherits_the_attributes_of_a_run_does_not_inherit_its_independence(shots, mean):
    disguised = joined([shots[BARE], mean[BARE]], "kind").isel(kind=1)
    assert disguised.length_error.attrs == shots.length_error.attrs
    with pytest.warns(AccuracyWarning, match="added in full"):
        assert_allclose(fit_log(disguised).intercept_error, abs(INTERCEPT) @ disguised.length_error.values)


@pytest.mark.parametrize("kind", ["drawn", "hamiltonian", "circuit"])
def test_repeated_chains_count_once(kind):
    drawn = chains(3, 2, 4)
    models = {"drawn": drawn, "hamiltonian": map(hamiltonian_of, drawn), "circuit": map(kicked, (0.3, 0.5, 0.9, 1.4))}
    models = list(models[kind])
    once, repeated = solve(models, [2, 3]), solve(models * 5, [2, 3])
    slopes = np.polyfit(np.log([2, 3]), once.length.T, 1)[0]
    for result in (repeated, repeated[["length"]], repeated.length, joined([once] * 5, "realization")):
        with pytest.warns(AccuracyWarning, match="16 of the 20 realizations repeat"):
            average, fit = disorder_mean(result), fit_log(result)
        assert_allclose([average.length, average.length_error], [once.length.mean(axis=0), standard_error(once.length)])
        assert_allclose([fit.slope_error, fit.realizations, average.realizations[0]], [standard_error(slopes), 4, 4])
    with pytest.raises(InputError, match="the same chain"):
        disorder_mean([solve(model, [2]) for model in (*models, models[1])])


def test_a_sweep_that_overlaps_a_list_gives_the_mean_of_their_union(tmp_path):
    study = {"sites": 3, "disorder": 2, "times": [2], "seed": 1, "realizations": 3}
    swept, listed = opspread.sweep(study, tmp_path, workers=1), solve(chains(3, 2, 5), [2])
    with pytest.warns(AccuracyWarning, match="2 of the 7"):
        average = disorder_mean(joined([swept, listed.isel(realization=slice(1, None))], "realization"))
    assert_allclose([average.length, average.length_error], [listed.length.mean(axis=0), standard_error(listed.length)])


def test_chains_of_a_discrete_ensemble_keep_their_shares():
    clean, impure = XXZ([0, 0]), XXZ([0, 3])
    result = solve([clean, clean, impure, clean], [2])
    with pytest.warns(AccuracyWarning, match="repeat"):
        average = disorder_mean(result)
    assert_allclose(average.length, result.length.mean("realization"))
    assert average.length_error > standard_error(result.length)


def test_different_chains_with_equal_values_are_not_taken_for_one():
    result = solve([XXZ([field, field]) for field in (0.1, 0.2, 0.3)], [2])
    assert_allclose([disorder_mean(result).realizations, disorder_mean(result).length_error], [[3], [0]], atol=1e-12)


def test_chains_without_disorder_have_an_exact_mean_also_without_their_labels():
    by_disorder = [solve([XXZ.random(3, w, seed=1, realization=r) for r in range(3)], [2]) for w in (0, 2)]
    joined = xr.concat([each[["length"]] for each in by_disorder], xr.DataArray([0, 2], dims="disorder"))
    mean = disorder_mean(joined)
    assert mean.realizations.values.ravel().tolist() == [3, 3]
    assert_allclose(mean.length_error.values.ravel(), [0, by_disorder[1].length.std(ddof=1) / 3**0.5], atol=1e-12)


def test_runs_of_one_chain_are_no_ensemble():
    runs = [combining.measure(chain, [2], seed) for seed in (1, 2, 3) for chain in (kicked(0.4), kicked(1.1))]
    with pytest.raises(InputError, match="Results 1 and 3 hold the same chain"):
        disorder_mean(runs)
    with pytest.warns(AccuracyWarning, match="4 of the 6"):
        average = disorder_mean(joined(runs, "realization"))
    by_chain = np.reshape([each.length for each in runs], (3, 2)).mean(axis=0)
    assert_allclose(average.length_error, standard_error(by_chain))
    with pytest.warns(AccuracyWarning, match="no longer name their chains"):
        disorder_mean(xr.concat([each.length for each in runs], "realization"))


def test_a_run_on_repeated_chains_has_the_ensemble_error_of_the_different_ones():
    models = chains(2, 3, 3)
    with pytest.warns(AccuracyWarning, match="only 3 different"):
        result = run(models * 4, [1, 2], shots=24_000, dt=0.1, seed=1, reference=False)
    assert_allclose(result.length_ensemble_error, standard_error(solve(models, [1, 2]).length), rtol=0.15)
    assert fit_log(result).realizations == 3


def test_runs_that_an_earlier_release_took_from_one_seed_share_their_shot_noise(tmp_path):
    """The second stands for a run of another chain, whose shots the same seed made almost the same."""
    first = opspread.load(shutil.copytree(STORED / "v1" / "run", tmp_path / "run"))
    second = first.assign(length=first.length + 1e-4, reference_length=first.reference_length + 1e-4)
    second = second.assign_attrs(fields=[0.9, -0.4, 0.3])
    for runs in ([first, second], [first[BARE], second[BARE]]):
        with pytest.warns(AccuracyWarning, match="earlier releases"):
            average = disorder_mean(runs)
        assert (average.length_error > 0.7 * first.length_error).all()
    assert_allclose(fit_log(first).slope_error, np.linalg.norm(first.length_error) / np.log(2))
