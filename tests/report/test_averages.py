"""Averages, fits and tables."""

import csv

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import opspread
from opspread import InputError, disorder_mean, fit_log, time_average


def chains(times, length, **attrs):
    variables = {"length": (("realization", "time"), length), "mass": (("realization", "time"), length / 2)}
    return xr.Dataset(variables, {"time": times}, attrs)


def test_the_mean_counts_only_finished_chains():
    mean = disorder_mean(chains([1, 2, 3], np.array([[1, 5, np.nan], [2, np.nan, np.nan], [6, np.nan, np.nan]])))
    assert_allclose(mean.length, [3, 5, np.nan])
    assert_allclose(mean.length_error, [np.sqrt(7 / 3), np.nan, np.nan])
    assert mean.realizations.values.tolist() == [3, 1, 0]


def test_the_time_average_runs_from_zero_to_the_chains_length():
    times = np.array([9, 0.5, 3, 5.5])  # unsorted, with neither 0 nor L among them
    data = chains(times, np.array([2 + times, 2 + 3 * times]), sites=4, operator="X2")
    assert_allclose(time_average(data).length, [4, 8])
    assert_allclose(time_average(data).mass, [2, 4])
    with pytest.raises(InputError, match="times end at 9"):
        time_average(data.assign_attrs(sites=10))


def test_the_fit_and_its_error():
    times, slopes = np.geomspace(0.1, 1e4, 26), np.random.default_rng(1).normal(2, 0.5, 200)
    fit = fit_log(chains(times, np.maximum(np.outer(slopes, np.log(times)), 0) + 1), start=1)
    assert_allclose([fit.slope, fit.intercept], [slopes.mean(), 1])
    assert fit.slope_error == pytest.approx(slopes.std(ddof=1) / 200**0.5, rel=0.05)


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
