"""Work that outlives its process: the times that each solver has finished, and the state of one that takes steps.

Solvers are deterministic. So a call carries on by running again, with every solver skipping what its log holds.
"""

import io
import math
import shutil
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from opspread.base import interrupts
from opspread.base.arrays import Numbers
from opspread.base.errors import InputError, notify
from opspread.base.progress import progress_bar
from opspread.base.storage import (
    FORMAT_VERSION,
    digest,
    is_present,
    listing,
    read_bytes,
    read_json,
    remove,
    write_bytes,
    write_json,
)
from opspread.model.results import Settings
from opspread.reference.solution import Answer, Answers, Solution

# These are policies, and not fits.
_STATE_INTERVAL = 60.0  # A state is stored once in so many seconds.
_TIMES_INTERVAL = 0.2  # Times that finish within so many seconds of each other share a file.

_STATES_SINCE = 3  # the format since which the engines have laid out their states as they do now

_PLAN_FILE = "plan.json"


class Checkpoint:
    """The logs of one problem. Without a folder nothing is kept, and with `patience` nothing for so many seconds."""

    def __init__(self, folder: Path | None = None, patience: float = 0) -> None:
        self.folder = folder
        self._opens_at = time.monotonic() + patience
        self._logs: dict[str, Log] = {}

    def log(self, request: Mapping[str, Any]) -> "Log":
        """The log of the solver that was asked for in this way."""
        if self.folder is None:
            return Log(None, math.inf)
        name = f"{request['method']}-{digest(request)[:12]}"
        if name not in self._logs:
            self._logs[name] = Log(self.folder / name, self._opens_at)
        return self._logs[name]

    def complete(
        self,
        settings: Settings,
        times: Sequence[float],
        work: Callable[[list[float]], Iterator[tuple[Solution, float]]],
        *,
        label: str,
        progress: bool,
    ) -> Answers:
        """The answers of a solver that keeps no state. `work` gives a row and its error for each missing time."""
        log = self.log(settings)
        log.begin(settings)
        missing = [at for at in times if at not in log.answers]
        with progress_bar(label, len(missing), show=progress) as report:
            finished = zip(missing, work(missing), strict=True)
            for count, (at, (row, error)) in enumerate(finished, 1):
                log.add(at, Answer(row, error, settings))
                report(count)
        return {at: log.answers[at] for at in times}

    @contextmanager
    def keeping(self) -> Iterator[None]:
        """However the work inside ends, its finished times are kept."""
        with interrupts.deferred(sigterm=self.folder is not None):
            try:
                yield
            except BaseException:
                for log in self._logs.values():
                    log.flush(urgent=True)
                raise
            for log in self._logs.values():
                log.flush(urgent=log.is_open)

    def stored_answers(self) -> list[Answers]:
        """What each log in the folder holds."""
        if self.folder is None:
            return []
        logs = [folder for folder in listing(self.folder, "*") if is_present(folder / _PLAN_FILE)]
        return [Log(folder, 0).answers for folder in logs]


class Log:
    """What one solver has done under one `plan`: the settings that its numbers depend on.

    Until the monotonic clock reads `opens_at`, it writes only what is urgent.
    """

    def __init__(self, folder: Path | None, opens_at: float) -> None:
        self.folder = folder
        self.plan: Settings | None = None
        self.answers: Answers = {}
        self._unwritten: list[float] = []
        self._opens_at = opens_at
        self._times_due = opens_at
        self._state_due = max(opens_at, time.monotonic() + _STATE_INTERVAL)
        if folder and is_present(folder / _PLAN_FILE):
            self._read(folder)

    @property
    def is_open(self) -> bool:
        return time.monotonic() >= self._opens_at

    def _read(self, folder: Path) -> None:
        with _redone_if_damaged(folder / _PLAN_FILE):
            self.plan = read_json(folder / _PLAN_FILE)["plan"]
        if not self.plan:
            return
        for path in listing(folder, "times-*.json"):
            with _redone_if_damaged(path):
                for record in read_json(path)["times"]:
                    row = Solution.from_variables(record["values"])
                    self.answers[record["time"]] = Answer(row, record["error"], record["settings"])

    def begin(self, plan: Settings) -> None:
        """Work under another plan is of no use to this one, and is dropped."""
        if plan == self.plan:
            return
        self.plan = plan
        self.answers = {}
        self._unwritten = []
        if self.folder and is_present(self.folder):
            remove(self.folder / _PLAN_FILE)  # first, so that a half-deleted log is not read
            shutil.rmtree(self.folder)

    def add(self, at: float, answer: Answer) -> None:
        self.answers[at] = answer
        if self.folder:
            self._unwritten.append(at)
            self.flush()

    def flush(self, *, urgent: bool = False) -> None:
        """Write the times that have finished since the last file, if another is due."""
        is_due = urgent or time.monotonic() >= self._times_due
        if not (self._unwritten and is_due):
            return
        records = []
        for at in self._unwritten:
            row, error, settings = self.answers[at]
            records.append({"time": at, "error": error, "settings": settings, "values": row.variables()})
        write_json(self._make_folder() / f"times-{self._unwritten[0]!r}.json", {"times": records})
        self._unwritten = []
        self._times_due = time.monotonic() + _TIMES_INTERVAL

    def state_is_due(self) -> bool:
        return self.folder is not None and time.monotonic() >= self._state_due

    def stored_steps(self) -> list[int]:
        """The steps after which a state is stored, ascending."""
        if not (self.folder and self.plan):
            return []
        numbers = [path.stem.removeprefix("state-") for path in listing(self.folder, "state-*.npz")]
        return sorted(int(number) for number in numbers if number.isdecimal())

    def store_state(self, step: int, state: Mapping[str, Numbers]) -> None:
        """Of the older states only one that is further on stays, which a run that fills in earlier times will want."""
        older = self.stored_steps()
        if self.folder is None or step in older:
            return
        data = io.BytesIO()
        arrays: dict[str, Any] = dict(state)
        np.savez(data, format_version=FORMAT_VERSION, **arrays)
        write_bytes(self._make_folder() / f"state-{step}.npz", data.getbuffer())
        furthest = max([step, *older])
        for outdated in set(older) - {furthest}:
            remove(self.folder / f"state-{outdated}.npz")
        self._state_due = time.monotonic() + _STATE_INTERVAL

    def state(self, step: int) -> dict[str, Numbers] | None:
        """The state after so many steps. One that is damaged or of another format is deleted, and computed again."""
        assert self.folder is not None
        path = self.folder / f"state-{step}.npz"
        content = read_bytes(path)  # zipfile would report a failure of the disk as damage.
        with _redone_if_damaged(path):
            state = dict(np.load(io.BytesIO(content), allow_pickle=False))
            if _STATES_SINCE <= state.pop("format_version") <= FORMAT_VERSION:
                return state
        remove(path)
        return None

    def _make_folder(self) -> Path:
        assert self.folder is not None
        if not is_present(self.folder / _PLAN_FILE):
            self.folder.mkdir(parents=True, exist_ok=True)
            write_json(self.folder / _PLAN_FILE, {"plan": self.plan})
        return self.folder


@contextmanager
def _redone_if_damaged(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        if type(error) is InputError:  # The file is whole, but unreadable or from a later release.
            raise
        notify(f"{path} is damaged, so its work is done again.")
