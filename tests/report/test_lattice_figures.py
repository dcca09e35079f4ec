"""The density and the OTOC on the graph of a lattice."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from opspread import InputError, load, plot, run, solve
from opspread.cli.app import app
from opspread.report.drawing.graph_positions import positions

from helpers.dense import CHAIN
from helpers.lattices import heavy_hex, kicked_ising, square

pytestmark = pytest.mark.filterwarnings("ignore:The model couples")
PERIOD = kicked_ising(square(2, 4))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("lattice") / "solve"
    solve(PERIOD, [1, 2, 3], "X2", observables="density otoc", out=out)
    return out


def discs(ax):
    return ax.collections[-1]


def test_each_site_shows_its_own_value_at_its_own_place(folder):
    result = load(folder)
    *panels, _ = plot(result).axes
    assert [ax.get_title() for ax in panels] == ["$t$ = 1", "$t$ = 2", "$t$ = 3"]
    assert_allclose([discs(ax).get_array() for ax in panels], result.density, atol=1e-12)
    assert discs(panels[0]).get_offsets().tolist() == [[x, y] for y in (0, -1) for x in range(4)]
    assert len(panels[0].collections[0].get_segments()) == 10


def test_a_selection_chooses_the_pauli_the_time_and_the_sites(folder):
    result = load(folder)
    ax = plot(result, variable="otoc", ax=plt.subplots()[1])
    assert_allclose(discs(ax).get_array(), result.otoc.sel(time=3, pauli="Z"), atol=1e-12)
    part = result.sel(time=2, pauli="X", site=[2, 7])
    ax, _ = plot(part, variable="otoc").axes
    assert ax.get_title() == "$P = X$, $t$ = 2"
    assert_allclose(discs(ax).get_array(), part.otoc, atol=1e-12)
    assert discs(ax).get_offsets().tolist() == [[1, 0], [2, -1]]


def test_a_stored_run_is_drawn_beside_a_solve(folder, tmp_path):
    run(PERIOD, [1], "X2", shots=200, seed=1, out=tmp_path / "run", progress=False)
    measured = load(tmp_path / "run")
    first, second, _ = plot({"run": measured, "solve": load(folder).sel(time=[1])}, "lattice").axes
    assert (first.get_title(), second.get_title()) == ("run, $t$ = 1", "solve, $t$ = 1")
    assert_allclose(discs(first).get_array(), measured.density[0])


def test_doubtful_times_are_named(folder):
    result = load(folder).assign(doubtful=("time", [False, False, True]))
    assert ["not converged" in ax.get_title() for ax in plot(result).axes[:3]] == [False, False, True]


def test_the_command_draws_it(folder, tmp_path):
    CliRunner().invoke(app, ["plot", str(folder), "--variable", "otoc", "--out", str(tmp_path)])
    assert [path.name for path in tmp_path.iterdir()] == ["lattice.png"]


def test_a_chain_has_no_such_figure():
    with pytest.raises(InputError, match="model on a lattice"):
        plot(solve(CHAIN, [1], observables="density"), "lattice")


def test_a_square_lattice_lies_on_a_grid_in_any_numbering():
    bonds = np.random.default_rng(1).permutation(35)[np.array(square(5, 7))]
    points = positions(35, bonds)
    assert sorted([len(np.unique(points.real)), len(np.unique(points.imag))]) == [5, 7]
    assert_allclose(np.abs(np.diff(points[bonds])), 1)


@pytest.mark.parametrize("bonds", [heavy_hex(5), square(3, 3) + [(a + 9, b + 9) for a, b in square(3, 4)]])
def test_sites_lie_apart_and_bonds_are_short(bonds):
    sites = np.max(bonds) + 4  # Three of them have no bond.
    points = positions(sites, np.array(bonds))
    assert np.abs(points[:, None] - points)[np.triu_indices(sites, 1)].min() > 0.99
    assert np.abs(np.diff(points[np.array(bonds)])).max() < 2
