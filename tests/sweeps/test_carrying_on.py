"""A folder takes more times and redoes its doubtful chains, and no stored value is lost on the way."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from opspread import ED, MPS, XXZ, AccuracyWarning, InputError, analyze, load, solve, sweep
from opspread.sweeps import sweep as sweeps
from opspread.sweeps.compute import Failed, compute
from opspread.sweeps.records import Part, TaskRecord
from opspread.upgrades.sweeps import EARLIER_EDITIONS

pytestmark = pytest.mark.usefixtures("in_process")

STORED = Path(__file__).parents[1] / "stored"
STUDY = {"sites": 4, "disorder": [1.0, 4.0], "times": [2, 0, 1], "realizations": 2, "seed": 7}
NARROW = {"sites": 5, "disorder": 1.0, "times": [0.1, 4, 6], "seed": 7, "mps": {"max_bond": 6, "dt": 0.5}}
quiet = pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")


def test_more_times_are_all_that_is_computed(tmp_path, in_process):
    sweep(STUDY | {"times": "log:0.1:100:4"}, tmp_path / "grown")
    in_process.clear()
    grown = sweep(STUDY | {"times": "log:0.01:1000:11"}, tmp_path / "grown")
    assert [len(task.rows) for task in in_process] == [7] * 4  # whatever rounding did to the four shared ones
    xr.testing.assert_allclose(grown, sweep(STUDY | {"times": "log:0.01:1000:11"}, tmp_path / "fresh"), atol=1e-12)
    in_process.clear()
    xr.testing.assert_identical(sweep(STUDY | {"times": [1]}, tmp_path / "grown"), grown)
    assert (in_process, grown.attrs["finished"]) == ([], 4)


def test_any_order_of_requests_fills_each_cell_with_its_own_chain_and_time(tmp_path):
    rng, asked = np.random.default_rng(5), set()
    for _ in range(5):
        times, disorder = rng.choice([0, 0.5, 1, 2, 3, 5], 3).tolist(), rng.choice([1.0, 4.0]).item()
        until = max(min(times), rng.choice([1, 9]).item())
        result = sweep(STUDY | {"times": times, "disorder": [disorder], "until": until}, tmp_path)
        asked |= {(disorder, time) for time in times if time <= until}
    for disorder in result.disorder.values:
        expected = solve(XXZ.random(4, disorder, seed=7, realization=1), result.time.values).p_length.values
        expected[[(disorder, time) not in asked for time in result.time.values]] = np.nan
        assert_allclose(result.p_length.sel(disorder=disorder, realization=1), expected, atol=1e-12)


def test_later_times_get_their_own_step_and_the_earlier_ones_stay(tmp_path):
    keys = STUDY | {"sites": 3, "disorder": 1, "realizations": 1, "method": "mps", "times": [1]}
    first, grown = sweep(keys, tmp_path), sweep(keys | {"times": [1, 6]}, tmp_path)
    assert_array_equal(grown.p_length.sel(time=[1]), first.p_length)
    later = solve(XXZ.random(3, 1, seed=7), [6], method="mps")
    assert_array_equal(grown.p_length.sel(time=[6])[0], later.p_length)
    assert [
        f"dt {dt:.4g}" in text
        for dt, text in zip((1 / 16, later.attrs["dt"]), grown.solved_with.item().split(";"), strict=True)
    ] == [True] * 2


def test_added_times_get_shots_of_their_own_in_the_same_file(tmp_path):
    keys = {"sites": 3, "disorder": 1, "seed": 7, "method": "mps", "observables": ["otoc", "p_left"]}
    circuit = {"dt": 0.5, "layers": 8, "keep_shots": True}
    first = sweep(keys | {"times": [1], "circuit": circuit | {"shots": 3000}}, tmp_path)
    grown = sweep(keys | {"times": [0.5, 1], "circuit": circuit | {"shots": [2000, 3000]}}, tmp_path)
    assert_array_equal(grown.measured_p_mass.sel(time=[1]), first.measured_p_mass)
    assert grown.shots.values.tolist() == [[2000, 3000]]
    assert not np.array_equal(*load(tmp_path / grown.shots_file.item()).rotation)
    again = analyze(tmp_path / grown.shots_file.item()).sortby("time")
    assert_allclose(again.p_mass, grown.measured_p_mass[0])
    assert grown.pauli.values.tolist() == ["X", "Y", "Z"]
    exact = solve(XXZ.random(3, 1, seed=7), [0.5, 1], method="mps", observables=keys["observables"])
    for name in keys["observables"]:
        assert_allclose(grown[name][0], exact[name], atol=1e-5)
        assert 0 < abs(grown[f"measured_{name}"][0] - exact[name]).max() < 0.07
    with pytest.raises(InputError, match="shots at t = 1 = 3000"):
        sweep(keys | {"times": [1], "circuit": circuit | {"shots": 100}}, tmp_path)


@pytest.mark.parametrize(
    ("version", "keys"),
    [
        ("v1", {"sites": 4, "disorder": [1.0, 3.0], "realizations": 2}),
        ("v2", {"sites": 2, "disorder": 1, "circuit": {"shots": 200, "keep_shots": True}}),
    ],
)
def test_stored_folders_take_more_times(version, keys, tmp_path):
    shutil.copytree(STORED / version / "sweep", tmp_path / "sweep")
    before = load(tmp_path / "sweep")
    grown = sweep(keys | {"seed": 1, "times": [0.5, 3]}, tmp_path / "sweep")
    xr.testing.assert_equal(grown.sel(time=before.time)[list(before)], before)
    assert grown.length.notnull().all()
    assert grown.attrs["finished"] == grown.attrs["tasks"]


@quiet
def test_a_stored_folder_of_format_three_opens_without_its_function_and_carries_on_with_it(tmp_path):
    shutil.copytree(STORED / "v3" / "sweep", tmp_path / "sweep")
    before = load(tmp_path / "sweep")
    assert_allclose(before.p_length[0, 0], solve(XXZ.random(3, 2, seed=1), [1, 3]).p_length, atol=1e-12)
    assert (before.solved_by.item(), before.redone.values.tolist()) == ("ed", [[[1, 1]]])
    assert_allclose(analyze(tmp_path / "sweep" / before.shots_file.item()).p_mass, before.measured_p_mass[0, 0])
    keys = {"model": lambda width, rng: XXZ(rng.uniform(-width, width, 3)), "width": 2, "seed": 1, "times": [0.5]}
    keys |= {"mps": {"max_bond": 2, "dt": 0.5}, "circuit": {"shots": 100, "layers": 2, "dt": 1, "keep_shots": True}}
    xr.testing.assert_equal(sweep(keys, tmp_path / "sweep").p_length.sel(time=[1, 3]), before.p_length)


def as_format_two(folder, **physics):
    record = json.loads((folder / "study.json").read_text())
    del record["early_times"]
    record["study"]["physics"] |= physics
    (folder / "study.json").write_text(json.dumps(record | {"format_version": 2}))


def test_a_folder_of_an_earlier_edition_carries_on_as_it_was_made(tmp_path, monkeypatch, cli):
    earlier = NARROW | {"sites": 3, "mps": {"max_bond": 64}, "realizations": 200}
    monkeypatch.setitem(EARLIER_EDITIONS, "figure2", earlier)
    sweep(earlier, tmp_path / "old", realizations=1)
    as_format_two(tmp_path / "old")
    for count in (2, 3):  # and again, now that it has the present format
        code, _, said = cli(f"sweep figure2 --out old --realizations {count}")
        assert (code, "earlier edition of figure2" in said) == (0, True)
    xr.testing.assert_identical(load(tmp_path / "old"), sweep(earlier, tmp_path / "fresh", realizations=3))
    assert "holds a sweep with" in cli("sweep figure3 --out old")[2]


def test_all_observables_are_those_that_there_were_when_the_folder_was_made(tmp_path):
    then = ["autocorrelation", "density", "entropy", "magic", "p_width", "renyi2"]
    sweep(STUDY | {"observables": then, "realizations": 1}, tmp_path)
    with pytest.warns(UserWarning, match="its own observables"):
        result = sweep(STUDY | {"observables": "all"}, tmp_path)
    assert (result.attrs["finished"], "otoc" in result) == (4, False)


@quiet
def test_a_redo_replaces_only_doubtful_values_and_only_by_better_ones(tmp_path, in_process):
    chain, first = XXZ.random(5, 1.0, seed=7), sweep(NARROW, tmp_path)
    assert first.doubtful.values.tolist() == [[0, 1, 1]]
    with pytest.warns(AccuracyWarning, match="better at 0 of 2"):
        xr.testing.assert_identical(sweep(NARROW, tmp_path, redo=MPS(max_bond=3)), first)
    wider = sweep(NARROW, tmp_path, redo=MPS(max_bond=8))
    assert_array_equal(wider.p_length[0, 1:], solve(chain, [4, 6], method=MPS(max_bond=8, dt=0.5)).p_length)
    assert (wider.doubtful.values.tolist(), wider.redone.values.tolist()) == ([[0, 1, 1]], [[0, 1, 1]])
    in_process.clear()
    sweep(NARROW, tmp_path, redo=MPS(max_bond=8))
    assert not in_process
    exact = sweep(NARROW, tmp_path, redo=ED())
    assert_allclose(exact.p_length[0, 1:], solve(chain, [4, 6], method="ed").p_length, atol=1e-12)
    assert_array_equal(exact.p_length[0, 0], first.p_length[0, 0])
    assert exact.doubtful.values.tolist() == [[0, 0, 0]]
    assert exact.bond_dimension.isnull().values.tolist() == [[False, True, True]]
    assert (exact.solved_by.item(), exact.solved_with.item().split("; ")[1]) == ("mps+ed", "ed at t = 4, 6")
    [parts] = [json.loads(path.read_text())["parts"] for path in tmp_path.glob("tasks/*")]
    assert parts[0]["values"]["length"] == first.length[0].values.tolist()


def stopping_at_the_second(physics, task):
    if task.point["realization"]:
        raise KeyboardInterrupt
    return compute(physics, task)


@quiet
def test_a_redo_that_fails_or_is_stopped_loses_nothing_and_carries_on(tmp_path, monkeypatch):
    keys = NARROW | {"realizations": 2, "circuit": {"shots": 100, "dt": 2}, "times": [6]}
    first = sweep(keys, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(sweeps, "compute", lambda *_: Failed("no luck"))
        with pytest.warns(UserWarning, match="2 of 2 tasks failed"):
            xr.testing.assert_identical(sweep(keys, tmp_path, redo="ed"), first)
        patch.setattr(sweeps, "compute", stopping_at_the_second)
        with pytest.raises(KeyboardInterrupt):
            sweep(keys, tmp_path, redo="ed")
    xr.testing.assert_equal(load(tmp_path)[list(first)].isel(realization=1), first.isel(realization=1))
    result = sweep(keys, tmp_path, redo="ed")
    assert result.solved_by.values.tolist() == ["ed", "ed"]
    assert_array_equal(result.measured_p_mass, first.measured_p_mass)


def part(doubtful=True, window=0, discarded=0.1, size=2, **settings):
    values = {"length": [size], "mass": [size]} | {
        "doubtful": [doubtful],
        "window_sites": [window],
        "window_error": [0],
        "bond_dimension": [64],
        "discarded_weight": [discarded],
    }
    return Part(
        [1.0], values, {"method": "mps+window", "max_bond": 64, "dt": 0.2, "order": 4, "cutoff": 1e-9} | settings, ""
    )


@pytest.mark.parametrize(
    ("old", "new", "better"),
    [
        (part(), part(max_bond=128, discarded=0.05), True),
        (part(), part(max_bond=32, dt=0.01, discarded=0.05), False),
        (part(), part(max_bond=128, dt=2, discarded=0.05), False),
        (part(), part(max_bond=128, order=1, discarded=0.05), False),
        (part(), part(window=12, discarded=0.01, size=1.9), False),
        (part(), part(window=12, size=2.1), True),
        (part(window=10), part(max_bond=4, size=2.1), False),
        (part(), part(False, window=12), True),
        (part(window=10), part(window=12), True),
        (part(window=10), part(False, window=8), False),
        (part(window=10), part(max_bond=256, size=2.1), True),
    ],
)
def test_which_redo_is_better(old, new, better):
    assert TaskRecord([old]).with_part(new._replace(redo={"method": "any"}), None).parts[-1].better == [better]


@pytest.mark.filterwarnings("default::opspread.AccuracyWarning")
def test_redo_on_the_command_line(cli):
    study = "sweep --sites 5 --disorder 1 --times 0.1,6 --seed 7 --set mps.max_bond=6 --out out"
    assert "`redo` solves those again" in cli(study)[2]
    assert "use redo" in cli(study.replace("=6", "=9"))[2]
    assert "goes with --redo mps" in cli(f"{study} --redo ed --max-bond 64")[2]
    code, _, said = cli(f"{study} --redo mps --max-bond 64")
    assert (code, "better at 1 of 1" in said, "Warning" in said) == (0, True, False)
    assert "max_bond 64" in load("out").solved_with.item().split(";")[1]


def test_a_comparison_of_solvers_is_not_redone_by_a_third(tmp_path):
    with pytest.raises(InputError, match="compares ed and mps"):
        sweep(NARROW | {"method": ["ed", "mps"]}, tmp_path, redo="auto")


@quiet
def test_a_study_takes_a_window_and_a_redo_a_wider_one(tmp_path):
    keys, chain = (
        {"sites": 7, "disorder": 2, "times": [0.1, 9], "seed": 7, "ed": {"window": 4}},
        XXZ.random(7, 2, seed=7),
    )
    first = sweep(keys, tmp_path)
    assert (first.attrs["ed_window"], first.window_sites.values.tolist()) == (4, [[4, 4]])
    wider = sweep(keys, tmp_path, redo=ED(window=6))
    assert (wider.window_sites.values.tolist(), wider.solved_by.item()) == ([[4, 6]], "window")
    assert_allclose(wider.p_length[0, 1, :7], solve(XXZ(chain.fields[:6]), [9]).p_length[0], atol=1e-12)
    with pytest.raises(InputError, match=r"ed\.window = 4.*use redo"):
        sweep(keys | {"ed": {"window": 6}}, tmp_path)
