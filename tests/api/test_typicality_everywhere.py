"""Typicality in the defaults, as the reference of a run, in sweeps and on the command line."""

import inspect
import json
import math
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from opspread import (
    ED,
    MPS,
    XXZ,
    AccuracyWarning,
    Typicality,
    disorder_mean,
    fit_log,
    load,
    plot,
    run,
    solve,
    sweep,
    time_average,
)
from opspread.model.ensemble import pose_all
from opspread.reference import selection
from opspread.reference.exact.whole import WholeChain
from opspread.reference.ranking import is_better
from opspread.reference.solution import Answer, Solution, Truncation, some_observables
from opspread.reference.typicality.solver import TypicalitySolver
from opspread.reference.under_gates import Reference
from opspread.report.drawing.styles import Curve

from helpers import dense
from helpers.circuits import stepped
from helpers.workers import no_workers

CHAIN = XXZ([0.3, -0.5, 0.1, 0.4, -0.2, 0.6, -0.1], delta=0.8)
TIMES = [0.25, 6]
STUDY = {"sites": 7, "disorder": 0.5, "times": TIMES, "seed": 1, "realizations": 2}


@pytest.fixture
def hard(monkeypatch):
    """Seven sites are then as hard as twenty: too many to diagonalise, with narrow windows and a narrow bond."""
    monkeypatch.setattr(WholeChain, "seconds_if_taken", lambda _: math.inf)
    monkeypatch.setattr(selection.Windows, "affordable_sizes", lambda *_: [4])
    monkeypatch.setattr(selection, "MPS", partial(MPS, max_bond=6, engine="real"))
    monkeypatch.setattr(selection, "_FEWEST_TO_SAMPLE", 0)


def decline(monkeypatch):
    monkeypatch.setattr(TypicalitySolver, "seconds", property(lambda solver: 3000.0 * len(solver.times)))


def assert_within_its_bars(result, exact, prefix=""):
    for name in ("length", "mass"):
        assert (abs(result[prefix + name] - exact[name]) <= 3 * result[f"{prefix}{name}_error"] + 1e-4).all()


@pytest.mark.parametrize("mps_is_quick", [True, False])
def test_the_default_takes_it_at_the_doubtful_times_alone_and_keeps_its_variables(hard, monkeypatch, mps_is_quick):
    if not mps_is_quick:
        monkeypatch.setattr(selection._Default, "_starts_with_mps", lambda _: False)
    result = solve(CHAIN, TIMES, observables="density")
    assert "typicality" in result.attrs["method"]
    assert (result.length_error > 0).values.tolist() == [False, True]
    assert result.length_error.max() <= 0.02
    assert_within_its_bars(result, solve(CHAIN, TIMES, method=ED()))
    assert not result.drop_vars("states_id").isnull().any().to_array().any()
    xr.testing.assert_identical(solve(CHAIN, TIMES, observables="density"), result)

    decline(monkeypatch)
    with pytest.warns(AccuracyWarning, match=r"Typicality\(error=0.02\) would solve these times in about 50 minutes\."):
        declined = solve(CHAIN, TIMES, observables="density")
    assert abs(declined.mass - result.mass)[-1] > 5 * result.mass_error[-1]
    assert set(declined) < set(result)


def test_the_default_says_what_it_would_lack_and_keeps_quiet_where_it_cannot_help(hard):
    with pytest.warns(AccuracyWarning, match="would solve such a chain at those times in .*, but without renyi2"):
        solve([CHAIN, XXZ(CHAIN.fields)], TIMES, observables="renyi2")
    with pytest.warns(AccuracyWarning) as caught:
        solve(CHAIN, TIMES, "Z1 + X2")
    assert "Typicality" not in str(caught[0].message)


def test_a_stored_default_carries_on_without_sampling_again(hard, monkeypatch, tmp_path):
    first = solve(CHAIN, TIMES, out=tmp_path)
    monkeypatch.setattr(TypicalitySolver, "_solve_at", lambda *_: pytest.fail("It samples again."))
    more = solve(CHAIN, [0, *TIMES], out=tmp_path)
    xr.testing.assert_equal(more.sel(time=[6]), first.sel(time=[6]))
    xr.testing.assert_equal(load(tmp_path), more)


