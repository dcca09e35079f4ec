"""Keeping a second process out of a folder, on any file system."""

import errno
import json
import os
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from opspread.base.errors import InputError

_HEARTBEAT = 10.0  # seconds between two signs of life from the owner of a marker
_SILENCE = 120.0  # seconds without one, after which the owner counts as dead


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """The system releases the lock of a process that is killed. Where it has no locks, a marker file stands in."""
    if not _has_locks(folder):
        with _marked(folder):
            yield
        return
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another opspread process is working in {folder}. Wait for it to end.") from None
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
    marker = folder / ".owner"
    done = threading.Event()
    if not _create(marker):
        _clear_if_abandoned(marker)
        if not _create(marker):
            raise InputError(f"Another opspread process is working in {folder}. Wait for it to end.")

    def beat() -> None:
        while not done.wait(_HEARTBEAT):
            with suppress(OSError):
                os.utime(marker)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        marker.unlink(missing_ok=True)


def _create(marker: Path) -> bool:
    with suppress(FileExistsError), marker.open("x") as file:
        json.dump({"host": socket.gethostname(), "pid": os.getpid()}, file)
        return True
    return False


def _clear_if_abandoned(marker: Path) -> None:
    """Remove the marker if its owner is dead, and otherwise refuse the folder."""
    with suppress(FileNotFoundError):
        with tempfile.TemporaryFile(dir=marker.parent, prefix=".") as probe:  # The file server's clock counts.
            silence = os.fstat(probe.fileno()).st_mtime - marker.stat().st_mtime
        try:
            owner = json.loads(marker.read_text())
        except ValueError:  # It is being written, or its writer was killed.
            owner = {"host": "an unknown machine", "pid": "?"}
        if _is_alive(owner, silence):
            raise InputError(
                f"Another opspread process ({owner['pid']} on {owner['host']}) is working in {marker.parent}. "
                f"Wait for it to end. If it was killed, try again in {_SILENCE / 60:.0f} minutes, or delete {marker}."
            )
        marker.unlink()


def _is_alive(owner: dict[str, Any], silence: float) -> bool:
    """The owner is dead if it ran on this machine and is gone, or if it has long given no sign of life."""
    ran_here = owner["host"] == socket.gethostname()
    if ran_here and silence < 10 * _SILENCE:  # After longer, its number may belong to another process.
        return psutil.pid_exists(owner["pid"])
    return silence < _SILENCE
