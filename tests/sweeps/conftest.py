from contextlib import nullcontext

import pytest

from opspread.sweeps import sweep as sweeps


@pytest.fixture
def in_process(monkeypatch):
    """Spare the tests that are not about workers the second that it takes to start one. Gives the tasks that ran."""
    ran = []

    def locally(work, tasks, _):
        for task in tasks:
            ran.append(task)
            yield task, work(task)

    monkeypatch.setattr(sweeps, "locally", locally)
    # The tests have one thread anyway, and need no file to outlive a power cut. Both take longer than a small task.
    monkeypatch.setattr("opspread.sweeps.compute.threadpool_limits", nullcontext)
    monkeypatch.setattr("os.fsync", lambda _: None)
    return ran