@no_workers()
def test_a_sweep_names_it_and_a_redo_takes_it_at_the_doubtful_times(hard, monkeypatch, tmp_path):
    decline(monkeypatch)
    with pytest.warns(AccuracyWarning, match="would solve a typical one in about 50 minutes"):
        before = sweep(STUDY, tmp_path)
    result = sweep(STUDY, tmp_path, redo="typicality")
    assert result.redone.values.tolist() == [[0, 1], [0, 1]]
    assert not result.doubtful.any()
    assert_allclose(result.length[:, 0], before.length[:, 0])
    assert_within_its_bars(
        result, solve([XXZ.random(7, 0.5, seed=1, realization=r) for r in (0, 1)], TIMES, method=ED())
    )
    assert disorder_mean(result).length_error.notnull().all()


@pytest.mark.parametrize(("bar", "gap", "wins"), [(0.02, 0, True), (0.1, 0.15, False), (0.1, 0.25, True)])
def test_a_redo_with_wide_bars_wins_only_if_it_shows_the_earlier_value_wrong(bar, gap, wins):
    def means(value):
        return some_observables(length=np.array(value), mass=np.array(value))

    old = Solution(observables=means(3), truncation=Truncation.of_sites(4, 0.01, doubtful=True))
    new = Solution(observables=means(3 + gap), errors=means(bar))
    answers = Answer(new, bar, {"method": "typicality"}), Answer(old, math.nan, {"method": "mps"})
    assert is_better(*answers, selection.SOLVERS, {"method": "typicality"}) == wins


def test_the_workers_of_a_sweep_give_equal_chains_states_of_their_own(tmp_path):
    study = {"sites": 4, "disorder": 0, "times": "0:4:9", "seed": 1, "realizations": 3, "typicality": {"error": 0.1}}
    result = sweep(study, tmp_path, workers=1)
    chains = [XXZ.random(4, 0, seed=1, realization=number) for number in range(3)]
    assert_allclose(result.length, solve(chains, "0:4:9", method=Typicality(error=0.1)).length, atol=1e-12)
    assert len(set(result.length[:, -1].values)) == len(set(result.states_id[:, -1].values)) == 3
    assert (result.length_systematic[:, -1] > 0).all()
    exact = time_average(solve(chains[0], "0:4:9", method=ED()))
    mean = disorder_mean(time_average(load(tmp_path)))
    assert_within_its_bars(mean, exact)

    def random_part(data):
        return np.sqrt(data.length_error**2 - data.length_systematic**2)

    weights = np.array([1, 2, 2, 2, 2, 2, 2, 2, 1]) / 16
    in_quadrature = np.linalg.norm(weights * random_part(result), axis=1)
    assert_allclose(random_part(time_average(result)), in_quadrature, rtol=1e-6)


@no_workers()
def test_a_sweep_of_an_earlier_format_takes_it_as_a_redo(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / "v1" / "sweep", tmp_path / "sweep")
    keys = {"sites": 4, "disorder": [1.0, 3.0], "times": [1, 5], "seed": 1, "realizations": 2}
    before = load(folder)
    xr.testing.assert_equal(sweep(keys, folder, redo="typicality"), before)
    both = sweep(keys | {"method": ["typicality", before.attrs["method"]]}, folder)
    assert_within_its_bars(both.sel(solver="typicality", drop=True), before)


def test_the_default_reference_takes_it_where_the_shots_would_show_the_truncation(hard):
    result = run(CHAIN, TIMES, dt=0.5, shots=2000, layers=1, seed=1, reference=True)
    assert result.agrees
    assert (result.reference_length_error > 0).values.tolist() == [False, True]
    operator = dense.pauli_sum(7, (1, "Z", 1))
    exact = dense.observables(stepped(CHAIN, 6, operator, 0.5, 2))
    assert_within_its_bars(result.isel(time=1), exact, "reference_")
    labels = plot(result, kind="histograms").axes[1].get_legend_handles_labels()[1]
    assert "error bar" in labels
    only_for_advice = Reference.of(pose_all(CHAIN, TIMES, None), 0.5, 2, None, progress=False)
    assert only_for_advice.average().errors is None


