"""A failure of the system is never taken for damage, or for an absent file."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import pytest
import xarray as xr

from opspread import InputError, fetch, load
from opspread.base.storage import DamagedFileError, read_dataset
from opspread.reference.checkpoint import Log

STORED = Path(__file__).parents[1] / "stored"


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


@pytest.fixture
def failing(monkeypatch):
    """Makes one method of `Path` fail with an error number on the paths that match, until `monkeypatch.undo`."""

    def fail(method, pattern, number):
        usual = getattr(Path, method)

        def guarded(path, *arguments, **options):
            if path.match(pattern):
                raise OSError(number, os.strerror(number), str(path))
            return usual(path, *arguments, **options)

        monkeypatch.setattr(Path, method, guarded)

    return fail


@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
def test_files_open_where_hdf5_cannot_lock(number, monkeypatch):
    expected = xr.load_dataset(STORED / "v2/run/result.nc", engine="h5netcdf")
    usual = h5py.File.__init__

    def refuse_to_lock(self, name, *arguments, **options):
        if isinstance(name, str | os.PathLike):
            raise OSError(number, "Unable to synchronously open file (unable to lock file)")
        usual(self, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", refuse_to_lock)
    xr.testing.assert_equal(load(STORED / "v2/run").drop_vars(["shots_id", "setup_id"]), expected)


@pytest.mark.parametrize("error", [OSError(errno.ENOLCK, "No locks available"), MemoryError()])
def test_a_failure_while_decoding_is_no_damage(error, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(xr, "load_dataset", fail)
    with pytest.raises((InputError, MemoryError)) as caught:
        read_dataset(STORED / "v2/run/result.nc")
    assert not isinstance(caught.value, DamagedFileError)


@pytest.mark.parametrize(
    ("method", "pattern", "number"),
    [("open", "jobs/*.nc", errno.EIO), ("iterdir", "jobs", errno.EACCES), ("open", "result.nc", errno.ESTALE)],
)
def test_paid_shots_stay_as_they_are(method, pattern, number, failing, monkeypatch, tmp_path):
    def no_download(*_, **__):
        pytest.fail("Shots that are here were asked for again.")

    folder = shutil.copytree(STORED / "v2/hardware", tmp_path / "run")
    if "jobs" in pattern:
        (folder / "result.nc").unlink()
    before = snapshot(folder)
    monkeypatch.setattr("opspread.experiment.hardware.fetch._download", no_download)
    failing(method, pattern, number)
    with pytest.raises(InputError, match=f"Cannot read .*{os.strerror(number)}"):
        fetch(folder)
    monkeypatch.undo()
    assert snapshot(folder) == before


@pytest.mark.parametrize(("method", "pattern"), [("open", "tasks/*"), ("stat", "tasks/*"), ("iterdir", "tasks")])
def test_the_chains_of_a_sweep_are_not_taken_for_missing(method, pattern, failing):
    failing(method, pattern, errno.EIO)
    with pytest.raises(InputError, match=r"Cannot read .*tasks"):
        load(STORED / "v3/sweep")


@pytest.mark.parametrize(
    ("method", "pattern"), [("open", "state-*"), ("open", "plan.json"), ("stat", "plan.json"), ("iterdir", "log")]
)
def test_the_work_of_a_solve_is_kept(method, pattern, failing, monkeypatch, tmp_path):
    log = Log(tmp_path / "log", 0)
    log.begin({"dt": 0.5})
    log.store_state(4, {})
    before = snapshot(tmp_path)

    def carry_on():
        again = Log(tmp_path / "log", 0)
        again.begin({"dt": 0.5})
        return again.state(again.stored_steps()[0])

    failing(method, pattern, errno.EIO)
    with pytest.raises(InputError, match="Cannot read"):
        carry_on()
    monkeypatch.undo()
    assert (snapshot(tmp_path), carry_on()) == (before, {})
