"""Joins of runs with copies, of results on lattices, and of two analyses of the same shots."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import opspread
from opspread import XXZ, InputError, disorder_mean, fit_log, plot, time_average
from opspread.model.variables import OF_ONE_RUN

from helpers.lattices import kicked_ising, square

pytestmark = pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")
CHAINS = [XXZ([0.9, -0.4 + shift], hopping=0.5) for shift in (0, 0.3, 0.6)]
TIMES = [0.5, 1, 1.5, 2]
OPTIONS = {"backend": "fake_guadalupe", "dt": 0.5, "shots": 720, "layers": 36, "seed": 1, "reference": False}
FOREIGN = "a join keeps only those of its first part"


def join(results, axis):
    return xr.concat(results, axis, join="outer", data_vars="all", coords="minimal", compat="override")


@pytest.fixture(scope="module")
def runs():
    """Three chains, by their numbers of copies."""
    return {
        copies: opspread.run(chain, TIMES, protocol="echo", copies=copies, **OPTIONS)
        for copies, chain in enumerate(CHAINS, 1)
    }


def assert_shows(selection, run):
    """The figure of the selection has the qubits, the copies and the times of the run, and drops none."""
    on_the_map, beside, _ = plot(selection, "copies").axes
    every_qubit = on_the_map.collections[1].get_offsets()
    busiest = [qubits[0] for qubits in json.loads(run.attrs["copy_qubits"])]
    assert np.array_equal([text.get_position() for text in on_the_map.texts], every_qubit[busiest])
    assert_allclose([bars.lines[0].get_ydata().astype(float) for bars in beside.containers], run.copy_length)
    assert "dropped" not in [line.get_label() for line in beside.lines]


@pytest.mark.parametrize(("first", "second"), [(2, 3), (3, 2), (1, 2)])
def test_a_joined_run_is_drawn_on_its_own_qubits_or_not_at_all(runs, first, second):
    joined = join([runs[first], runs[second]], "run")
    if first > 1:
        assert_shows(joined.isel(run=0), runs[first])
    with pytest.raises(InputError, match=FOREIGN):
        plot(joined.isel(run=1), "copies")
    assert_shows(joined.isel(run=1).assign_attrs(runs[second].attrs), runs[second])


def test_a_run_without_copies_does_not_get_those_of_the_first(runs):
    with pytest.raises(InputError, match="That takes one run, or its quote, with `copies`"):
        plot(join([runs[2], runs[1]], "run").isel(run=1), "copies")


def test_times_that_only_the_other_run_has_are_left_out(runs):
    early = runs[2].isel(time=[0, 1])
    assert_shows(join([early, runs[3]], "run").isel(run=0), early)


@pytest.mark.parametrize("later", [1, 3])
def test_times_are_drawn_together_only_if_they_have_one_packing(runs, later):
    early = runs[2].isel(time=[0, 1])
    assert_shows(join([early, runs[2].isel(time=[2, 3])], "time"), runs[2])
    mixed = join([early, runs[later].isel(time=[2, 3])], "time")
    assert_shows(mixed.isel(time=[0, 1]), early)
    with pytest.raises(InputError, match=FOREIGN):
        plot(mixed, "copies")


def test_another_device_with_the_same_map_is_told_apart(runs):
    with pytest.raises(InputError, match=FOREIGN):
        plot(runs[2].assign_attrs(backend="another"), "copies")


@pytest.mark.parametrize("as_list", [True, False])
def test_runs_with_different_copies_are_one_ensemble(runs, as_list):
    chains = [runs[2], runs[3].assign(signal_shots=runs[3].shots), runs[1]]
    ensemble = chains if as_list else join(chains, "realization")
    mean = disorder_mean(ensemble)
    assert_allclose(mean.length, np.mean([each.length for each in chains], axis=0))
    assert_allclose(fit_log(ensemble).slope, np.polyfit(np.log(TIMES), mean.length, 1)[0])
    for average in (mean, time_average(ensemble)):
        assert not {"copy", "copies_error", "signal_shots", *OF_ONE_RUN} & set(average.variables)
    with pytest.raises(InputError, match="That takes one run"):
        plot(mean, "copies")
    with pytest.raises(InputError, match="copy_length"):
        fit_log(ensemble, "copy_length")
    with pytest.raises(InputError, match="copy_length"):
        plot(ensemble, variable="copy_length")


def test_the_copies_of_one_run_are_fitted_each_but_have_no_mean_over_runs(runs):
    assert_allclose(fit_log(runs[3], "copy_length").slope, np.polyfit(np.log(TIMES), runs[3].copy_length, 1)[0])
    with pytest.raises(InputError, match="belongs to one run"):
        disorder_mean([runs[2].copy_length, runs[3].copy_length])


@pytest.mark.filterwarnings("ignore:The model couples")
def test_joined_values_are_drawn_on_their_own_lattice_or_not_at_all():
    graphs = [square(2, 4), square(2, 4)[1:], square(1, 8)]
    whole, cut, chain = [opspread.solve(kicked_ising(bonds), [1, 2], "X2", observables="density") for bonds in graphs]

    def bonds_drawn(result):
        return len(plot(result, "lattice").axes[0].collections[0].get_segments())

    joined = join([whole, cut, chain], "model")
    assert bonds_drawn(joined.isel(model=0)) == 10
    assert bonds_drawn(joined.isel(model=1).assign_attrs(cut.attrs)) == 9
    assert bonds_drawn(whole[["density", "lattice_id", "setup_id", "length"]] * 0.5) == 10
    means = [disorder_mean([each]) for each in (whole, cut)]
    for mixed in (joined, joined.isel(model=1), join([chain, cut], "model").isel(model=1), join(means, "model")):
        with pytest.raises(InputError, match=FOREIGN):
            plot(mixed, "lattice")
    for without in (joined.isel(model=2), disorder_mean(join([whole, cut], "realization"))):
        with pytest.raises(InputError, match="model on a lattice"):
            plot(without, "lattice")


@pytest.fixture(scope="module", params=["bell", "echo"])
def analyses(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    mitigated = opspread.run(CHAINS[0], TIMES, protocol=request.param, out=folder, **OPTIONS)
    return mitigated, opspread.analyze(folder, mitigate=False, reference=False)


@pytest.mark.parametrize("order", [1, -1])
def test_two_analyses_of_the_same_shots_are_not_averaged(analyses, order):
    in_time, in_rows = (join(analyses[::order], axis) for axis in ("time", "realization"))
    for reduce, joined in [
        (time_average, in_time),
        (time_average, in_time[["length", "length_error", "shots_id"]]),
        (fit_log, in_time),
        (fit_log, in_rows),
        (disorder_mean, in_rows),
        (disorder_mean, in_rows.sel(time=1)),
        (disorder_mean, time_average(in_rows)),
        (disorder_mean, in_time.expand_dims("realization")),
    ]:
        with pytest.raises(InputError, match=r"two analyses of the same shots.*an axis of their own"):
            reduce(joined)


def test_the_same_analysis_counts_once_and_two_have_their_own_axis(analyses):
    mitigated, _ = analyses
    for reduce, names in ((time_average, ["length", "length_error"]), (fit_log, ["slope", "slope_error"])):
        xr.testing.assert_allclose(reduce(join([mitigated] * 2, "time"))[names], reduce(mitigated)[names])
        apart = reduce(join(analyses, "analysis"))
        for index, each in enumerate(analyses):
            xr.testing.assert_allclose(apart.isel(analysis=index)[names], reduce(each)[names])
    mean = disorder_mean(join([mitigated] * 2, "realization"))
    assert_allclose(mean.length, mitigated.length)
    assert (mean.realizations == 1).all()


def test_other_shots_under_the_same_label_are_still_averaged():
    """Two sets of counts for one export share their `shots_id`."""
    first, second = (opspread.run(CHAINS[0], TIMES, shots=500, seed=seed, reference=False) for seed in (1, 2))
    both = time_average(xr.concat([first, second.assign(shots_id=first.shots_id)], "time", data_vars="all"))
    low, high = sorted(time_average(each).length.item() for each in (first, second))
    assert low < both.length < high
