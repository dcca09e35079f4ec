"""Work that outlives its process: the times that each solver has finished, and the state of the MPS.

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
from opspread.base.storage import FORMAT_VERSION, digest, read_json, write_bytes, write_json
from opspread.model.results import Settings
from opspread.reference.solution import Answer, Answers, Solution, improved

_STATE_INTERVAL = 60.0  # seconds
_TIMES_INTERVAL = 0.2  # Times that finish within so many seconds of each other share a file.
_PLAN_FILE = "plan.json"


class Checkpoint:
    """The logs of one problem. Without a folder nothing is kept, and with `patience` nothing for so many seconds."""

    def __init__(self, folder: Path | None = None, patience: float = 0) -> None:
        self.folder, self._opens = folder, time.monotonic() + patience
        self._logs: dict[str, Log] = {}

    def log(self, request: Mapping[str, Any]) -> "Log":
        """The log of the solver that was asked for in this way."""
        if self.folder is None:
            return Log(None, math.inf)
        name = f"{request['method']}-{digest(request)[:12]}"
        if name not in self._logs:
            self._logs[name] = Log(self.folder / name, self._opens)
        return self._logs[name]

    def completed(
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
            for count, (at, (row, error)) in enumerate(zip(missing, work(missing), strict=True), 1):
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

    def best_answers(self) -> Answers:
        """What the logs hold, for a look at unfinished work."""
        answers: Answers = {}
        for plan in sorted(self.folder.glob(f"*/{_PLAN_FILE}")) if self.folder else ():
            answers = improved(answers, Log(plan.parent, 0).answers)
        return answers


class Log:
    """What one solver has done under one `plan`: the settings that its numbers depend on."""

    def __init__(self, folder: Path | None, opens: float) -> None:
        self.folder, self._opens = folder, opens
        self.plan: Settings | None = None
        self.answers: Answers = {}
        self._unwritten: list[float] = []
        self._times_due, self._state_due = opens, max(opens, time.monotonic() + _STATE_INTERVAL)
        if folder and (folder / _PLAN_FILE).exists():
            self._read(folder)

    @property
    def is_open(self) -> bool:
        return time.monotonic() >= self._opens

    def _read(self, folder: Path) -> None:
        with _redone_if_damaged(folder / _PLAN_FILE):
            self.plan = read_json(folder / _PLAN_FILE)["plan"]
        for path in sorted(folder.glob("times-*.json")) if self.plan else ():
            with _redone_if_damaged(path):
                for each in read_json(path)["times"]:
                    row = Solution.from_variables(each["values"])
                    self.answers[each["time"]] = Answer(row, each["error"], each["settings"])

    def begin(self, plan: Settings) -> None:
        """Work under another plan is of no use to this one, and is dropped."""
        if plan != self.plan:
            self.plan, self.answers, self._unwritten = plan, {}, []
            if self.folder and self.folder.exists():
                (self.folder / _PLAN_FILE).unlink(missing_ok=True)
                shutil.rmtree(self.folder)

    def add(self, at: float, answer: Answer) -> None:
        self.answers[at] = answer
        if self.folder:
            self._unwritten.append(at)
            self.flush()

    def flush(self, *, urgent: bool = False) -> None:
        if self._unwritten and (urgent or time.monotonic() >= self._times_due):
            listed = [(at, *self.answers[at]) for at in self._unwritten]
            records = [
                {"time": at, "error": error, "settings": settings, "values": row.variables()}
                for at, row, error, settings in listed
            ]
            write_json(self._made_folder() / f"times-{self._unwritten[0]!r}.json", {"times": records})
            self._unwritten, self._times_due = [], time.monotonic() + _TIMES_INTERVAL

    def state_is_due(self) -> bool:
        return self.folder is not None and time.monotonic() >= self._state_due

    def stored_steps(self) -> list[int]:
        """The steps after which a state is stored, ascending."""
        paths = self.folder.glob("state-*.npz") if self.folder and self.plan else ()
        return sorted(int(number) for path in paths if (number := path.stem.removeprefix("state-")).isdecimal())

    def store_state(self, step: int, state: Mapping[str, Numbers]) -> None:
        """Of the older states only the furthest stays, which a run that fills in earlier times will want."""
        if self.folder is None or step in (older := self.stored_steps()):
            return
        data, arrays = io.BytesIO(), dict[str, Any](state)
        np.savez(data, format_version=FORMAT_VERSION, **arrays)
        write_bytes(self._made_folder() / f"state-{step}.npz", data.getbuffer())
        for outdated in set(older) - {max([step, *older])}:
            (self.folder / f"state-{outdated}.npz").unlink()
        self._state_due = time.monotonic() + _STATE_INTERVAL

    def state(self, step: int) -> dict[str, Numbers] | None:
        assert self.folder is not None
        with _redone_if_damaged(path := self.folder / f"state-{step}.npz"), path.open("rb") as file:
            state = dict(np.load(file, allow_pickle=False))
            if state.pop("format_version") == FORMAT_VERSION:  # Any other is computed again, which is only slower.
                return state
        path.unlink()
        return None

    def _made_folder(self) -> Path:
        assert self.folder is not None
        if not (self.folder / _PLAN_FILE).exists():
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
