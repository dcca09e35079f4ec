"""The result of an echo in tables, averages and figures, alone and beside one of the Bell protocol."""

import io

import numpy as np
import pytest
import xarray as xr

import opspread
from opspread import XXZ, InputError
from opspread.report.tables import show

CHAINS = [XXZ.random(3, 2, seed=1, realization=number) for number in range(2)]
TIMES = np.linspace(0, 3, 7)


@pytest.fixture(scope="module")
def echoes():
    return [opspread.run(chain, TIMES, protocol="echo", shots=720, layers=36, seed=1) for chain in CHAINS]


@pytest.fixture(scope="module")
def bell():
    return opspread.run(CHAINS[1], TIMES, shots=720, seed=1)


def test_what_an_echo_cannot_give_is_absent(echoes, bell, tmp_path):
    echo = echoes[0]
    assert {name.removesuffix("_error") for name in set(bell) - set(echo)} == {
        "magic",
        "top_strings",
        "top_probability",
    }
    assert not any(echo[name].isnull().any() for name in echo)
    text = io.StringIO()
    show(echo, text)
    assert "protocol echo" in text.getvalue()
    assert "nan" not in text.getvalue()
    assert "0000000" not in text.getvalue()  # At t = 0 the bar is nothing but rounding.
    opspread.to_csv(echo, tmp_path / "echo.csv")
    assert np.isfinite(np.loadtxt(tmp_path / "echo.csv", delimiter=",", skiprows=1, usecols=range(6))).all()


def test_averages_keep_the_unbiased_mass_and_not_that_of_the_histogram(echoes):
    masses = np.array([each.mass for each in echoes])
    of_histograms = np.array([(each.p_mass * each.m).sum("m") for each in echoes])
    assert np.abs(masses - of_histograms).max() > 0.01
    for results in (echoes, [each[["mass", "mass_error"]] for each in echoes]):
        np.testing.assert_allclose(opspread.disorder_mean(results).mass, masses.mean(axis=0))
    average = opspread.time_average(echoes[0])
    assert average.mass.item() == pytest.approx(np.trapezoid(masses[0], TIMES) / 3)
    assert abs(average.mass - np.trapezoid(echoes[0].reference_mass, TIMES) / 3) < 4 * average.mass_error < 0.2


def test_the_two_protocols_are_no_ensemble_but_can_be_joined(echoes, bell):
    with pytest.raises(InputError, match="differ in `protocol`"):
        opspread.disorder_mean([echoes[0], bell])
    unnamed = bell.copy()
    del unnamed.attrs["protocol"]  # as in the formats up to 4
    assert opspread.disorder_mean([unnamed, opspread.run(CHAINS[0], TIMES, shots=100, seed=1)]).realizations.max() == 2

    joined = xr.concat([echoes[1], bell], xr.DataArray(["echo", "bell"], dims="protocol"), data_vars="all")
    together = opspread.time_average(joined)
    for name, alone in (("echo", echoes[1]), ("bell", bell)):
        assert together.mass_error.sel(protocol=name) == pytest.approx(opspread.time_average(alone).mass_error.item())


@pytest.mark.parametrize("kind", ["growth", "histograms", "light_cone", "otoc"])
def test_a_figure_compares_the_protocols_with_finite_limits(echoes, bell, kind):
    results = {"echo": echoes[1].isel(time=[2, 4]), "bell": bell.isel(time=[2, 4])}
    figure = opspread.plot(results, kind)
    assert any(axes.has_data() for axes in figure.axes)
    assert all(np.isfinite(axes.dataLim.get_points()).all() for axes in figure.axes if axes.has_data())


@pytest.mark.parametrize("sites", [5, 8])
def test_clipping_and_smoothing_stay_in_the_bars_of_a_mean_over_runs(sites):
    """The bins left of the operator are nearly empty, and on eight sites P(m) is a smooth fit."""
    chains = [XXZ.random(sites, 3, seed=1, realization=number) for number in range(30)]
    settings = {"protocol": "echo", "shots": 1000, "layers": 216, "dt": 0.25, "seed": 1}
    mean = opspread.disorder_mean([opspread.run(chain, [0.75], "X4", **settings) for chain in chains])
    for name in ("p_length", "p_mass"):
        is_filled = mean[name] > 1e-12  # A bin that no shot has filled has no spread.
        assert (abs(mean[name] - mean[f"reference_{name}"]) <= 2.5 * mean[f"{name}_error"]).where(is_filled, True).all()
