"""A solve with a folder: stopped in any way, it carries on to the same numbers."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opspread import ED, MPS, XXZ, InputError, load, run, solve
from opspread.reference import checkpoint, selection
from opspread.reference.exact.whole import WholeChain
from opspread.reference.mps.evolution import Evolution

from helpers import dense

pytestmark = pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")
CHAIN, TIMES = XXZ.random(6, 2, seed=1), [3.05, 0.5, 1.25]
METHOD = MPS(dt=0.25, order=2, max_bond=12, cutoff=1e-9, samples=50)


@pytest.fixture
def steps(monkeypatch):
    """Counts the steps of the MPS, and calls `at[n]` as the one after n steps begins."""

    class Steps(list):
        def __init__(self):
            self.at = {}

    taken, stepped = Steps(), Evolution._stepped

    def counted(self, trunk):
        taken.at.pop(trunk.done, lambda: None)()
        taken.append(trunk.done)
        return stepped(self, trunk)

    monkeypatch.setattr(Evolution, "_stepped", counted)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores Ctrl-C.
    yield taken
    signal.signal(signal.SIGINT, inherited)


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("engine", ["u1", "real"])
def test_ctrl_c_keeps_the_work_and_the_same_call_ends_on_the_same_numbers(engine, steps, tmp_path):
    options = {"method": MPS(**vars(METHOD) | {"engine": engine}), "observables": "all"}
    expected = solve(CHAIN, TIMES, **options)
    for out in (None, tmp_path):
        steps.at[7] = ctrl_c
        with pytest.raises(KeyboardInterrupt) as stopped:
            solve(CHAIN, TIMES, out=out, **options)
        assert stopped.value.__context__ is None
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with pytest.warns(UserWarning, match="unfinished.*2 of 3 times"):
        unfinished = load(tmp_path)
    assert unfinished.equals(expected.sel(time=[0.5, 1.25]).drop_vars("chain_id"))
    assert unfinished.attrs == expected.attrs
    steps.clear()
    assert solve(CHAIN, TIMES, out=tmp_path, **options).identical(expected)
    assert solve(CHAIN, TIMES, out=tmp_path, **options).equals(expected)
    assert steps == [7, 8, 9, 10, 11]
    assert load(tmp_path).equals(expected)


@pytest.mark.parametrize("damaged", [None, "state-*", "times-*", "plan.json"])
def test_a_killed_solve_carries_on_from_whatever_is_whole(damaged, steps, tmp_path, monkeypatch, recwarn):
    monkeypatch.setattr(checkpoint, "_STATE_INTERVAL", 0)
    steps.at[9] = lambda: shutil.copytree(tmp_path / "alive", tmp_path / "killed")
    expected = solve(CHAIN, TIMES, method=METHOD, out=tmp_path / "alive")
    for path in (tmp_path / "killed").rglob(damaged) if damaged else ():
        path.write_bytes(path.read_bytes()[:-30])
    steps.clear()
    assert solve(CHAIN, TIMES, method=METHOD, out=tmp_path / "killed").identical(expected)
    assert len(steps) == {None: 3, "state-*": 12, "times-*": 8, "plan.json": 12}[damaged]
    assert any("damaged" in str(each.message) for each in recwarn) == bool(damaged)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_sigterm_stores_the_state_and_then_ends_the_process(steps, tmp_path):
    script = f"""
