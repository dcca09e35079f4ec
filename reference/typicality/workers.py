"""Threads that evolve states, and a record of what they have finished.

Each takes a task with a state of its own. When the tasks are fewer than the threads, those left over share the blocks
of these states. They are Python's threads, and last for one call, so a fork leaves no pool behind. No number depends on
how many there are, since each task has its own random numbers.
"""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager

from threadpoolctl import threadpool_info, threadpool_limits

from opspread.base import interrupts
from opspread.base.arrays import Floats, Ints, Numbers
from opspread.reference.checkpoint import Log
from opspread.reference.typicality.kernel.program import Program, Register

# These are policies, and not fits.
_MOST_THREADS = 8  # More would only wait for the memory.
_POLL = 0.1  # seconds between two looks for Ctrl-C
_BLOCKS_AT_ONCE = 64  # After so many, a task looks whether it is to stop, and whether a thread has become free.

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

    def __init__(self, threads: int, log: Log) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads)
        self._unfinished = 0
        self._log = log
        self._room = _Room()
        self._stopped = threading.Event()
        stored = log.stored_steps()
        self._finished: dict[str, Numbers] = (log.state(stored[-1]) if stored else None) or {}

    @classmethod
    @contextmanager
    def start(cls, threads: int, log: Log) -> Iterator["Workers"]:
        workers = cls(threads, log)
        try:
            with interrupts.deferred(), threadpool_limits(1):  # Idle threads of BLAS would spin on these cores.
                yield workers
        except (KeyboardInterrupt, SystemExit):
            workers._store()
            raise
        finally:
            workers._stopped.set()
            workers._pool.shutdown(cancel_futures=True)

    def complete(self, tasks: Mapping[str, Task], after_each: Callable[[], None] = lambda: None) -> list[Floats]:
        """The results in the order of the tasks, which also start in that order."""
        missing = {name: task for name, task in tasks.items() if name not in self._finished}
        for _ in range(len(tasks) - len(missing)):
            after_each()
        for name, result in self._as_they_finish(missing):
            self._finished[name] = result
            after_each()
        return [self._finished[name] for name in tasks]

    def have_finished(self, names: Iterable[str]) -> bool:
        return all(name in self._finished for name in names)

    def compute(self, task: Task) -> Floats:
        """A result that is too large to be kept in the log."""
        [(_, result)] = self._as_they_finish({"": task})
        return result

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
        at_once = max(1, _BLOCKS_AT_ONCE // program.blocks)
        for start in range(0, len(program.passes), at_once):
            if self._stopped.is_set():
                raise CancelledError
            passes = program.passes[start : start + at_once]
            threads = min(self._threads // self._unfinished, program.blocks)
            if threads > 1:
                self._share(program, state, passes, threads)
            else:
                program.run_part(state, passes, range(program.blocks))

    def _share(self, program: Program, state: Floats, passes: Ints, threads: int) -> None:
        """Run the passes on this thread and on free ones."""
        cuts = [program.blocks * thread // threads for thread in range(threads + 1)]
        own, *others = itertools.starmap(range, itertools.pairwise(cuts))
        for one_pass in passes[:, None]:
            shares = [self._pool.submit(program.run_part, state, one_pass, blocks) for blocks in others]
            program.run_part(state, one_pass, own)
            for share in shares:
                share.result()

    def _as_they_finish(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Floats]]:
        self._unfinished = len(tasks)
        running = {self._pool.submit(task): name for name, task in tasks.items()}
        while running:
            done, waiting = wait(running, _POLL, FIRST_COMPLETED)
            self._unfinished = len(waiting)
            for future in done:
                yield running.pop(future), future.result()
            interrupts.check()
            self._log.flush()
            if self._log.state_is_due():
                self._store()

    def _store(self) -> None:
        if self._finished:
            self._log.store_state(max(self._log.stored_steps(), default=0) + 1, self._finished)
