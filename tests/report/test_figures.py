"""Figures draw the data that they are given."""

from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import opspread
from opspread import InputError, disorder_mean, integrated_entanglement, plot
from opspread.report.drawing.kinds import kinds_for

from helpers.workers import no_workers

CHAINS = [opspread.XXZ.random(4, 3, seed=1, realization=r) for r in range(3)]
TIMES = [0.5, 1, 2, 4]


@pytest.fixture(scope="module")
def one():
    return opspread.solve(CHAINS[0], TIMES, observables="all")


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@no_workers()
def test_figures_draw_the_data_of_an_unfinished_sweep(tmp_path):
    keys = {"sites": [3, 4], "disorder": [1, 3], "times": "0:4:5", "seed": 1, "realizations": 2, "observables": "all"}
    opspread.sweep(keys, tmp_path, workers=1)
    next(tmp_path.glob("tasks/*")).unlink()
    result = opspread.load(tmp_path)
    assert kinds_for(result) == ["collapse", "growth", "histograms", "light_cone", "otoc"]
    figures = {kind: plot(result, kind) for kind in ("collapse", "growth", "histograms")}
    is_unfinished = result.length.isnull().any(["sites", "realization", "time"])
    unfinished = result.sel(disorder=is_unfinished)  # Heat maps have panels for each point, and each takes time.
    figures |= {kind: plot(unfinished, kind) for kind in ("light_cone", "otoc")}
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in figures.values())
    mean = disorder_mean(result).isel(sites=0, disorder=0)
    assert_allclose(figures["growth"].axes[1].lines[0].get_ydata(), mean.length)
    assert_allclose(figures["growth"].axes[0].lines[0].get_ydata(), mean.renyi2[:, :2].sum("bond"))
    assert_allclose([bar.get_height() for bar in figures["histograms"].axes[0].patches], mean.p_length[-1])
    assert integrated_entanglement(result).isnull().sum() == 5
    with pytest.raises(InputError, match="suits: growth, histograms, otoc"):
        plot(result.sel(sites=3).drop_vars("density"), "light_cone")


@no_workers()
def test_a_sweep_with_shots_does_not_pass_its_entanglement_off_as_measured(tmp_path):
    keys = {"sites": 2, "disorder": [1, 3], "times": [1, 2], "seed": 1, "observables": "renyi2"}
    result = opspread.sweep(keys | {"circuit": {"shots": 200}}, tmp_path, workers=1)
    assert plot(result, "growth").axes[0].get_legend_handles_labels()[1] == ["$W$ = 1", "$W$ = 3"]


def test_one_axes_shows_the_length_or_what_is_asked_for(one):
    growth, mass, last, left, otoc, other = axes = Figure().subplots(6)
    assert plot(one, ax=growth) is growth
    plot(one, ax=mass, variable="mass")
    plot(one, "histograms", ax=last)
    plot(one.sel(time=1), ax=left, variable="p_left")
    plot(one, "otoc", ax=otoc)
    plot(one.sel(pauli="X"), "otoc", ax=other)
    assert_allclose([growth.lines[0].get_ydata(), mass.lines[0].get_ydata()], [one.length, one.mass])
    assert_allclose([bar.get_height() for bar in last.patches], one.p_length[-1])
    assert_allclose([bar.get_height() for bar in left.patches], one.p_left[1, : len(left.patches)])
    for drawn, pauli in ((otoc, "Z"), (other, "X")):
        assert_allclose(drawn.collections[0].get_array(), one.otoc.sel(pauli=pauli))
        assert pauli in drawn.get_title()
    assert plt.get_fignums() == []
    with pytest.raises(InputError, match="3 panels, but `ax` holds 6"):
        plot(one, ax=axes)


def test_a_grid_of_axes_takes_a_row_for_each_distribution(one):
    axes = plot(one, "histograms", ax=Figure().subplots(2, 2))
    assert [each.get_title() for each in axes[0]] == ["$t$ = 0.5", "$t$ = 4"]
    assert_allclose([bar.get_height() for bar in axes[1, 0].patches], one.p_mass[0])