import os, opspread
from opspread import MPS
from opspread.reference.mps.evolution import Evolution
stepped = Evolution._stepped
Evolution._stepped = lambda self, trunk: (trunk.done == 8 and os.kill(os.getpid(), 15)) or stepped(self, trunk)
opspread.solve(opspread.XXZ.random(6, 2, seed=1), {TIMES}, method={METHOD}, out={str(tmp_path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGTERM
    result = solve(CHAIN, TIMES, method=METHOD, out=tmp_path)
    assert steps == [8, 9, 10, 11]
    assert result.identical(solve(CHAIN, TIMES, method=METHOD))


def test_later_and_earlier_times_are_added_to_those_stored(steps, tmp_path):
    solve(CHAIN, TIMES, method=METHOD, out=tmp_path)
    steps.clear()
    added = solve(CHAIN, [4, 0.3], method=METHOD, out=tmp_path)
    assert steps == [0, 12, 13, 14, 15]
    expected = solve(CHAIN, [0.3, 0.5, 1.25, 3.05, 4], method=METHOD)
    assert added.equals(expected.sel(time=[4, 0.3]))
    assert load(tmp_path).equals(expected)


def test_the_default_step_is_kept_only_while_it_suits_the_last_time(steps, tmp_path):
    chain = XXZ([0.9, -0.4, 0.2])
    first = solve(chain, [20], method=MPS(), out=tmp_path)
    steps.clear()
    longer = solve(chain, [25], method=MPS(), out=tmp_path)
    assert longer.attrs["dt"] == first.attrs["dt"]
    assert 0 not in steps
    assert_allclose(longer.length, solve(chain, [25], method=ED()).length, atol=1e-3)
    steps.at[1] = ctrl_c
    with pytest.warns(UserWarning, match="starts again"), pytest.raises(KeyboardInterrupt):
        solve(chain, [1e4], method=MPS(), out=tmp_path)
    with pytest.warns(UserWarning, match="held before"):
        assert load(tmp_path).time.values.tolist() == [20, 25]


def test_the_default_and_a_list_carry_on_too(steps, tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "_WINDOW", 0.002)
    monkeypatch.setattr(selection, "_WIDE_WINDOW", 0)
    monkeypatch.setattr(selection, "_QUICK", 0)
    chains = [XXZ.random(20, disorder, delta=0, seed=1) for disorder in (9, 0.1)]
    expected = solve(chains, [0.5, 7], "X1")
    assert expected.solved_by.values.tolist() == ["window", "mps+window"]
    steps.at[5] = ctrl_c
    with pytest.raises(KeyboardInterrupt):
        solve(chains, [0.5, 7], "X1", out=tmp_path)
    with pytest.warns(UserWarning, match="unfinished"):
        assert load(tmp_path).doubtful.values.tolist() == [[False, False], [False, True]]
    steps.clear()
    monkeypatch.setattr("opspread.reference.exact.diagonalisation.Propagator", None)  # No window is solved again.
    assert solve(chains, [0.5, 7], "X1", out=tmp_path).identical(expected)
    assert steps[0] == 5


def test_times_that_ed_has_not_yet_replaced_stay_doubtful(tmp_path, monkeypatch):
    for name in ("_QUICK", "_EXACTNESS", "_WINDOW", "_WIDE_WINDOW"):
        monkeypatch.setattr(selection, name, 0)
    monkeypatch.setattr("opspread.reference.mps.setup.WIDE_BOND", 4)
    chain, times, rows = XXZ.random(6, 1, seed=1), [4, 5, 6], WholeChain._rows

    def stopped(self, missing):
        yield next(rows(self, missing))
        raise KeyboardInterrupt

    monkeypatch.setattr(WholeChain, "_rows", stopped)
    with pytest.raises(KeyboardInterrupt):
        solve(chain, times, out=tmp_path)
    with pytest.warns(UserWarning, match="unfinished"):
        partial = load(tmp_path)
    assert partial.doubtful.values.tolist() == [False, True, True]
    exact = dense.observables(dense.amplitudes(chain, 4, dense.pauli_sum(6, (1, "Z", 1))))
    assert_allclose(partial.p_length[0], exact["p_length"], atol=1e-11)


def test_another_solve_is_refused_by_name_unless_it_may_overwrite(tmp_path):
    stored = solve(CHAIN, [1], out=tmp_path)
    for change, message in [
        ({"model": XXZ.random(6, 2, seed=2)}, "model_seed = 1, and this one has 2. To carry on"),
        ({"operator": "Z2"}, "operator"),
        ({"method": MPS()}, "method|check|engine"),
        ({"observables": "density"}, "observables"),
        ({"model": XXZ.random(30, 2, seed=1), "method": ED(), "overwrite": True}, "memory"),
    ]:
        with pytest.raises(InputError, match=message):
            solve(**{"model": CHAIN, "times": [1], "out": tmp_path} | change)
    with pytest.raises(InputError, match="already holds"):
        run(CHAIN, [1], out=tmp_path)
    assert load(tmp_path).equals(stored)
    solve(dense.brickwork(3, seed=1), [2], out=tmp_path, overwrite=True)
    assert_array_equal(load(tmp_path).time, [2])
    with pytest.raises(InputError, match="other models"):
        solve(dense.brickwork(3, seed=5), [2], out=tmp_path)


@pytest.mark.parametrize("version", ["v3", "v4"])
def test_a_stored_solve_that_was_stopped_opens_and_carries_on(version, tmp_path, steps):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / version / "solve", tmp_path / "solve")
    chain, operator = XXZ([0.3, -1.2, 0.8]), dense.pauli_sum(3, (1, "Z", 1))
    expected = [dense.observables(dense.amplitudes(chain, time, operator))["p_mass"] for time in (1, 2)]
    with pytest.warns(UserWarning, match="1 of 2 times"):
        assert_allclose(load(folder).p_mass, expected[:1], atol=1e-6)
    assert_allclose(solve(chain, [1, 2], method=MPS(dt=0.25, engine="real"), out=folder).p_mass, expected, atol=1e-6)
    assert min(steps) >= 4  # It starts from the stored state, at t = 1 or later.


def test_a_folder_of_the_users_own_is_left_alone(tmp_path):
    (tmp_path / "work").mkdir()
    with pytest.raises(InputError, match="of its own"):
        solve(CHAIN, [1], out=tmp_path, overwrite=True)


def test_the_command_carries_on(cli, steps):
    command = "solve --sites 6 --disorder 2 --seed 1 --times 1,3 --dt 0.25 --order 2 --out kept"
    steps.at[6] = ctrl_c
    code, _, errors = cli(command)
    assert (code, "carries on" in errors) == (130, True)
    steps.clear()
    assert cli(command)[0] == 0
    assert steps[0] == 6
    assert np.isfinite(load("kept").length).all()
