"""Using Qiskit in a forked process, such as a worker of a `multiprocessing.Pool`.

Qiskit's Rust code has one pool of threads for the whole process. A fork copies the pool without its threads, and work
that is handed to it then waits for ever. Whether the parent had started the pool cannot be told, so in a forked process
Qiskit is always kept to one thread.
"""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SERIAL = {"QISKIT_IN_PARALLEL": "TRUE", "QISKIT_FORCE_THREADS": "FALSE"}
_IMPORTED_BY = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC, among the flags of a process


@contextmanager
def safe_after_fork() -> Iterator[None]:
    """Inside, Qiskit uses no pool of threads if this process was forked. It also serves as a decorator."""
    if not _is_forked():
        yield
        return
    with _serial.held():
        yield


class _SerialQiskit:
    """Qiskit's switches, which are environment variables. They stay set until the last thread has done with them."""

    def __init__(self) -> None:
        self._users = 0
        self._usual: dict[str, str | None] = {}
        self._locks: dict[int, threading.Lock] = {}  # by pid, since a fork may copy a lock while it is held

    @contextmanager
    def held(self) -> Iterator[None]:
        lock = self._locks.setdefault(os.getpid(), threading.Lock())
        with lock:
            if not self._users:
                self._usual = {name: os.environ.get(name) for name in _SERIAL}
                os.environ.update(_SERIAL)
            self._users += 1
        try:
            yield
        finally:
            with lock:
                self._users -= 1
                if not self._users:
                    self._restore()

    def _restore(self) -> None:
        for name, value in self._usual.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


_serial = _SerialQiskit()


def _is_forked() -> bool:
    """Whether this process is the copy of another, which it may have become before opspread was imported."""
    if os.getpid() != _IMPORTED_BY:
        return True
    if multiprocessing.parent_process() and multiprocessing.get_start_method(allow_none=True) == "fork":
        return True
    try:
        after_the_name = Path("/proc/self/stat").read_bytes().rpartition(b")")[2]
    except OSError:  # Only Linux keeps this record.
        return False
    flags = int(after_the_name.split()[6])
    return bool(flags & _FORKED_WITHOUT_EXEC)