def test_the_smoothing_of_the_masses_stays_in_the_bars_of_a_reference_for_many_chains():
    chains = [XXZ.random(6, 0.1, seed=3, realization=number) for number in range(8)]
    reference = Reference.of(pose_all(chains, [2], "X4"), 0.5, 2, Typicality(), progress=False)
    smoothing = np.mean([each.systematic.p_mass for each in reference.solutions], axis=0)
    noise = np.max([(each.errors.p_mass**2 - each.systematic.p_mass**2) for each in reference.solutions], axis=0)
    bars = reference.average().errors.p_mass
    assert smoothing.max() > 0.005
    assert (bars >= smoothing - 1e-12).all()
    assert (bars**2 <= smoothing**2 + noise / 8 + 1e-12).all()


def test_a_chain_that_is_listed_twice_does_not_shrink_the_bars_of_the_reference():
    chains = [XXZ([0.3, -0.5, 0.1]), XXZ([0.9, 0.2, -0.7])]
    reference = Reference.of(pose_all([*chains, chains[0]], [2], None), 0.5, 2, Typicality(), progress=False)
    one, other, _ = (each.errors.length for each in reference.solutions)
    assert_allclose(reference.average().errors.length, np.hypot(2 * one, other) / 3)


def test_the_command_line_names_its_settings_as_python_does(cli):
    def printed(line):
        return json.loads(cli(f"{line} --json")[1])

    chain = XXZ([0.3, -1.2, 0.8])
    for flags, method in (
        ("--method typicality", Typicality()),
        ("--error 0.1 --seed 4", Typicality(error=0.1, seed=4)),
    ):
        expected = solve(chain, [2], method=method).length.values.tolist()
        assert printed(f"solve --fields 0.3,-1.2,0.8 --times 2 {flags}")["length"] == expected
    for flags, method in (("--reference typicality", Typicality()), ("--reference-error 0.01", Typicality(error=0.01))):
        expected = run(chain, [1], shots=100, seed=1, reference=method).reference_length_error.values.tolist()
        assert (
            printed(f"run --fields 0.3,-1.2,0.8 --times 1 --shots 100 --seed 1 {flags}")["reference_length_error"]
            == expected
        )


@no_workers()
def test_the_flag_error_of_a_sweep_goes_to_a_function_that_has_such_a_parameter(cli):
    assert cli("sweep --sites 3 --disorder 1 --times 1 --seed 1 --error 0.1 --out sampled")[0] == 0
    assert load("sampled").attrs["typicality_error"] == 0.1
    Path("models.py").write_text("import opspread\ndef chain(error, rng):\n    return opspread.XXZ([error, 1])")
    assert cli("sweep --model models.py:chain --error 0.1,0.2 --times 1 --seed 1 --out own")[0] == 0
    assert load("own").error.values.tolist() == [0.1, 0.2]


