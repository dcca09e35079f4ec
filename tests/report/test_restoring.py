"""Flags, biases, sizes and operators stay true under selections, joins and arithmetic, or the user is told."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import opspread
from opspread import ED, MPS, XXZ, AccuracyWarning, InputError, disorder_mean, fit_log, plot, solve, time_average
from opspread.model.results import tabulated

from helpers import combining
from helpers.combining import TIMES, numbers_of

BARE = ["length", "length_error"]
FIELDS = [0.9, -0.4, 0.2, 1.0]
QUARTERS = np.arange(17) / 4
SLOPE = np.linalg.pinv(np.c_[np.ones(8), np.log(TIMES)])[1]  # the weight of each time in a fit's slope


def chains(count, **couplings):
    return [XXZ.random(2, 3, seed=1, realization=number, **couplings) for number in range(count)]


def joined(parts, axis):
    return xr.concat(parts, axis, data_vars="all", join="outer")


def by_trapezoids(result, sites):
    return np.trapezoid(result.length.sel(time=slice(sites)), dx=0.25) / sites


def legend(result):
    return plot(result, "growth", ax=Figure().subplots()).get_legend_handles_labels()[1]


@pytest.fixture(scope="module")
def exact():
    return solve(XXZ(FIELDS), QUARTERS)


@pytest.fixture(scope="module")
def truncated():
    with pytest.warns(AccuracyWarning, match="doubtful"):
        result = solve(XXZ(FIELDS), QUARTERS, method=MPS(max_bond=3, dt=0.25))
    assert not result.doubtful.sel(time=slice(0.5)).any()
    return result


@pytest.fixture(scope="module")
def solved():
    return solve(chains(8), TIMES, observables="renyi2")


@pytest.fixture(scope="module")
def mitigated():
    return [combining.mitigate(chain, seed=1) for chain in chains(2)]


def test_a_selection_of_a_mitigated_run_keeps_its_bias(mitigated):
    run = mitigated[0]
    bias = abs(SLOPE) @ run.length_systematic.values
    noise = np.linalg.norm(SLOPE * np.sqrt(run.length_error**2 - run.length_systematic**2))
    assert bias > noise / 2
    for result, factor in ((run[BARE], 1), (run[[*BARE, "shots_id"]], 1), (run[BARE] / -4, 0.25), (run[BARE] - 1, 1)):
        assert_allclose(fit_log(result).slope_error, factor * np.hypot(bias, noise))
    assert_allclose(time_average(run[BARE]).length_error, time_average(run).length_error)
    assert_allclose(
        disorder_mean([each[BARE] for each in mitigated]).length_error, disorder_mean(mitigated).length_error
    )


def test_a_bias_that_a_join_has_hidden_is_taken_to_be_the_whole_bar(mitigated):
    both = joined([each[[*BARE, "shots_id", "too_noisy"]] for each in mitigated], "chain")
    with pytest.warns(AccuracyWarning, match="no longer say how much"):
        assert_allclose(fit_log(both).slope_error[1], abs(SLOPE) @ mitigated[1].length_error.values)


@pytest.mark.parametrize("axis", ["L", "sites", "realization"])
def test_each_size_of_a_join_is_averaged_up_to_its_own_length(exact, axis):
    short = solve(XXZ(FIELDS[:3]), QUARTERS)
    both = joined([short, exact], axis)
    assert_allclose(time_average(both).length, [by_trapezoids(short, 3), by_trapezoids(exact, 4)])
    assert_allclose(time_average(both.isel({axis: 1}, drop=True)).length, by_trapezoids(exact, 4))
    assert_allclose(time_average(both**2).length, [by_trapezoids(short**2, 3), by_trapezoids(exact**2, 4)])
    if axis == "realization":
        with pytest.raises(InputError, match="differ in their number of sites"):
            disorder_mean(time_average(both))
    else:
        for selection in (both[["length"]], both[["length"]].isel({axis: 1})):
            with pytest.warns(AccuracyWarning, match="the L of the first"):
                time_average(selection)


def test_the_value_at_time_zero_follows_arithmetic_or_is_asked_for(exact, solved):
    late, other = exact.isel(time=slice(1, None)), solve(XXZ(FIELDS), QUARTERS, "Z3")
    truth = by_trapezoids(exact, 4)
    for result, expected in ((late / 6, truth / 6), (late - 1, truth - 1), (late[["length"]] * 3, 3 * truth)):
        assert_allclose(time_average(result).length, expected)
    assert_allclose(time_average(disorder_mean(numbers_of(solved) / 2)).length, time_average(solved).length.mean() / 2)
    both = joined([exact, other], "operator")
    assert_allclose(time_average(both).length, [truth, by_trapezoids(other, 4)])
    for result in (both.isel(time=slice(1, None)), late**2, late / 2 - 1):
        with pytest.raises(InputError, match="Include the time 0"):
            time_average(result)
    with pytest.raises(InputError, match="their operator"):
        disorder_mean(both.rename(operator="realization"))


def test_flags_survive_selections_and_arithmetic(exact, truncated):
    for result in (truncated[["length"]], truncated.length, truncated - 1, truncated / -6, truncated.length / 6):
        assert fit_log(result).doubtful
        assert not fit_log(result, stop=0.5).doubtful
    assert time_average(truncated[["length"]]).doubtful
    for result in (truncated.length - exact.length, truncated.astype(float) - truncated.astype(float)):
        with pytest.warns(AccuracyWarning, match="were marked `doubtful`"):
            assert fit_log(result).doubtful


def test_a_long_variable_has_a_short_seal_and_still_tells_of_its_flag():
    lengths = np.random.default_rng(1).uniform(1, 2, (10_000, 8))
    arrays = {"length": lengths, "doubtful": (lengths > 1.9) & (TIMES > 1)}
    result = tabulated(arrays, {"time": TIMES}, {"sites": 2, "operator": "Z1"}, outer=["realization"])
    assert len(str(result.length.attrs)) < 500
    with pytest.warns(AccuracyWarning, match="were marked `doubtful`"):
        assert_allclose(disorder_mean(result.length[:50]).doubtful, TIMES > 1)


def test_a_difference_of_means_has_no_bar_and_one_of_chains_has_the_right_one(solved):
    other = solve(chains(8, hopping=0.7), TIMES, observables="renyi2")
    first, second = disorder_mean(solved), disorder_mean(other)
    both = disorder_mean(joined([solved, other], "hopping"))[BARE]
    for result in (first - second, first[BARE] - second[BARE], both.isel(hopping=0) - both.isel(hopping=1), first**2):
        with pytest.warns(AccuracyWarning, match="cannot follow"):
            assert fit_log(result).slope_error.isnull()
    slopes = (solved.length - other.length).values @ SLOPE
    for result in (numbers_of(solved) - numbers_of(other), solved.length - other.length):
        assert_allclose(fit_log(result).slope_error, slopes.std(ddof=1) / 8**0.5)
    assert_allclose(disorder_mean(solved.length - first.length).length_error, first.length_error)
    scaled = fit_log(joined([first, second], "hopping") / 4)
    assert_allclose(scaled.slope_error, [abs(SLOPE) @ each.length_error.values / 4 for each in (first, second)])
    assert (scaled.realizations == 8).all()


def test_the_error_of_the_entanglement_follows_its_unit_also_through_a_file(solved, tmp_path):
    entanglement = opspread.integrated_entanglement(disorder_mean(solved))
    (entanglement / np.log(2)).to_netcdf(tmp_path / "bits.nc")
    for bits in (entanglement / np.log(2), opspread.load(tmp_path / "bits.nc")):
        assert_allclose(fit_log(bits).slope_error, abs(SLOPE) @ entanglement.entanglement_error.values / np.log(2))
    with pytest.warns(AccuracyWarning, match="cannot follow"):
        assert fit_log(np.exp(entanglement)).slope_error.isnull()


def test_batches_are_weighted_by_their_chains_or_refused(solved):
    means = [disorder_mean(solved.isel(realization=rows)) for rows in (slice(2), slice(2, None))]
    with pytest.warns(AccuracyWarning, match="averages themselves"):
        mean = disorder_mean(joined(means, "realization"))
    assert_allclose(mean.length, solved.length.mean("realization"))
    assert (mean.realizations == 8).all()
    assert (mean.length_error >= 0.999 * (2 * means[0].length_error + 6 * means[1].length_error) / 8).all()
    runs = [combining.measure(batch, [1, 2], seed=1) for batch in (chains(5)[:2], chains(5)[2:])]
    assert "shots, bars without the choice of chains" in legend(runs[0])
    for parts in (runs, [solve(chains(9)[8], TIMES), means[1]], [each.length for each in means]):
        for function in (disorder_mean, fit_log):
            with pytest.raises(InputError, match="cannot be weighted"):
                function(joined(parts, "realization"))


def test_the_better_copy_of_a_time_counts(exact, truncated):
    redone = exact.sel(time=truncated.time[truncated.doubtful])
    best = exact.length.where(truncated.doubtful, truncated.length).to_dataset()
    for parts in ([truncated, redone], [redone, truncated]):
        average, fit = time_average(joined(parts, "time")), fit_log(joined(parts, "time"))
        assert_allclose(average.length, by_trapezoids(best, 4))
        assert_allclose(fit.slope, np.polyfit(np.log(QUARTERS[1:]), best.length[1:], 1)[0])
        assert not average.doubtful
        assert not fit.doubtful
    assert "computed" in legend(joined([exact.isel(time=slice(5)), truncated.isel(time=slice(5, None))], "time"))


def test_runs_that_repeat_a_time_are_weighted_by_their_shots_and_other_chains_are_refused(solved):
    pilot, run = (combining.measure(chains(1)[0], TIMES, seed, shots) for seed, shots in ((1, 100), (2, 900)))
    fit = fit_log(joined([pilot, run], "time"))
    assert_allclose(fit.slope, SLOPE @ (0.1 * pilot.length + 0.9 * run.length).values)
    assert_allclose(fit.slope_error, np.linalg.norm(SLOPE * np.hypot(0.1 * pilot.length_error, 0.9 * run.length_error)))
    several = joined([solved.isel(realization=row, drop=True) for row in range(3)], "time")
    for result in (several, several[["length"]]):
        with pytest.raises(InputError, match="different chains"):
            time_average(result)

    early = solve(chains(1)[0], TIMES[:3])
    fit = fit_log(joined([early, run.isel(time=slice(3, None))], "time"))
    assert_allclose(fit.slope_error, np.linalg.norm(SLOPE[3:] * run.length_error[3:]))


@pytest.mark.filterwarnings("ignore:The results from t")
def test_a_join_of_selections_says_that_a_later_part_may_have_been_doubtful():
    frozen, spreading = XXZ([30.0, -20.0, 5.0, -45.0, 17.0]), XXZ([0.1, -0.2, 0.3, 0.0, 0.2])
    parts = [solve(chain, [2, 4], method=ED(window=3)) for chain in (frozen, spreading)]
    assert [bool(part.doubtful.any()) for part in parts] == [False, True]
    with pytest.warns(AccuracyWarning, match="joined without `doubtful`"):
        disorder_mean(xr.concat([part[["length"]] for part in parts], "realization"))
    kept = disorder_mean(xr.concat([part[["length", "doubtful"]] for part in parts], "realization"))
    assert kept.doubtful.values.tolist() == [0.5, 0.5]
