"""One owner for a folder, on file systems whose locks are missing or hold only within a node."""

import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from opspread import InputError
from opspread.base import locking
from opspread.base.storage import locked, remove, write_bytes

OWNER = """
import pathlib, sys
from opspread.base import locking, storage
locking._HEARTBEAT = 0.02
folder = pathlib.Path(sys.argv[1])
with storage.locked(folder):
    print("owned", flush=True)
    input()
    storage.write_bytes(folder / "result", b"first")
"""


@pytest.fixture(autouse=True)
def locks_of_one_node(monkeypatch):
    """`flock` always succeeds, as it does on each node under Lustre's `localflock`."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(locking, "_POLL", 0.01)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(locking, "_HEARTBEAT", 0.02)
    monkeypatch.setattr(locking, "_SILENCE", 0.1)


@pytest.fixture
def in_another_container(monkeypatch):
    """The host name is that of the owner, and its pid means nothing here."""
    monkeypatch.setattr(locking, "_pid_space", lambda: "another")


@pytest.fixture
def owner(tmp_path):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", OWNER, tmp_path], text=True, **pipes) as process:
        timeout = threading.Timer(60, process.kill)
        timeout.start()
        try:
            assert process.stdout.readline() == "owned\n"
            yield process
        finally:
            timeout.cancel()
            process.kill()


def pid_in(folder):
    return json.loads((folder / ".owner").read_text())["pid"]


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_folder_is_still_taken_by_one_process_at_a_time(number, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    for _ in range(2):
        with locked(tmp_path), pytest.raises(InputError, match=f"{os.getpid()} on .* is working"), locked(tmp_path):
            pass
    assert not list(tmp_path.iterdir())


def test_on_its_own_node_an_owner_keeps_the_folder_while_suspended_and_frees_it_at_once_if_killed(
    owner, tmp_path, tmp_path_factory, capsys
):
    owner.send_signal(signal.SIGSTOP)
    with pytest.raises(InputError, match=f"{owner.pid} on"), locked(tmp_path):
        pass
    copy = shutil.copytree(tmp_path, tmp_path_factory.mktemp("elsewhere") / "copy")
    with locked(copy):
        assert pid_in(copy) == os.getpid()
    owner.kill()
    owner.wait(60)
    with locked(tmp_path):
        assert pid_in(tmp_path) == os.getpid()
    assert "Waiting" not in capsys.readouterr().err


@pytest.mark.usefixtures("in_another_container")
def test_a_living_owner_elsewhere_keeps_the_folder_though_its_clock_is_a_day_behind(owner, tmp_path, monkeypatch):
    look_at = locking._look_at

    def a_day_earlier(path):
        marker = look_at(path)
        return marker._replace(touched=marker.touched - 86_400)

    monkeypatch.setattr(locking, "_look_at", a_day_earlier)
    monkeypatch.setattr(locking.psutil, "pid_exists", lambda _: False)
    with pytest.raises(InputError, match=f"{owner.pid} on"), locked(tmp_path):
        pass
    assert owner.communicate("\n", timeout=60) == ("", "")
    assert (tmp_path / "result").read_text() == "first"


@pytest.mark.usefixtures("impatient", "in_another_container")
def test_an_owner_that_was_suspended_and_lost_the_folder_changes_nothing(owner, tmp_path):
    owner.send_signal(signal.SIGSTOP)
    with locked(tmp_path):
        write_bytes(tmp_path / "result", b"second")
        owner.send_signal(signal.SIGCONT)
        assert "no longer owns" in owner.communicate("\n", timeout=60)[1]
        assert pid_in(tmp_path) == os.getpid()
    assert (tmp_path / "result").read_text() == "second"


def test_a_lost_folder_loses_no_file(tmp_path):
    (tmp_path / "work").mkdir()
    with locked(tmp_path):
        (tmp_path / ".owner").write_text("{}")
        with pytest.raises(InputError, match="no longer owns"):
            remove(tmp_path / "work")
    assert (tmp_path / "work").exists()


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(("text", "clock"), [("", 0), ("7", -86_400), ('{"host": "node17", "pid": 1}', 86_400)])
def test_the_marker_of_an_owner_killed_elsewhere_is_taken_over(text, clock, tmp_path, capsys):
    (tmp_path / ".owner").write_text(text)
    os.utime(tmp_path / ".owner", (time.time() + clock,) * 2)
    with locked(tmp_path):
        assert pid_in(tmp_path) == os.getpid()
    assert "Waiting up to" in capsys.readouterr().err


@pytest.mark.usefixtures("impatient")
def test_a_pid_that_was_used_again_does_not_keep_the_folder(tmp_path):
    with locked(tmp_path):
        marker = json.loads((tmp_path / ".owner").read_text())
    (tmp_path / ".owner").write_text(json.dumps(marker | {"started": marker["started"] - 100}))
    with locked(tmp_path):
        assert json.loads((tmp_path / ".owner").read_text())["token"] != marker["token"]


@pytest.mark.usefixtures("impatient")
def test_of_several_that_find_a_dead_owner_only_one_gets_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_POLL", 0.2)
    (tmp_path / ".owner").write_text(json.dumps({"host": "node17", "pid": 1}))
    all_have_tried = threading.Barrier(4, timeout=60)

    def try_to_write(number):
        try:
            with locked(tmp_path):
                all_have_tried.wait()
                write_bytes(tmp_path / f"by{number}", b"")
        except InputError:
            all_have_tried.wait()

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(try_to_write, range(4)))
    assert len(list(tmp_path.glob("by*"))) == 1
