"""Threads that each evolve a state of their own, and a record of what they have finished.

They are Python's threads, and last for one call, so a fork leaves no pool behind. No number depends on how many there
are, since each task has its own random numbers.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager

from threadpoolctl import threadpool_info

from opspread.base import interrupts
from opspread.base.arrays import Floats, Numbers
from opspread.reference.checkpoint import Log
from opspread.reference.typicality.kernel.program import Program, Register

# These are policies, and not fits.
_MOST_THREADS = 8  # More would only wait for the memory.
_POLL = 0.1  # seconds between two looks for Ctrl-C

Task = Callable[[], Floats]


def allowed_threads() -> int:
    """As many as numba and NumPy may use. A sweep allows them one."""
    import numba

    of_numpy = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return int(min(_MOST_THREADS, numba.config.NUMBA_NUM_THREADS, *of_numpy))


class _Room(threading.local):
    """The one state that a thread works on."""

    width = 0
    state: Floats | None = None


class Workers:
    """They know a task by its name, and do not repeat one that the log holds."""

    def __init__(self, pool: ThreadPoolExecutor, log: Log) -> None:
        self._pool = pool
        self._log = log
        self._room = _Room()
        self._stopped = threading.Event()
        stored = log.stored_steps()
        self._finished: dict[str, Numbers] = (log.state(stored[-1]) if stored else None) or {}

    @classmethod
    @contextmanager
    def start(cls, threads: int, log: Log) -> Iterator["Workers"]:
        pool = ThreadPoolExecutor(threads)
        workers = cls(pool, log)
        try:
            with interrupts.deferred():
                yield workers
        except (KeyboardInterrupt, SystemExit):
            workers._store()
            raise
        finally:
            workers._stopped.set()
            pool.shutdown(cancel_futures=True)

    def complete(self, tasks: Mapping[str, Task], after_each: Callable[[], None] = lambda: None) -> list[Floats]:
        """The results in the order of the tasks, which also start in that order."""
        running = {self._pool.submit(task): name for name, task in tasks.items() if name not in self._finished}
        for _ in range(len(tasks) - len(running)):
            after_each()
        while running:
            done, _ = wait(running, _POLL, FIRST_COMPLETED)
            for future in done:
                self._finished[running.pop(future)] = future.result()
                after_each()
            interrupts.check()
            self._log.flush()
            if self._log.state_is_due():
                self._store()
        return [self._finished[name] for name in tasks]

    def forget(self, prefix: str) -> None:
        """Drop the results whose names begin so."""
        self._finished = {name: result for name, result in self._finished.items() if not name.startswith(prefix)}

    def own_state(self, register: Register) -> Floats:
        """Room for a state, which a task may use until it ends."""
        if self._room.state is None or self._room.width != register.width:
            self._room.state = None  # Free the old one first.
            self._room.state, self._room.width = register.empty(), register.width
        return self._room.state

    def run(self, program: Program, state: Floats) -> None:
        """Run a program within a task, which ends early if the work is stopped."""
        program.run(state, self._check)

    def _check(self) -> None:
        if self._stopped.is_set():
            raise CancelledError

    def _store(self) -> None:
        if self._finished:
            self._log.store_state(max(self._log.stored_steps(), default=0) + 1, self._finished)
