"""A stopped sweep lets its long tasks save, and they carry on from there."""

import signal
import time

import pytest
import xarray as xr

from opspread import sweep
from opspread.base import interrupts
from opspread.reference.mps.evolution import Evolution
from opspread.sweeps.workers.cluster import on_cluster
from opspread.sweeps.workers.local import locally


def endless_but_for_the_first(folder):
    """Work that saves as a solver does: slowly, when an exception reaches it at a stopping point."""

    def work(number):
        deadline = time.monotonic() + 100
        if number == 0:
            while not (folder / "started").exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            return "done"
        with interrupts.deferred(sigterm=True):
            try:
                (folder / "started").touch()
                while time.monotonic() < deadline:
                    interrupts.check()
                    time.sleep(0.01)
            except KeyboardInterrupt:
                time.sleep(0.3)
                (folder / "saved").touch()
                raise
        return "never stopped"

    return work


def test_local_workers_save_before_they_are_killed(tmp_path):
    outcomes = locally(endless_but_for_the_first(tmp_path), range(2), 2)
    assert next(outcomes) == (0, "done")
    outcomes.close()
    assert (tmp_path / "saved").exists()


def test_a_dask_worker_saves_and_is_free_again(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        outcomes = on_cluster(endless_but_for_the_first(tmp_path), range(2), cluster.scheduler_address)
        assert next(outcomes) == (0, "done")
        outcomes.close()
        deadline = time.monotonic() + 60
        while not (tmp_path / "saved").exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.mark.parametrize(("number", "ending"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)])
def test_a_stopped_chain_takes_only_the_remaining_steps_to_the_same_numbers(
    number, ending, tmp_path, in_process, monkeypatch
):
    keys = {"sites": 4, "disorder": 2, "times": [1, 5], "seed": 1, "mps": {"dt": 0.25}}
    clean, stepped, steps = sweep(keys, tmp_path / "clean"), Evolution._stepped, []
    assert not (tmp_path / "clean" / "unfinished").exists()

    def counted(self, trunk):
        steps.append(trunk.done)
        if len(steps) == 10:
            signal.raise_signal(number)
        return stepped(self, trunk)

    monkeypatch.setattr(Evolution, "_stepped", counted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores Ctrl-C.
    try:
        with pytest.raises(ending):
            sweep(keys, tmp_path / "out")
    finally:
        signal.signal(signal.SIGINT, usual)
    xr.testing.assert_identical(sweep(keys, tmp_path / "out"), clean)
    assert min(steps[10:]) >= 9
    assert not (tmp_path / "out" / "unfinished").exists()
