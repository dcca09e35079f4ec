"""A sweep on disk: `study.json`, and one file for each chain under `tasks/`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from opspread.base.errors import InputError, notify
from opspread.base.progress import progress_bar
from opspread.base.storage import (
    JOBS_FILE,
    MANIFEST_FILE,
    RESULT_FILE,
    STUDY_FILE,
    DamagedFileError,
    contents,
    digest,
    is_present,
    listing,
    read_json,
    remove,
    write_dataset,
    write_json,
)
from opspread.model.problem import Dynamics
from opspread.reference.methods import method_settings
from opspread.sweeps.compute import Failed, Outcome, Task
from opspread.sweeps.functions import Fingerprint, ModelFunction, Point, alike, described, fingerprint
from opspread.sweeps.records import TaskRecord
from opspread.sweeps.result import tabulate_sweep
from opspread.sweeps.tasks import Study
from opspread.sweeps.widening import joined
from opspread.upgrades.sweeps import upgrade_study, upgrade_task

if TYPE_CHECKING:
    import xarray as xr

    from opspread.experiment.stored_shots import StoredShots


@dataclass(frozen=True)
class SweepFolder:
    """A sweep's folder, with the study that has all its tasks."""

    path: Path
    study: Study
    physics_id: str  # in every task file, so that one copied from another sweep is not taken for ours
    early_times: list[float]  # for `upgrade_task`; empty if the folder never had an older format

    @classmethod
    def open(cls, path: Path) -> "SweepFolder":
        stored = read_json(path / STUDY_FILE)
        try:
            record = upgrade_study(stored)
            study = Study.model_validate(record["study"])
            return cls(path, study, record["physics_id"], record["early_times"])
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise DamagedFileError(f"{path / STUDY_FILE} is damaged: it does not describe a study.") from error

    @classmethod
    def for_study(cls, path: Path, study: Study, *, progress: bool = False) -> "SweepFolder":
        """Start a folder, or widen the one that is there. The caller holds the lock."""
        names = contents(path)
        if STUDY_FILE in names:
            stored = cls.open(path)
            folder = replace(stored, study=joined(stored.study, study, path))
            if study.function:
                folder._check_models(study.function, progress)
        elif {"tasks", JOBS_FILE, RESULT_FILE, MANIFEST_FILE}.intersection(names):
            raise InputError(f"{path} holds other results. Give the sweep a new folder.")
        else:
            folder = cls(path, study, digest(study.physics.model_dump()), [])
        record = {"physics_id": folder.physics_id, "early_times": folder.early_times}
        write_json(path / STUDY_FILE, record | {"study": folder.study.model_dump()}, 1)
        (path / "tasks").mkdir(exist_ok=True)
        return folder

    def _check_models(self, function: ModelFunction, progress: bool) -> None:
        """The function must still give every stored chain, as a change may touch only some of them."""
        remedy = "Give the sweep a new folder, or restore the function, with its helpers and the values that it uses."
        with progress_bar("Checking the stored models", self.study.size(), show=progress) as report:
            for count, (point, record) in enumerate(self.records(quiet=True)):
                report(count)
                if record.fingerprint is None:
                    continue
                try:
                    model = function.model(point)
                except InputError as error:
                    raise InputError(f"{self.path} holds a chain that is now an error. {error} {remedy}") from error
                if not alike(record.fingerprint, fingerprint(model)):
                    raise InputError(
                        f"{function.name} has changed: at {described(point)} it gives another model than the one "
                        f"whose result is in {self.path}. {remedy}"
                    )

    def record(self, point: Point, *, quiet: bool = False) -> TaskRecord:
        """An empty one if the chain has no file, or none that can be used."""
        path = self._task_file(point)
        if not is_present(path):
            return TaskRecord()
        try:
            return self._read(path, point)
        except DamagedFileError as error:
            if not quiet:
                notify(f"{error} It counts as not yet computed.")
            return TaskRecord()

    def _task_file(self, point: Point) -> Path:
        return self.path / "tasks" / f"{self.study.name_of(point)}.json"

    def _read(self, path: Path, point: Point) -> TaskRecord:
        stored = read_json(path)
        is_ours = stored.get("physics_id") == self.physics_id and stored.get("point") == self.study.identity(point)
        if not is_ours:
            raise DamagedFileError(f"{path} belongs to another sweep.")
        try:
            return TaskRecord.from_json(upgrade_task(stored, self.early_times))
        except (KeyError, TypeError, IndexError) as error:
            raise DamagedFileError(f"{path} is damaged: it does not describe a chain.") from error

    def records(self, *, quiet: bool = False) -> Iterator[tuple[Point, TaskRecord]]:
        """The stored chains, failed ones included."""
        present = {path.stem for path in listing(self.path / "tasks", "*.json")}
        for point in self.study.points():
            if self.study.name_of(point) in present:
                yield point, self.record(point, quiet=quiet)

    def dataset(self) -> "xr.Dataset":
        return tabulate_sweep(self.study, self.records(), self.path)

    def with_store(self, task: Task) -> Task:
        """Give the task a place for its unfinished work, which no other model or redo can take for its own."""
        redo = method_settings(task.method) if task.redo else False
        variant = digest([self.physics_id, _fingerprint_of(task), redo])
        name = f"{self.study.name_of(task.point)}-{variant[:8]}"
        return task._replace(store=self.path.absolute() / "unfinished" / name)

    def store(self, task: Task, outcome: Outcome) -> TaskRecord:
        """Add to the chain's file, which is replaced in one step. A redo that fails leaves it as it is."""
        record = self.record(task.point, quiet=True)
        if isinstance(outcome, Failed):
            if task.redo:
                return record
            record = replace(record, error=outcome.error)
        else:
            if outcome.shots is not None:  # first, so that a finished task always has them
                self._store_shots(task.point, outcome.shots, record)
            record = record.with_part(outcome.part, _fingerprint_of(task))
        heading = {"physics_id": self.physics_id, "point": self.study.identity(task.point)}
        write_json(self._task_file(task.point), heading | record.to_json())
        if task.store and not isinstance(outcome, Failed):
            remove(task.store)
        return record

    def tidy(self) -> None:
        with suppress(OSError):  # It is not there, or it holds the work of a chain that is still unfinished.
            (self.path / "unfinished").rmdir()

    def _store_shots(self, point: Point, shots: "xr.Dataset", record: TaskRecord) -> None:
        from opspread.experiment.stored_shots import read_shots

        path = self.path / self.study.shots_file(point)
        path.parent.mkdir(exist_ok=True)
        if record.parts and is_present(path):
            added = path.with_name(f".{path.name}.opspread-draft")
            write_dataset(added, shots)
            shots = _followed_by(read_shots(path), set(record.sources()), read_shots(added)).dataset()
            added.unlink()
        write_dataset(path, shots)


