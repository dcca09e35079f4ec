"""Keeping a second process out of a folder, on any file system.

The system's own lock is not enough. Some file systems have none, and on others it holds only within one node, as on
Lustre mounted with `localflock`. So the owner also keeps a marker file in the folder, and touches it as a sign of life.

An owner that is only suspended can look dead, and lose the folder. It finds that out from `confirm_ownership`, which
comes before every change to the folder.
"""

import errno
import json
import os
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from filelock import FileLock, Timeout

from opspread.base.errors import InputError

# These are policy, in seconds.
_HEARTBEAT = 2.0  # between two signs of life from the owner
_SILENCE = 60.0  # without one, after which the owner counts as dead
_POLL = 0.2  # between two looks at another's marker

_MARKER = ".owner"
_owned: dict[Path, bytes] = {}  # the folders of this process, each with the text of its marker


class _Marker(NamedTuple):
    """One look at a marker."""

    text: bytes
    touched: float  # by the clock of the owner or of the file server, either of which may be wrong

    @property
    def owner(self) -> dict[str, Any]:
        """What the marker says, which is nothing while it is being written or if its writer was killed."""
        with suppress(ValueError, TypeError):
            return dict(json.loads(self.text))
        return {}


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Own the folder, or refuse it if another process that is alive does."""
    with _system_lock(folder), _marked(folder.absolute()):
        yield


def confirm_ownership(path: Path) -> None:
    """Refuse to change a path in a folder that this process has taken and since lost."""
    path = path.absolute()
    for folder, text in _owned.copy().items():
        if path.is_relative_to(folder) and not _says(folder / _MARKER, text):
            raise InputError(
                f"This process no longer owns {folder}, and stops without changing it. Another has taken it over while "
                f"this one was suspended, or {_MARKER} was deleted. The same call carries on once the folder is free."
            )


@contextmanager
def _system_lock(folder: Path) -> Iterator[None]:
    """The system releases this lock when a process is killed, but not while it is suspended."""
    if not _has_locks(folder):
        yield
        return
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise _busy(folder, None) from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Lustre and NFS may be mounted without `flock`, which some versions of filelock report as a busy lock."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=".") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EINTR)
    return True


@contextmanager
def _marked(folder: Path) -> Iterator[None]:
    path = folder / _MARKER
    text = json.dumps(_this_owner(folder)).encode()
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_HEARTBEAT):
            with suppress(OSError):
                if _says(path, text):
                    os.utime(path)

    try:
        if not _create(path, text):
            _take_over(path, text)
        _owned[folder] = text
        threading.Thread(target=beat, daemon=True).start()
        yield
    finally:
        done.set()
        if _owned.get(folder) == text:
            del _owned[folder]
        with suppress(OSError):  # A marker that stays behind only delays the next process.
            if _says(path, text):
                path.unlink()


def _this_owner(folder: Path) -> dict[str, Any]:
    return {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
        "pid_space": _pid_space(),
        "folder": folder.stat().st_ino,  # A copy of the folder has another.
        "token": uuid.uuid4().hex,
    }


def _pid_space() -> str:
    """A name that two processes share only if a pid means the same to both. Containers can share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        namespace = Path("/proc/self/ns/pid").readlink()
    except OSError:  # Only Linux has these.
        return f"{socket.gethostname()} {psutil.boot_time():.0f}"
    return f"{socket.gethostname()} {boot} {namespace}"


def _create(path: Path, text: bytes) -> bool:
    """Write the marker unless there is one, and say whether that was done."""
    try:
        file = path.open("xb")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(text)
    except OSError:  # The disk is full.
        path.unlink(missing_ok=True)
        raise
    return True


def _look_at(path: Path) -> _Marker | None:
    """The marker, if there is one. It is opened, since NFS may answer a mere `stat` from its cache."""
    try:
        with path.open("rb") as file:
            return _Marker(file.read(), os.fstat(file.fileno()).st_mtime)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):  # On NFS, the second means that another node has deleted it.
            return None
        raise


def _says(path: Path, text: bytes) -> bool:
    marker = _look_at(path)
    return marker is not None and marker.text == text


def _take_over(path: Path, text: bytes) -> None:
    """Replace the marker if its owner is dead, and otherwise refuse the folder."""
    found = _look_at(path)
    if found is not None and _is_alive(found, path):
        raise _busy(path.parent, found)
    if found is not None and _look_at(path) == found:
        path.unlink(missing_ok=True)
    _create(path, text)
    time.sleep(_POLL)  # Another process may be taking over at this moment, and then the later marker stays.
    if not _says(path, text):
        raise _busy(path.parent, _look_at(path))


def _is_alive(marker: _Marker, path: Path) -> bool:
    """The system is asked about an owner that it can know. Any other must give a sign of life."""
    owner = marker.owner
    if owner.get("pid_space") != _pid_space():
        return _gives_sign_of_life(marker, path)
    is_a_copy = owner["folder"] != path.parent.stat().st_ino
    if is_a_copy or not psutil.pid_exists(owner["pid"]):
        return False
    with suppress(psutil.Error):  # The processes of other users may be hidden.
        process = psutil.Process(owner["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        if process.create_time() == owner["started"]:
            return True
    return _gives_sign_of_life(marker, path)  # The pid was used again, or the clock has been set.


def _gives_sign_of_life(marker: _Marker, path: Path) -> bool:
    """Watch the marker until it is touched, or until its owner has been silent for too long.

    Clocks differ between nodes. So the marker's age can shorten the watch, but never to less than a few heartbeats.
    """
    with tempfile.TemporaryFile(dir=path.parent, prefix=".") as probe:
        age = max(0.0, os.fstat(probe.fileno()).st_mtime - marker.touched)
    patience = max(_SILENCE - age, 3 * _HEARTBEAT)
    print(
        f"Waiting up to {patience:.0f} s to see whether another process{_name_of(marker)} is still working in "
        f"{path.parent}.",
        file=sys.stderr,
        flush=True,
    )
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        time.sleep(_POLL)
        now = _look_at(path)
        if now != marker:
            return now is not None
    return False


def _name_of(marker: _Marker | None) -> str:
    owner = marker.owner if marker else {}
    return f" ({owner.get('pid')} on {owner['host']})" if "host" in owner else ""


def _busy(folder: Path, marker: _Marker | None) -> InputError:
    return InputError(f"Another opspread process{_name_of(marker)} is working in {folder}. Wait for it to end.")
