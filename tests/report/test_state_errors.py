"""Error bars from random states, on made-up results whose averages and errors can be worked out by hand."""

import io

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from opspread import AccuracyWarning, disorder_mean, fit_log, load, plot, time_average
from opspread.model.origins import new_label, states_label
from opspread.model.results import Observables
from opspread.reference.solution import Answer, Solution, Truncation, assemble
from opspread.reference.solving import as_dataset
from opspread.report.tables import show

TIMES = np.arange(0, 3.1, 0.5)
RANDOM, BIAS = 0.04, 0.03
RULE = 0.0005  # the least error that the trapezoidal rule is taken to have
POSED = {"model": "xxz", "sites": 3, "operator": "Z1"}


def observables(length):
    bins = np.full(4, length / 9)
    return Observables(length=np.array(length), mass=np.array(length), p_length=bins, p_mass=bins)


def solution(offset, states, sampled_from=0.0):
    """The length is a straight line, so the trapezoidal rule adds its least error. Earlier times are by the MPS."""
    answers = {}
    for time in TIMES.tolist():
        values = observables(1 + offset + time / 7)
        if time < sampled_from:
            answers[time] = Answer(
                Solution(observables=values, truncation=Truncation.of_sites(3)), 0, {"method": "mps"}
            )
            continue
        wobble = 1 + 1e-9 * (time + offset)  # Real bars all differ, which is how a seal knows them.
        row = Solution(
            observables=values,
            errors=observables(np.hypot(RANDOM, BIAS) * wobble),
            systematic=observables(BIAS),
            states_id=np.array(states_label(states)),
        )
        answers[time] = Answer(row, 0.05, {"method": "typicality"})
    return assemble(answers, TIMES)


def one(offset, states, sampled_from=0.0):
    return as_dataset(TIMES, POSED, [solution(offset, states, sampled_from)], [new_label(offset, states)])


def many(*chains):
    labels = [new_label(number) for number in range(len(chains))]
    return as_dataset(TIMES, POSED | {"realizations": len(chains)}, [solution(*each) for each in chains], labels)


def stored(result, path):
    result.to_netcdf(path / "result.nc")
    return load(path / "result.nc")


def test_times_with_the_same_states_share_their_error_also_after_a_selection_and_a_reload(tmp_path):
    result = one(0.11, states=1)
    slope_weights = np.log(TIMES[1:]) - np.log(TIMES[1:]).mean()
    slope_weights /= slope_weights @ slope_weights
    for kept in (result, result[["length", "length_error"]], stored(result, tmp_path)):
        average = time_average(kept)
        assert_allclose([average.length_error, average.length_systematic], np.hypot([0.05, BIAS], RULE), rtol=1e-6)
        assert_allclose(fit_log(kept).slope_error, 0.05 * np.abs(slope_weights).sum(), rtol=1e-6)


def test_other_states_for_the_same_times_shrink_only_the_random_part():
    first, second = (one(0.11, states).drop_vars("chain_id") for states in (1, 2))
    average = time_average(xr.concat([first, second], "time", data_vars="minimal"))
    assert_allclose(average.length_error, np.linalg.norm([RANDOM / 2**0.5, BIAS, RULE]), rtol=1e-6)


def test_the_spread_over_chains_holds_the_random_part_and_only_the_bias_is_added():
    offsets = [0.11, 0.52, 0.93, 0.27]
    chains = [(offset, states) for states, offset in enumerate(offsets)]
    expected = np.hypot(np.std(offsets, ddof=1) / 2, BIAS)
    singles = [one(*chain) for chain in chains]
    for result in (many(*chains), singles, xr.concat(singles, "realization", data_vars="all")):
        assert_allclose(disorder_mean(result).length_error, expected, rtol=1e-6)
        assert_allclose(disorder_mean(result).p_length_error, expected / 9, rtol=1e-6)
        assert_allclose(disorder_mean(time_average(result)).length_error, np.hypot(expected, RULE), rtol=1e-6)
        assert_allclose(time_average(disorder_mean(result)).length_error, np.hypot(expected, RULE), rtol=1e-6)


@pytest.mark.parametrize(("states", "random"), [((1, 2, 3, 4), RANDOM / 2), ((1, 1, 1, 1), RANDOM)])
def test_chains_that_agree_keep_the_error_of_their_states(states, random):
    mean = disorder_mean(many(*((0.11 + 1e-6 * number, own) for number, own in enumerate(states))))
    assert_allclose(mean.length_error, np.hypot(random, BIAS), rtol=1e-6)


def test_chains_that_no_longer_name_their_states_are_taken_to_share_them():
    result = many((0.11, 1), (0.12, 2))[["p_length", "p_length_error", "p_length_systematic", "chain_id"]]
    with pytest.warns(AccuracyWarning, match="Keep `states_id`"):
        assert_allclose(disorder_mean(result).p_length_error, 0.05 / 9, rtol=1e-6)


def test_times_by_another_solver_have_no_bar_and_spoil_no_average():
    result = one(0.11, states=1, sampled_from=2)
    assert_allclose(result.length_error, [0, 0, 0, 0, 0.05, 0.05, 0.05], rtol=1e-6)
    assert_allclose(time_average(result).length_error, np.hypot(0.05 * 2.5 / 6, RULE), rtol=1e-6)
    text = io.StringIO()
    show(result, text)
    rows = [line.split() for line in text.getvalue().splitlines()[4:11]]
    assert [("MPS" in row, "typicality" in row, "±" in row) for row in rows[3:5]] == [(1, 0, 0), (0, 1, 1)]
    assert "the time step's error, which is up to 0.03" in text.getvalue()


@pytest.mark.parametrize("order", [1, -1])
def test_chains_by_another_solver_have_no_bias_however_they_are_joined(order):
    chains = [(0.11, 1, 0), (0.52, 2, np.inf), (0.93, 3, 0)][::order]
    chains = chains[1:] + chains[:1]
    singles = [one(*chain) for chain in chains]
    expected = np.hypot(0.41 / 3**0.5, BIAS * 2 / 3)
    assert not many(*chains).length_error.isnull().any()
    for result in (many(*chains), singles, xr.concat(singles, "realization", data_vars="all")):
        mean = disorder_mean(result)
        assert_allclose(mean.length_error, expected, rtol=1e-6)
        assert_allclose(mean.length_systematic, BIAS * 2 / 3)
        assert_allclose(sorted(time_average(result).length_error), np.hypot([0, 0.05, 0.05], RULE), rtol=1e-6)
        assert fit_log(result).slope_error > 0


def test_scaling_a_result_scales_both_parts_of_its_bars():
    average = time_average(one(0.11, states=1) / -4)
    assert_allclose([average.length_error, average.length_systematic], np.hypot([0.05 / 4, BIAS / 4], RULE), rtol=1e-6)


@pytest.mark.parametrize("kind", ["growth", "histograms"])
def test_the_figures_of_one_chain_call_its_bars_error_bars(kind):
    figure = plot(one(0.11, states=1, sampled_from=2), kind=kind)
    labels = {label for ax in figure.axes for label in ax.get_legend_handles_labels()[1]}
    assert "error bar" in labels
    assert "standard error over the chains" not in labels