@pytest.mark.parametrize("kind", ["growth", "histograms"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("other", [ED(), MPS()])
def test_a_join_with_another_solver_is_labelled_computed(other, order, kind):
    def legend(result):
        return " ".join(label for ax in plot(result, kind).axes for label in ax.get_legend_handles_labels()[1])

    chain = XXZ(CHAIN.fields[:4])
    sampled = solve(chain, [2, 3], method=Typicality())
    joined = xr.concat([solve(chain, [0, 1], method=other), sampled][::order], "time", data_vars="all")
    assert "computed" in legend(joined)
    assert "typicality" in legend(sampled)


@pytest.fixture(scope="module")
def three_ways():
    """One chain by ED, by typicality, and by a window that is too narrow."""
    chain, times = XXZ(CHAIN.fields[:5]), [1, 3, 4, 5]
    with pytest.warns(AccuracyWarning):
        return [solve(chain, times, method=method) for method in (ED(), Typicality(), ED(window=3))]


@pytest.mark.parametrize("kind", ["growth", "histograms"])
@pytest.mark.parametrize("axis", ["solver", "which", pd.Index(["ed", "typicality"], name="solver")])
def test_a_join_along_a_new_axis_is_drawn_with_or_without_labels(three_ways, axis, kind):
    joined = xr.concat(three_ways[:2], axis, data_vars="all")
    figure = plot(joined, kind)
    if kind == "growth":
        drawn = [line.get_ydata() for line in figure.axes[0].lines if isinstance(line, Curve)]
        assert_allclose(drawn, joined.length)
    else:
        assert_allclose([bar.get_height() for bar in figure.axes[-1].patches], three_ways[1].p_mass[-1])


@pytest.mark.parametrize("order", [1, -1])
def test_a_doubtful_value_gives_way_in_a_figure_too(three_ways, order):
    _, sampled, windowed = three_ways
    joined = xr.concat([windowed.sel(time=[3, 4, 5]), sampled][::order], "time", data_vars="all")
    growth = plot(joined, "growth").axes[0]
    assert_allclose(growth.lines[0].get_ydata(), sampled.length)
    assert "window" not in growth.get_legend_handles_labels()[1]
    last_panel = plot(joined, "histograms").axes[-1]
    assert_allclose([bar.get_height() for bar in last_panel.patches], sampled.p_mass[-1])


@pytest.fixture(scope="module")
def few_shots():
    return run(XXZ(CHAIN.fields[:5]), [1, 3, 4, 5], shots=200, dt=0.25, seed=1)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("axis", ["time", "which"])
def test_a_figure_tells_a_run_from_the_solves_that_it_is_joined_with(three_ways, few_shots, axis, order):
    joined = xr.concat([three_ways[2], few_shots][::order], axis, data_vars="all")
    panel = plot(joined, "growth").axes[0]
    handles, labels = panel.get_legend_handles_labels()
    [dots] = [handle for handle, label in zip(handles, labels, strict=True) if label.endswith("shots")]
    assert_allclose(dots.lines[0].get_ydata().astype(float), few_shots.length)
    curves = sorted(line.get_ydata().tolist() for line in panel.lines if isinstance(line, Curve))
    assert_allclose(curves, sorted([three_ways[2].length.values.tolist(), few_shots.reference_length.values.tolist()]))
    assert "not converged" in labels


def test_a_mean_over_solves_and_a_run_is_not_drawn_as_shots(few_shots):
    other = solve(XXZ(CHAIN.fields[2:]), few_shots.time.values)
    panel = plot(xr.concat([few_shots, other], "realization", data_vars="all"), "growth").axes[0]
    _, labels = panel.get_legend_handles_labels()
    assert labels[0] == "computed, mean of 2 chains"


@pytest.mark.parametrize("order", [1, -1])
def test_it_is_weighted_against_a_run_by_their_error_bars(three_ways, few_shots, order):
    parts = [each.sel(time=[1, 5]) for each in (three_ways[1], few_shots)]
    fit = fit_log(xr.concat(parts[::order], "time", data_vars="all"))
    precisions = np.array([each.length_error**-2 for each in parts])
    early, late = np.average([each.length for each in parts], weights=precisions, axis=0)
    assert fit.slope == pytest.approx((late - early) / np.log(5))
    assert fit.slope_error == pytest.approx(np.sqrt((1 / precisions.sum(axis=0)).sum()) / np.log(5), rel=0.02)


def test_the_flag_of_a_run_goes_with_its_values():
    chain, times = XXZ([0.9, -0.4]), [0.5, 1, 1.5, 2]
    noisy = run(chain, times, shots=200, dt=0.25, seed=1)
    noisy["too_noisy"] = noisy.length > 0
    average = time_average(xr.concat([noisy, solve(chain, times, method="typicality")], "time", data_vars="all"))
    assert not average.too_noisy


def test_the_fit_of_another_solver_beside_it_has_no_error_bar(three_ways):
    fits = fit_log(xr.concat(three_ways, "which", data_vars="all"))
    assert_allclose(fits.slope_error, [np.nan, fit_log(three_ways[1]).slope_error, np.nan])


def test_histograms_name_the_solver_of_each_time(hard):
    figure = plot(solve(CHAIN, TIMES), "histograms")
    first, second = (ax.get_title().splitlines()[-1] for ax in figure.axes[:2])
    assert first in ("window", "MPS")
    assert second == "typicality"


@no_workers()
def test_in_a_sweep_a_solver_without_the_flag_leaves_no_doubt(tmp_path):
    result = sweep(STUDY | {"sites": 4, "times": [0.5], "method": ["ed", "mps"]}, tmp_path)
    assert result.doubtful.values.ravel().tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize("function", [solve, sweep, run])
def test_help_shows_it_among_the_methods(function):
    assert "MPS | ED | Typicality" in str(inspect.signature(function))


def test_a_warning_names_a_repeated_time_once():
    with pytest.warns(AccuracyWarning, match="At t = 2, steps of"):
        run(XXZ([0.3, -2.5, 3.1]), [2, 2], shots=4000, dt=2, seed=1)
