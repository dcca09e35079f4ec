"""Every function that takes a result, against every kind of result."""

import csv

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import opspread
from opspread import XXZ, InputError, disorder_mean, fit_log, integrated_entanglement, plot, time_average, to_csv
from opspread.base.storage import write_dataset

CHAINS = [XXZ.random(2, 2, seed=1, realization=number) for number in range(2)]
TIMES = [0.5, 1, 1.5, 2]
STUDY = {"sites": 2, "disorder": 2, "times": TIMES, "seed": 1, "realizations": 2, "observables": "renyi2"}
SHOTS = {"shots": 400, "layers": 1}
FLAGS = ("doubtful", "too_noisy")

KINDS = ["solve", "solve of a list", "run", "run of a list", "sweep", "sweep with shots", "solves", "runs", "mean"]
REFUSED = {
    disorder_mean: {"solve", "run", "run of a list", "mean"},
    integrated_entanglement: {"run", "run of a list", "runs"},
}


def flagged(result):
    """The result with both flags on at t = 1."""
    return result.assign(dict.fromkeys(FLAGS, (result.time == 1).broadcast_like(result.length)))


def each_of(result, function):
    return [function(part) for part in result] if isinstance(result, list) else function(result)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    solves = [opspread.solve(chain, TIMES, observables="renyi2") for chain in CHAINS]
    runs = [opspread.run(chain, TIMES, seed=1, **SHOTS) for chain in CHAINS]
    fresh = {
        "solve": solves[0],
        "solve of a list": opspread.solve(CHAINS, TIMES, observables="renyi2"),
        "run": runs[0],
        "run of a list": opspread.run(CHAINS, TIMES, seed=1, **SHOTS),
        "sweep": opspread.sweep(STUDY, folder / "plain", workers=1),
        "sweep with shots": opspread.sweep(STUDY | {"circuit": SHOTS}, folder / "shots", workers=1),
        "solves": solves,
        "runs": runs,
    }
    fresh = {kind: each_of(result, flagged) for kind, result in fresh.items()}
    fresh["mean"] = disorder_mean(fresh["solves"])

    def reloaded(result):
        write_dataset(folder / "result.nc", result.drop_dims(["l", "m", "w", "site", "rank"], errors="ignore"))
        return opspread.load(folder / "result.nc")

    return {kind: (result, each_of(result, reloaded)) for kind, result in fresh.items()}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("function", [disorder_mean, time_average, fit_log, integrated_entanglement])
def test_an_analysis_keeps_the_flags_or_refuses(results, function, kind):
    if kind in REFUSED.get(function, ()):
        for result in results[kind]:
            with pytest.raises(InputError, match=r"realization|average over chains already|renyi2"):
                function(result)
        return
    fresh, reloaded = map(function, results[kind])
    if function is integrated_entanglement:
        assert_allclose(fresh, reloaded)
        assert fresh.entanglement_doubtful.sel(time=1).all()
        assert not fit_log(fresh, start=1.5).doubtful
        fresh = fit_log(fresh)
    else:
        xr.testing.assert_allclose(fresh[list(reloaded)], reloaded)
    assert all((fresh[flag] > 0).any() for flag in FLAGS)
    if function is fit_log:
        assert fresh.realizations == (1 if kind in ("solve", "run") else 2)


@pytest.mark.parametrize("kind", KINDS)
def test_figures_and_tables_show_the_flags(results, kind, tmp_path):
    for result in results[kind]:
        marks = plot(result, "growth", ax=Figure().subplots()).get_legend_handles_labels()[1]
        assert ("too noisy" if kind.startswith("run") else "not converged") in marks
        to_csv(result, tmp_path / "table.csv", overwrite=True)
        rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
        assert {row["time"] for row in rows if row["doubtful"] in ("True", "1.0")} == {"1.0"}
        assert not {"chain_id", "shots_id"} & set(rows[0])


def test_the_entanglement_can_be_put_into_its_result_and_drawn_alone(results):
    result = results["solve of a list"][0].copy()
    result["entanglement"] = entanglement = integrated_entanglement(result)
    assert_allclose(disorder_mean(result).entanglement, result.renyi2.mean("realization")[:, 0])
    ax = plot(entanglement, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), result.renyi2.mean("realization")[:, 0])
    assert "not converged" in ax.get_legend_handles_labels()[1]
    assert fit_log(integrated_entanglement(disorder_mean(result))).slope_error > 0


@pytest.mark.parametrize("name", ["slope", "realizations", "entanglement"])
def test_a_parameter_may_have_any_name(results, name, tmp_path):
    plain = results["sweep"][0]
    swept = xr.concat([plain, plain], xr.DataArray([0.5, 2.0], dims=name, name=name), data_vars="all")
    for result in (swept, swept.isel({name: 0})):
        assert_allclose(fit_log(result).slope, fit_log(plain).slope.item())
        assert_allclose(disorder_mean(time_average(result)).length, time_average(plain).length.mean().item())
        assert_allclose(integrated_entanglement(result).max(), plain.renyi2.max())
        to_csv(fit_log(result), tmp_path / "fit.csv", overwrite=True)
    plot(swept, ax=Figure().subplots())


def test_a_light_cone_of_a_distribution_needs_no_density(results):
    result = results["solve"][0]
    ax = plot(result, "light_cone", ax=Figure().subplots(), variable="p_length")
    assert_allclose(ax.collections[0].get_array(), np.clip(result.p_length, 1e-4, 1))
