"""Averages, fits and tables."""

import csv
import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import opspread
from opspread import InputError, disorder_mean, fit_log, time_average
from opspread.model.origins import new_label, shots_label
from opspread.model.results import tabulated


def chains(times, length, **attrs):
    variables = {"length": (("realization", "time"), length), "mass": (("realization", "time"), length / 2)}
    return xr.Dataset(variables, {"time": times}, attrs)


def test_the_mean_counts_only_finished_chains():
    mean = disorder_mean(chains([1, 2, 3], np.array([[1, 5, np.nan], [2, np.nan, np.nan], [6, np.nan, np.nan]])))
    assert_allclose(mean.length, [3, 5, np.nan])
    assert_allclose(mean.length_error, [np.sqrt(7 / 3), np.nan, np.nan])
    assert mean.realizations.values.tolist() == [3, 1, 0]


def test_the_time_average_runs_from_zero_to_the_chains_length():
    times = np.array([9, 0.5, 3, 4.5, 1.5, 2])  # unsorted, with neither 0 nor L among them
    data = chains(times, np.array([2 + times, 2 + 3 * times]), sites=4, operator="X2")
    assert_allclose(time_average(data).length, [4, 8])
    assert_allclose(time_average(data).mass, [2, 4])
    with pytest.raises(InputError, match="times end at 9"):
        time_average(data.assign_attrs(sites=10))


def test_the_fit_and_its_error():
    times, slopes = np.geomspace(0.1, 1e4, 26), np.random.default_rng(1).normal(2, 0.5, 200)
    fit = fit_log(chains(times, np.maximum(np.outer(slopes, np.log(times)), 0) + 1), start=1)
    assert_allclose([fit.slope, fit.intercept], [slopes.mean(), 1])
    assert fit.slope_error == pytest.approx(slopes.std(ddof=1) / 200**0.5)


def test_lbit_slopes_are_one_over_kappa():
    times = np.geomspace(1e2, 1e10, 40)
    for kappa in (1, 0.32):
        results = [opspread.solve(opspread.LBit.random(100, kappa, seed=1, realization=r), times) for r in range(40)]
        fit = fit_log(xr.concat([result.length for result in results], "realization"))
        assert abs(fit.slope - 1 / kappa) < 4 * fit.slope_error < 0.1 / kappa


def test_csv_keeps_full_precision_and_text_as_text(tmp_path):
    data = chains([1.0], np.array([[1 / 3], [np.nan]])).assign(note=("realization", ["=1+1", "plain"]))
    opspread.to_csv(data, tmp_path / "a.csv")
    first, second = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (float(first["length"]), first["note"], second["length"]) == (1 / 3, "'=1+1", "")
    with pytest.raises(InputError, match="exists"):
        opspread.to_csv(data, tmp_path / "a.csv")


def solved(realization, times=(1, 2, 3), sites=3, disorder=2, **options):
    return opspread.solve(opspread.XXZ.random(sites, disorder, seed=1, realization=realization), times, **options)


def test_a_list_of_results_is_an_ensemble():
    results = [solved(0), solved(1, method="mps"), solved(2)]
    lengths = np.array([each.length for each in results])
    mean = disorder_mean(results)
    assert_allclose([mean.length, mean.length_error], [lengths.mean(axis=0), lengths.std(axis=0, ddof=1) / 3**0.5])
    assert (mean.attrs["solved_by"], "fields" in mean.attrs) == ("ed+mps", False)
    assert_allclose(fit_log(results).slope, np.polyfit(np.log([1, 2, 3]), lengths.mean(axis=0), 1)[0])
    assert_allclose(fit_log([each.mass for each in results]).slope, fit_log(results, "mass").slope)
    assert_allclose(time_average(results).length, [time_average(each).length for each in results])
    batch = opspread.solve([opspread.XXZ.random(3, 2, seed=1, realization=r) for r in (1, 2)], [1, 2, 3])
    assert_allclose(disorder_mean([results[0], batch]).length, mean.length, atol=1e-3)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: solved(1, times=[1, 2, 5]), r"`time`.*\[1.0, 2.0, 3.0\].*\[1.0, 2.0, 5.0\]"),
        (lambda: solved(1, sites=4), "`sites`: result 1 has 3, and result 2 has 4"),
        (lambda: solved(1, disorder=5), "`disorder`"),
        (lambda: solved(1, operator="X1"), "`operator`"),
        (lambda: solved(0, method="mps"), "the same chain.*dict"),
        (lambda: disorder_mean([solved(1), solved(2)]), "already an average"),
        (lambda: 3, "not 3"),
    ],
)
def test_a_list_that_is_no_ensemble_is_refused(other, message):
    results = [solved(0), other()]
    for function in (disorder_mean, fit_log, opspread.plot):
        with pytest.raises(InputError, match=message):
            function(results)


TIMES, NOISE, BIAS = np.array([0.5, 1, 2, 3.2]), np.array([0.01, 0.02, 0.05, 0.04]), np.array([0, 0.01, 0.02, 0.06])
LINE = 1 + TIMES / 2  # on which the trapezoidal rule is exact


def measured(length, bias, chain=0):
    columns = {"length": length, "length_error": np.hypot(NOISE, bias), "length_systematic": bias, "mass": LINE}
    columns |= {"shots": np.full(4, 100), "shots_id": [shots_label(chain, index) for index in range(4)]}
    settings = {"sites": 3, "operator": "Z1", "model": "xxz", "hopping": 1e-3, "backend": "aer", "fields": [chain]}
    return tabulated(columns, {"time": TIMES}, settings).assign(chain_id=new_label(chain))


def by_numpy(length):
    knots = np.array([0, 0.5, 1, 2, 3])
    return *np.polyfit(np.log(TIMES), length, 1), np.trapezoid(np.interp(knots, [0, *TIMES], [1, *length]), knots) / 3


def test_the_shot_noise_of_a_run_gives_the_scatter_of_its_fit_and_its_time_average():
    draws = LINE + NOISE * np.random.default_rng(1).normal(size=(2000, 4))
    fit, average = fit_log(run := measured(draws[0], 0 * BIAS)), time_average(run)
    scatter = np.std([by_numpy(each) for each in draws], axis=0)
    assert_allclose([fit.slope_error, fit.intercept_error, average.length_error], scatter, rtol=4 / 4000**0.5)


def test_the_bias_of_a_run_does_not_average_out():
    shifted = [by_numpy(LINE + BIAS * signs) for signs in itertools.product((1, -1), repeat=4)]
    worst = np.max(shifted, axis=0) - by_numpy(LINE)
    fit, average = fit_log(run := measured(LINE, BIAS)), time_average(run)
    assert_allclose([fit.slope_systematic, fit.intercept_systematic, average.length_systematic], worst)
    assert_allclose(average.length_error, np.hypot(time_average(measured(LINE, 0 * BIAS)).length_error, worst[2]))
    runs = [measured(LINE, BIAS, chain) for chain in range(10)]
    assert_allclose(fit_log(runs).slope_error, worst[0])
    assert_allclose(disorder_mean(time_average(runs)).length_error, worst[2])
