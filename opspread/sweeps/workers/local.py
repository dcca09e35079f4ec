"""Running tasks on this machine's cores."""

import multiprocessing
import os
import sys
from collections.abc import Iterable
from concurrent.futures import wait
from functools import partial

import loky
from loky.backend import get_context
from loky.process_executor import BrokenProcessPool

from opspread.base.errors import notify
from opspread.base.memory import free_for_the_job
from opspread.sweeps.compute import Failed, Task
from opspread.sweeps.workers.dealing import Outcomes, Running, as_finished
from opspread.sweeps.workers.stopping import GRACE, Work, on_local_worker, start_local_worker

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"  # for Apple's BLAS
_WORKER_BYTES = 400e6


def affordable_workers(asked: int | None, task_bytes: float) -> int:
    if multiprocessing.current_process().daemon:  # as are the workers of a multiprocessing.Pool
        if asked and asked > 1:
            notify("A worker of a process pool cannot start workers, so the sweep uses one core.")
        return 1
    return max(1, min(asked or loky.cpu_count(), int(free_for_the_job() / (task_bytes + _WORKER_BYTES))))


def locally(work: Work, tasks: Iterable[Task], workers: int) -> Outcomes:
    """Each task with its outcome, as they finish. A task that kills its worker fails alone."""
    if multiprocessing.current_process().daemon:
        yield from _in_this_process(work, tasks)
        return
    waiting = iter(tasks)
    while True:
        running: Running = {}
        stop = get_context().Semaphore(0)
        pool = loky.ProcessPoolExecutor(
            workers, env=_ONE_THREAD, initializer=start_local_worker, initargs=(os.getpid(), stop)
        )
        at_once = workers + 1 if workers > 1 else 1  # One task at a time shows which of them kills its worker.
        try:
            yield from as_finished(partial(pool.submit, on_local_worker, work), waiting, running, at_once)
            return
        except BrokenProcessPool:
            suspects = list(running.values())
        finally:
            try:
                stop.release()
                _let_them_save(running)
            finally:
                pool.shutdown(kill_workers=True)
        if workers > 1:
            yield from locally(work, suspects, 1)
        else:
            yield from ((task, Failed("Its worker process died, perhaps out of memory.")) for task in suspects)


def _let_them_save(running: Running) -> None:
    if wait(running, timeout=2).not_done:
        print(f"Giving the workers up to {GRACE:.0f} s to save their state. Ctrl-C stops them now.", file=sys.stderr)
        wait(running, timeout=GRACE - 2)


def _in_this_process(work: Work, tasks: Iterable[Task]) -> Outcomes:
    for task in tasks:
        try:
            outcome = work(task)
        except Exception as error:  # of any kind: one task must not end the sweep
            outcome = Failed.of(error)
        yield task, outcome
