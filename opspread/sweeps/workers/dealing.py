"""Dealing tasks out to workers a few at a time, and collecting their outcomes."""

import itertools
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait

from loky.process_executor import BrokenProcessPool

from opspread.sweeps.compute import Failed, Outcome, Task

Running = dict[Future[Outcome | None], Task]
Outcomes = Generator[tuple[Task, Outcome], None, None]

_IDLE = 5.0  # seconds


def as_finished(
    submit: Callable[[Task], Future[Outcome | None]],
    waiting: Iterator[Task],
    running: Running,
    at_once: int,
    when_idle: Callable[[], None] = lambda: None,
) -> Outcomes:
    """Keep `at_once` tasks in `running`, and give each with its outcome. `when_idle` is called while none ends."""
    while True:
        for task in itertools.islice(waiting, at_once - len(running)):
            try:
                future = submit(task)
            except BrokenProcessPool as error:
                future = Future()
                future.set_exception(error)
            running[future] = task
        if not running:
            return
        finished = wait(running, timeout=_IDLE, return_when=FIRST_COMPLETED).done
        if not finished:
            when_idle()
        for future in finished:
            outcome = _outcome_of(future)
            yield running.pop(future), outcome


def _outcome_of(future: Future[Outcome | None]) -> Outcome:
    try:
        outcome = future.result()
    except (BrokenProcessPool, CancelledError):
        raise
    except Exception as error:  # of any kind: one task must not end the sweep
        return Failed.of(error)
    if outcome is None:
        raise BrokenProcessPool("A worker was told to stop, and the sweep was not.")
    return outcome
