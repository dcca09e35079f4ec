"""Figures draw the data that they are given."""

import pytest
from numpy.testing import assert_allclose

import opspread
from opspread import InputError, disorder_mean, integrated_entanglement, plot
from opspread.report.figures import kinds_for


def test_figures_draw_the_data_of_an_unfinished_sweep(tmp_path):
    keys = {"sites": [3, 4], "disorder": [1, 3], "times": "0:4:5", "seed": 1, "realizations": 2, "observables": "all"}
    opspread.sweep(keys, tmp_path, workers=1)
    next(tmp_path.glob("tasks/*")).unlink()
    result = opspread.load(tmp_path)
    assert kinds_for(result) == ["collapse", "growth", "histograms", "light_cone"]
    figures = {kind: plot(result, kind) for kind in kinds_for(result)}
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in figures.values())
    mean = disorder_mean(result).isel(sites=0, disorder=0)
    assert_allclose(figures["growth"].axes[1].lines[0].get_ydata(), mean.length)
    assert_allclose(figures["growth"].axes[0].lines[0].get_ydata(), mean.renyi2[:, :2].sum("bond"))
    assert_allclose([bar.get_height() for bar in figures["histograms"].axes[0].patches], mean.p_length[-1])
    assert integrated_entanglement(result).isnull().sum() == 5
    with pytest.raises(InputError, match="suits: growth, histograms"):
        plot(result.sel(sites=3).drop_vars("density"), "light_cone")


def test_a_sweep_with_shots_does_not_pass_its_entanglement_off_as_measured(tmp_path):
    keys = {"sites": 2, "disorder": [1, 3], "times": [1, 2], "seed": 1, "observables": "renyi2"}
    result = opspread.sweep(keys | {"circuit": {"shots": 200}}, tmp_path, workers=1)
    assert plot(result, "growth").axes[0].get_legend_handles_labels()[1] == ["$W$ = 1", "$W$ = 3"]
