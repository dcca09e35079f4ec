"""Sweeps for the tests that are not about workers."""

import multiprocessing
from contextlib import contextmanager, nullcontext

import pytest


@contextmanager
def no_workers():
    """A worker takes seconds to import what it needs, and a sweep in a daemon process starts none."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(multiprocessing.current_process(), "daemon", True)
        # The tests have one thread anyway, and finding the libraries to limit takes longer than a small task.
        patch.setattr("opspread.sweeps.compute.threadpool_limits", nullcontext)
        yield
