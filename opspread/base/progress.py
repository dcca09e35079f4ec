"""A progress bar on stderr, shown only once a job has proved to be long."""

import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

_PATIENCE = 2.0  # seconds before a bar appears
_LOG_INTERVAL = 30.0  # seconds between lines where stderr is a file
_LEAST_SHARE = 0.01  # Before so much is done, a first line would only tell how long it took to start.


@contextmanager
def progress_bar(title: str, total: float, *, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the work done so far, out of `total`."""
    if not show:
        yield lambda done: None
        return
    console = Console(stderr=True)
    columns = (title, BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), "left")
    bar = Progress(*columns, console=console, transient=True, speed_estimate_period=600, redirect_stdout=False)
    task = bar.add_task(title, total=total)
    started = time.monotonic()
    due = started + _PATIENCE

    def report(done: float) -> None:
        nonlocal due
        now = time.monotonic()
        if now < due or done <= 0:
            return
        if _can_draw(console):
            bar.start()
            bar.update(task, completed=done)
            due = now + 0.1
        elif done >= _LEAST_SHARE * total or now - started >= _LOG_INTERVAL:
            left = (now - started) * (total - done) / done
            print(f"{title}: {done / total:.0%} done, about {left:.0f} s left", file=sys.stderr, flush=True)
            due = now + _LOG_INTERVAL

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


def _can_draw(console: Console) -> bool:
    """Whether a bar can be redrawn in place. A notebook needs ipywidgets for that."""
    if console.is_jupyter:
        return importlib.util.find_spec("ipywidgets") is not None
    return console.is_terminal