def _fingerprint_of(task: Task) -> Fingerprint | None:
    return fingerprint(task.model) if isinstance(task.model, Dynamics) else None


def _followed_by(old: "StoredShots", stored: set[float], new: "StoredShots") -> "StoredShots":
    """One chain's shots at earlier and at added times. A killed sweep may have left shots of times not `stored`."""
    kept = [(old, index) for index, time in enumerate(old.design.ensemble.times) if time in stored]
    added = [(new, index) for index in range(len(new.design.ensemble.times))]
    times, counts, active, layers, shots = [], [], [], [], []
    for source, index in kept + added:
        times.append(source.design.ensemble.times[index])
        counts.append(source.design.shots[index])
        active.append(source.design.active[index])
        layers.append(source.design.layers[index])
        shots.append(source.shots[index])
    [problem] = old.design.ensemble.problems
    ensemble = replace(old.design.ensemble, problems=[replace(problem, times=np.array(times))])
    sampling = replace(old.design.sampling, shots=counts)
    design = replace(old.design, ensemble=ensemble, sampling=sampling, active=active, layers=layers)
    if old.design.reported_errors and new.design.reported_errors:
        reported = [(source.design.reported_errors or [])[index] for source, index in kept + added]
        design = replace(design, reported_errors=reported)
    else:
        design = replace(design, reported_errors=None)
    return old._replace(design=design, shots=dict(enumerate(shots)))
