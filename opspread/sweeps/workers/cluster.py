"""Running tasks on a Dask cluster. Outcomes come back over the network, and Dask reruns the tasks of a lost worker."""

import pickle
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import cloudpickle

from opspread.base.errors import BackendError, InputError, import_extra, shown
from opspread.sweeps.compute import Outcome, Task
from opspread.sweeps.workers.dealing import Outcomes, as_finished
from opspread.sweeps.workers.stopping import Work, on_dask_worker

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster

Scheduler: TypeAlias = "str | Client | Cluster"

_QUEUED = 2000  # tasks that the scheduler holds at a time
_CONNECTING = 20  # seconds


def check_scheduler(scheduler: Scheduler) -> None:
    """Refuse what is neither an address, nor a Dask client or cluster that can be used."""
    if isinstance(scheduler, str):
        return
    is_client = isinstance(scheduler, import_extra("distributed", "cluster").Client)
    if not is_client and not hasattr(type(scheduler), "scheduler_address"):
        raise InputError(f"scheduler must be an address, a Dask Client or a Dask cluster, not {shown(scheduler)}.")
    if getattr(scheduler, "asynchronous", False):
        raise InputError("A sweep cannot use a Dask client or cluster that is asynchronous. Give its address instead.")


def on_cluster(work: Work, tasks: Iterable[Task], scheduler: Scheduler) -> Outcomes:
    """Each task with its outcome, as they finish. A client or a cluster of the user's is left open."""
    with _connected(scheduler) as client:
        executor = client.get_executor(pure=False)
        watch = _WatchForWorkers(client)

        def submit(task: Task) -> Future[Outcome | None]:
            return executor.submit(pickle.loads, cloudpickle.dumps(_RunsWhenUnpickled(work, task)))

        try:
            watch.look()
            yield from as_finished(submit, iter(tasks), {}, _QUEUED, when_idle=watch.look)
        except CancelledError as error:
            raise BackendError(f"Lost the scheduler at {watch.address}. The same command carries on.") from error
        finally:
            if client.status == "running":
                with suppress(OSError):
                    executor.shutdown(wait=False)  # This cancels our tasks, and no others.


@contextmanager
def _connected(scheduler: Scheduler) -> Iterator["Client"]:
    distributed = import_extra("distributed", "cluster")
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running":
            raise BackendError(f"This Dask client is {scheduler.status}. Give one that is connected.")
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise BackendError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        yield client


@dataclass
class _RunsWhenUnpickled:
    """A task that travels as bytes, and that Dask runs by calling `pickle.loads` on them.

    A worker dies if Dask itself cannot unpickle a task, as when a module is missing there. This way, the task fails.
    """

    work: Work
    task: Task

    def __reduce__(self) -> tuple[Any, ...]:
        return on_dask_worker, (self.work, self.task)


class _WatchForWorkers:
    """Says so when a scheduler has no workers. Its tasks are queued all the same, as a cluster may grow on demand."""

    def __init__(self, client: "Client") -> None:
        self.address = client.scheduler.address
        self._client = client
        self._had_workers = True

    def look(self) -> None:
        if self._client.status != "running":
            return
        try:
            has_workers = bool(self._client.nthreads())
        except (OSError, RuntimeError):  # If the scheduler is lost, the tasks will show it.
            return
        if self._had_workers and not has_workers:
            message = f"The Dask scheduler at {self.address} has no workers. Waiting for one; Ctrl-C stops the sweep."
            print(message, file=sys.stderr, flush=True)
        self._had_workers = has_workers
