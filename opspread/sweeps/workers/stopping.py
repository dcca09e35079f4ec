"""Stopping a sweep's workers so that a long task can store its state first.

A solver that has a store saves when an exception reaches it at one of its stopping points. Everything here serves to
raise that exception in a worker, whatever became of the sweep's own process.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import psutil

from opspread.base import interrupts
from opspread.sweeps.compute import Outcome, Task

Work = Callable[[Task], Outcome]

GRACE = 25.0  # Seconds that a worker has to save. SLURM kills a job 30 s after its SIGTERM.
_POLL = 0.25  # seconds


class _Worker:
    """This process, if it is a local worker. A signal handler may not take locks, so these are plain flags."""

    stopping = busy = False


class _Halt(KeyboardInterrupt):
    """Ends the task of a worker. A solver answers it as it does Ctrl-C."""


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """SIGTERM unwinds the sweep as Ctrl-C does, unless the program has a handler of its own."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def start_local_worker(parent: int, stop: Any) -> None:
    """Have this worker halt its task on SIGTERM, when the semaphore `stop` is released, or when its parent dies.

    It stays alive, since the pool answers the death of one worker by killing the others, which may still be saving.
    """

    def halt(*_: object) -> None:
        first = not _Worker.stopping  # A second signal must not break into the saving.
        _Worker.stopping = True
        if first and _Worker.busy:
            raise _Halt

    def watch() -> None:
        while os.getppid() == parent and psutil.pid_exists(parent):  # Windows keeps the id of a dead parent.
            if stop.acquire(timeout=_POLL):
                stop.release()  # for the next worker
                _thread.interrupt_main(signal.SIGTERM)
                time.sleep(_POLL)
        _thread.interrupt_main(signal.SIGTERM)
        deadline = time.monotonic() + GRACE
        while _Worker.busy and time.monotonic() < deadline:
            time.sleep(0.05)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends it to all, and the parent passes it on.
    signal.signal(signal.SIGTERM, halt)
    threading.Thread(target=watch, daemon=True).start()


def on_local_worker(work: Work, task: Task) -> Outcome | None:
    """None if the worker was halted."""
    try:
        try:
            _Worker.busy = True
            return None if _Worker.stopping else work(task)
        finally:
            _Worker.busy = False
    except BaseException:  # Inside a compiled kernel, the halt comes out as another exception.
        if _Worker.stopping:
            _Worker.busy = False
            return None
        raise


def on_dask_worker(work: Work, task: Task) -> Outcome:
    """Dask lets a cancelled task run on, in a thread that no signal reaches. This one stops, and so frees its store."""
    import distributed

    worker, done = distributed.get_worker(), threading.Event()
    state = worker.state.tasks[worker.get_current_task()]

    def watch(interrupt: Callable[[], None]) -> None:
        while not done.wait(_POLL):
            if state.state == "cancelled" or worker.status.name in ("closing", "closed"):
                interrupt()
                return

    try:
        with interrupts.by_another_thread(_Halt) as interrupt:
            threading.Thread(target=watch, args=[interrupt], daemon=True).start()
            return work(task)
    except _Halt:
        raise distributed.Reschedule from None
    finally:
        done.set()
