"""Ctrl-C and SIGTERM, held back until a computation reaches a point at which it can stop.

An exception that a signal raises while a compiled kernel returns would come out as a `SystemError`.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class _Held(threading.local):
    """Only the main thread gets real signals, so each thread has its own."""

    def __init__(self) -> None:
        self.waiting: list[int] = []
        self.usual: dict[int, Any] = {}  # the handlers that the signals go to in the end


_held = _Held()


@contextmanager
def deferred(*, sigterm: bool = False) -> Iterator[None]:
    """Inside, Ctrl-C takes effect at the next `check` or at the end, and with `sigterm` so does SIGTERM.

    A second Ctrl-C takes effect at once.
    """
    numbers: list[int] = [signal.SIGINT, signal.SIGTERM] if sigterm else [signal.SIGINT]
    mine = [number for number in numbers if _can_hold(number)]
    for number in mine:
        _held.usual[number] = signal.signal(number, _hold)
    try:
        yield
    finally:
        for number in mine:
            signal.signal(number, _held.usual.pop(number))
        for number in [number for number in _held.waiting if number in mine]:
            _held.waiting.remove(number)
            signal.raise_signal(number)


def _can_hold(number: int) -> bool:
    """Whether this thread gets the signal, and it is not ignored, handled outside Python, or held already."""
    if threading.current_thread() is not threading.main_thread():
        return False
    return signal.getsignal(number) not in (None, signal.SIG_IGN, _hold)


def _hold(number: int, frame: FrameType | None) -> None:
    if number not in _held.waiting:
        _held.waiting.append(number)
    elif number == signal.SIGINT:
        check()


def check() -> None:
    """Deliver the signals that are waiting. One that ends the process does so only once `deferred` is left."""
    while _held.waiting:
        number = _held.waiting[0]
        handler = _held.usual[number]
        if not callable(handler):
            raise SystemExit(128 + number)
        del _held.waiting[0]
        handler(number, None)


@contextmanager
def by_another_thread(error: type[BaseException]) -> Iterator[Callable[[], None]]:
    """Yield a function with which another thread makes this one raise `error` at its next `check`."""

    def halt(*_: object) -> None:
        raise error

    waiting: list[int] = []
    _held.waiting, _held.usual = waiting, {signal.SIGTERM: halt}
    try:
        yield lambda: waiting.append(signal.SIGTERM)
    finally:
        _held.waiting, _held.usual = [], {}