def test_every_mark_is_in_the_legend_and_the_fit_is_the_least_squares_line(ax):
    results = [opspread.solve(chain, TIMES) for chain in CHAINS]
    results[1]["doubtful"] = results[1].time > 3
    plot(results, ax=ax, fit=(1, None))
    slope, intercept = np.polyfit(np.log(TIMES[1:]), np.mean([each.length[1:] for each in results], axis=0), 1)
    curve, fit, *keys = legend(ax)
    assert (curve, sorted(keys)) == ("exact, mean of 3 chains", ["not converged", "standard error over the chains"])
    assert fit.startswith("fit: (")
    times, values = ax.lines[-1].get_data()
    assert_allclose([times[0], times[-1], *values], [1, 4, *(slope * np.log(times) + intercept)])


@pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")
@pytest.mark.parametrize(("method", "name"), [("ed", "exact"), ("mps", "MPS"), (opspread.ED(window=3), "window")])
def test_only_what_is_exact_is_labelled_so(method, name):
    many = opspread.solve(CHAINS[:2], [0.5, 1], method=method)
    for result in (opspread.solve(CHAINS[0], [0.5, 1], method=method), many, disorder_mean(many)):
        for kind in ("growth", "histograms"):
            assert legend(plot(result, kind, ax=Figure().subplots()))[0].partition(",")[0] == name


def test_labels_come_out_as_typed(one, swept, ax, tmp_path):
    typed = ["_first", "my_run", "$5 or $6", "$x_$"]
    plot(dict.fromkeys(typed[:3], one), ax=ax)
    plot(one, ax=ax, label=typed[3])
    plot(one, ax=ax, label=r"$\Delta = 1$")
    plot(swept.isel(n=1, flipped=[1]), ax=ax)
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(tmp_path / "a.svg")
    texts = ElementTree.parse(tmp_path / "a.svg").iter("{http://www.w3.org/2000/svg}text")
    shown = ["".join("".join(text.itertext()).split()) for text in texts]
    expected = [*typed, "Δ = 1", "my_strength = 0.5, cost_in_a_very_long_name = $5 or $6, flipped = True"]
    assert {text.replace(" ", "") for text in expected} <= set(shown)


def test_curves_that_coincide_both_show_and_have_no_bands(ax):
    mean = disorder_mean(opspread.solve(CHAINS, "0:4:21"))
    plot({"one": mean, "other": mean}, ax=ax)
    below, above = (line for line in ax.lines if line.get_label() in ("one", "other"))
    assert below.get_linewidth() > 2 * above.get_linewidth()
    assert below.get_color() != above.get_color()
    assert not set(range(21)[below.get_markevery()]) & set(range(21)[above.get_markevery()])
    assert not any(isinstance(each, PolyCollection) for each in ax.collections)


def test_pyplot_keeps_the_figures_of_plot_and_no_others(one, cli):
    assert cli("solve --sites 3 --times 1,2,4 --out a")[0] == 0
    assert cli("plot a --format svg --fit 1:4 --variable mass")[1] == "a/growth.svg\n"
    assert ElementTree.parse("a/growth.svg").getroot().tag.endswith("svg")
    assert plt.get_fignums() == []
    figure = plot("a")
    assert isinstance(figure, Figure)
    assert [plt.figure(number) for number in plt.get_fignums()] == [figure]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "lenght"}, "Did you mean 'length'"),
        ({"ax": "left"}, "matplotlib Axes"),
        ({"fit": 3}, "two times"),
        ({"fit": (3, 5)}, "two times from 3 to 5"),
        ({"fit": True, "kind": "otoc"}, 'in the figure "growth"'),
        ({"color": "blurple"}, "blurple"),
    ],
)
def test_bad_options_are_named_and_leave_no_figure(one, options, message):
    with pytest.raises(InputError, match=message):
        plot(one, **options)
    assert plt.get_fignums() == []
