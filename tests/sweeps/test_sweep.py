"""Sweeps give the same numbers however they are run, stopped and widened."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import opspread
from opspread import MPS, XXZ, AccuracyWarning, InputError, LBit, load, solve, sweep
from opspread.base.storage import locked
from opspread.sweeps import sweep as sweeps
from opspread.sweeps.study_file import as_study, shipped
from opspread.sweeps.workers.local import locally

from helpers import dense
from helpers.circuits import stepped
from helpers.workers import no_workers

STUDY = {"sites": [3, 5], "disorder": [1.0, 4.0], "times": [2, 0, 1], "realizations": 3, "seed": 7}
LONG = 'sites = 7\ndisorder = [1, 4]\ntimes = "0:5:12"\nrealizations = 25\nseed = 7\n'


def wait_for(condition):
    deadline = time.monotonic() + 150
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("tasks/*.json")}


def start(*arguments, **options):
    command = [sys.executable, "-c", "from opspread.cli.app import main; main()", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options)


def without_workers(work, tasks, _):
    return ((task, work(task)) for task in tasks)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    (folder / "study.toml").write_text(LONG)
    with no_workers():
        return folder / "study.toml", sweep(folder / "study.toml", folder / "out")


def test_each_cell_is_that_chains_own_solution(tmp_path, in_process):
    result = sweep(STUDY | {"observables": ["density", "renyi2"]}, tmp_path)
    assert result.p_length.dims == ("sites", "disorder", "realization", "time", "l")
    alone = solve(XXZ.random(3, 4.0, seed=7, realization=2), STUDY["times"], observables="density")
    cell = result.sel(sites=3, disorder=4.0, realization=2)
    assert_allclose(cell.p_length, np.pad(alone.p_length, ((0, 0), (0, 2))), atol=1e-14)
    assert_allclose(cell.density, np.pad(alone.density, ((0, 0), (0, 2)), constant_values=np.nan), atol=1e-14)
    xr.testing.assert_identical(load(tmp_path), result)


def test_a_realization_is_one_chain_across_parameters_and_a_prefix_across_sizes():
    short, long = XXZ.random(4, 1, seed=7, realization=3), XXZ.random(9, 5, delta=0, seed=7, realization=3)
    assert_allclose(long.fields[:4], 5 * short.fields)
    assert not np.isin(XXZ.random(4, 1, seed=7, realization=2).fields, short.fields).any()
    assert_array_equal(LBit.random(9, 0.5, seed=7).couplings[:4, :4], LBit.random(4, 0.5, seed=7).couplings)


def test_methods_can_differ_in_reach_and_number(tmp_path, in_process):
    keys = {"sites": 4, "method": ["ed", "mps"], "mps": {"until": 1, "dt": 0.1}, "ed": {"realizations": 2}}
    result = sweep(STUDY | keys, tmp_path).sel(disorder=1.0)
    assert opspread.disorder_mean(result).realizations.values.tolist() == [[2, 2, 2], [0, 3, 3]]
    both = result.length.sel(time=1, realization=[0, 1])
    assert 0 < abs(both.sel(solver="ed") - both.sel(solver="mps")).max() < 1e-6


def test_a_circuit_table_takes_shots_as_well(tmp_path, in_process):
    result = sweep(STUDY | {"sites": 3, "disorder": 2, "circuit": {"shots": 4000, "dt": 0.5}}, tmp_path)
    chain = XXZ.random(3, 2, seed=7, realization=1)
    assert_allclose(result.reference_p_mass[1], solve(chain, [2, 0, 1], method=MPS(dt=0.5, order=2)).p_mass, atol=1e-6)
    assert 0 < abs(result.measured_p_mass - result.reference_p_mass).max() < 0.035


def test_widening_computes_only_what_is_new(tmp_path, in_process):
    sweep(STUDY | {"sites": 5, "disorder": [4.0], "realizations": 2}, tmp_path / "grown")
    before = stored(tmp_path / "grown")
    grown = sweep(STUDY, tmp_path / "grown")
    assert len(before) == 2
    assert before.items() < stored(tmp_path / "grown").items()
    xr.testing.assert_identical(grown, sweep(STUDY, tmp_path / "fresh"))


def test_a_method_can_be_added_with_its_own_settings(tmp_path, in_process):
    short = STUDY | {"sites": [2, 3], "realizations": 1, "until": 1}
    both = short | {"method": ["ed", "mps"], "mps": {"max_bond": 32}}
    sweep(short | {"method": "ed"}, tmp_path / "grown")
    xr.testing.assert_identical(sweep(both, tmp_path / "grown"), sweep(both, tmp_path / "fresh"))
    with pytest.raises(InputError, match=r"mps\.max_bond = 32"):
        sweep(both | {"mps": {"max_bond": 48}}, tmp_path / "grown")


@pytest.mark.parametrize("change", [{"seed": 8}, {"delta": 0.5}, {"operator": "X1"}, {"method": "ed"}])
def test_changed_physics_never_mixes_in(change, tmp_path, in_process):
    first = sweep(STUDY, tmp_path)
    with pytest.raises(InputError, match=f"holds a sweep with {next(iter(change))}"):
        sweep(STUDY | change, tmp_path)
    xr.testing.assert_identical(load(tmp_path), first)


def test_damaged_and_foreign_tasks_are_computed_again(tmp_path, in_process):
    first = sweep(STUDY, tmp_path / "a")
    sweep(STUDY | {"seed": 8}, tmp_path / "b")
    torn, foreign, *_ = (tmp_path / "a" / "tasks").iterdir()
    torn.write_text(torn.read_text()[:50])
    foreign.write_bytes((tmp_path / "b" / "tasks" / foreign.name).read_bytes())
    with pytest.warns(UserWarning, match="not yet computed"):
        xr.testing.assert_identical(sweep(STUDY, tmp_path / "a"), first)


def test_a_full_disk_keeps_what_was_stored(tmp_path, in_process, monkeypatch):
    room = iter(range(5))

    def fill(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill)
        with pytest.raises(OSError, match=r"No space.*tasks"):
            sweep(STUDY, tmp_path / "a")
    assert load(tmp_path / "a").attrs["finished"] == len(list((tmp_path / "a" / "tasks").iterdir())) == 4
    xr.testing.assert_identical(sweep(STUDY, tmp_path / "a"), sweep(STUDY, tmp_path / "b"))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["kill", "interrupt"])
def test_a_stopped_sweep_carries_on_to_the_clean_result(stop, clean, tmp_path, in_process):
    study, expected = clean
    process = start(
        "sweep",
        study,
        "--out",
        tmp_path,
        "--workers",
        2,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: len(stored(tmp_path)) >= 3)
    children = psutil.Process(process.pid).children()
    process.send_signal(stop)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    assert 3 <= load(tmp_path).attrs["finished"] < 50
    xr.testing.assert_identical(sweep(study, tmp_path), expected)


def test_a_second_sweep_on_the_folder_is_turned_away(clean, tmp_path):
    with locked(tmp_path):
        process = start("sweep", clean[0], "--out", tmp_path)
        assert "Another opspread process" in process.communicate(timeout=100)[1]
    assert process.returncode == 2


def test_failures_are_reported_and_retried_and_the_rest_kept(tmp_path, monkeypatch):
    def faulty(work):
        def compute(task):
            point = task.point
            if point["realization"] == 1 and point["disorder"] == 1:
                raise ArithmeticError("no luck")
            if point["realization"] == 2 and point["disorder"] == 1:
                os._exit(9)
            return work(task)

        return compute

    keys = STUDY | {"sites": 3}
    with monkeypatch.context() as patch:
        patch.setattr(sweeps, "locally", lambda work, tasks, _: locally(faulty(work), tasks, 2))
        with pytest.warns(UserWarning, match="2 of 6 tasks failed"):
            result = sweep(keys, tmp_path)
    assert opspread.disorder_mean(result).realizations[:, 0].values.tolist() == [1, 3]
    errors = [json.loads(path.read_text()).get("error", "") for path in tmp_path.glob("tasks/*")]
    assert [error[:15] for error in sorted(errors)[-2:]] == ["ArithmeticError", "Its worker proc"]
    monkeypatch.setattr(sweeps, "locally", without_workers)
    assert sweep(keys, tmp_path).attrs["finished"] == 6


def test_a_dask_cluster_that_loses_a_worker(clean, tmp_path):
    from distributed import LocalCluster

    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    flags = ["--nthreads", "1", "--no-nanny", "--host", "127.0.0.1", "--no-dashboard"]
    flags += ["--dashboard-address", "127.0.0.1:0"]
    with LocalCluster(n_workers=0, processes=False, **local) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, *flags]
        workers = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
        process = start("sweep", clean[0], "--out", tmp_path / "out", "--scheduler", address)
        try:
            wait_for(lambda: len(stored(tmp_path / "out")) >= 5)
            workers[0].kill()
            assert len(stored(tmp_path / "out")) < 50
            assert process.wait(timeout=150) == 0, process.stderr.read()
        finally:
            for each in (*workers, process):
                each.kill()
                each.communicate()
    xr.testing.assert_identical(load(tmp_path / "out"), clean[1])


def test_a_plain_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        f"import opspread\nprint(opspread.sweep({STUDY}, 'out', workers=2).attrs['finished'])"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "12\n"


def test_what_cannot_run_is_refused_before_the_folder_exists(tmp_path):
    with pytest.raises(InputError, match="MPS"):
        sweep(STUDY | {"sites": [4, 30], "method": "ed"}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_papers_studies_have_its_sizes():
    assert list(shipped()) == [*(f"figure{number}" for number in range(1, 6)), "figure_a1"]
    assert all(as_study(name).size() >= 576 for name in shipped())
    assert as_study("figure1").realizations == {"ed": 48, "mps": 200}
    assert as_study("figure1", realizations=60).realizations == {"ed": 48, "mps": 60}


def test_a_long_step_of_the_circuits_is_named_with_its_effect_on_the_mean(tmp_path, in_process):
    study = {"sites": 3, "disorder": 3, "times": [0.2, 3], "seed": 1, "realizations": 2}
    study["circuit"] = {"dt": 1.5, "shots": 4000}
    operator, shifts = dense.pauli_sum(3, (1, "Z", 1)), []
    for chain in (XXZ.random(3, 3, seed=1, realization=number) for number in range(2)):
        in_steps = dense.observables(stepped(chain, 3, operator, 1.5, 2))
        exact = dense.observables(dense.amplitudes(chain, 3, operator))
        shifts.append([in_steps[name] - exact[name] for name in ("length", "mass")])
    worst = abs(np.mean(shifts, axis=0)).max()
    with pytest.warns(AccuracyWarning, match=rf"At t = 3, steps of 1.5 .* by up to {worst:.2g} .*\[circuit\]"):
        sweep(study, tmp_path, workers=1)
