"""Running tasks on local cores or on a Dask cluster."""

import itertools
import multiprocessing
import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from functools import partial

import loky
from loky.backend import get_context
from loky.process_executor import BrokenProcessPool

from opspread.base.errors import BackendError, import_extra, notify
from opspread.base.memory import free_for_the_job
from opspread.sweeps.compute import Failed, Outcome, Task
from opspread.sweeps.stopping import GRACE, Work, on_dask_worker, on_local_worker, start_local_worker

Running = dict[Future[Outcome | None], Task]
Outcomes = Generator[tuple[Task, Outcome], None, None]

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")}
_WORKER_BYTES = 400e6
_QUEUED_ON_CLUSTER = 2000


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
        try:
            yield from _as_finished(pool, partial(on_local_worker, work), waiting, running, workers + (workers > 1))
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


def on_cluster(work: Work, tasks: Iterable[Task], address: str) -> Outcomes:
    """As `locally`. Outcomes come back over the network, and Dask reruns the tasks of a lost worker."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        try:
            executor = client.get_executor(pure=False)
            yield from _as_finished(executor, partial(on_dask_worker, work), iter(tasks), {}, _QUEUED_ON_CLUSTER)
        except CancelledError as error:
            raise BackendError(f"Lost the scheduler at {address}. The same command carries on.") from error


def _as_finished(
    executor: Executor, work: Callable[[Task], Outcome | None], waiting: Iterator[Task], running: Running, at_once: int
) -> Outcomes:
    while True:
        for task in itertools.islice(waiting, at_once - len(running)):
            try:
                future = executor.submit(work, task)
            except BrokenProcessPool as error:
                future = Future()
                future.set_exception(error)
            running[future] = task
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            try:
                outcome = future.result()
            except (BrokenProcessPool, CancelledError):
                raise
            except Exception as error:  # of any kind: one task must not end the sweep
                outcome = Failed.of(error)
            if outcome is None:
                raise BrokenProcessPool("A worker was told to stop, and the sweep was not.")
            yield running.pop(future), outcome
