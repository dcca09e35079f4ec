"""A hardware run's folder: what is to be sent, what has been, and the shots that have come back.

`run.json` is written before anything is sent. Every job is tagged with the run and with its chunk, so IBM
can say what was sent even if this process died first. Shots are filed under their job's id, so none can
count twice.
"""

import re
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from opspread.base.arrays import Codes, Floats
from opspread.base.errors import BackendError
from opspread.base.locking import confirm_ownership
from opspread.base.storage import (
    JOBS_FILE,
    DamagedFileError,
    listing,
    read_dataset,
    read_json,
    write_dataset,
    write_json,
)
from opspread.circuits.backends.ibm import Span
from opspread.circuits.bits import Readings
from opspread.circuits.template import Kind
from opspread.experiment.design import Design
from opspread.experiment.hardware.chunks import Chunk, Pub
from opspread.experiment.sampling import Split
from opspread.shadows.snapshots import Shots
from opspread.upgrades.runs import upgrade_job_record


@dataclass
class Submission:
    """The jobs of a run, and what has become of them. `run.json` holds it under the key "order"."""

    backend: str
    instance: str
    chunks: list[Chunk]
    shots_per_layer: int  # of every circuit, unless there are `splits`
    calibrate: bool
    twirl: bool
    decouple: bool
    extrapolate: bool
    tag: str = field(default_factory=lambda: f"opspread-{uuid.uuid4().hex}")
    sent: dict[str, int] = field(default_factory=dict)  # the chunk of each job id
    lost: dict[str, str] = field(default_factory=dict)  # for each job that failed or was cancelled, the reason
    unreached: list[str] = field(default_factory=list)  # jobs that could not be asked about or downloaded
    splits: list[Split] | None = None  # as in `Design`

    def split(self, time: int) -> Split:
        """The shots of one layer at the time with this index."""
        if self.splits:
            return Split(*self.splits[time])
        return Split(self.shots_per_layer, [1, int(self.calibrate), int(self.extrapolate), int(self.extrapolate)])

    def calibrations(self, pub: Pub) -> list[bool]:
        """For each binding of one of its layers in turn, whether it is a calibration."""
        return self.split(pub.time).calibrations(folded=pub.half is not None)

    def tag_of(self, chunk: int) -> str:
        """The tag that only the jobs for this chunk have."""
        return f"{self.tag}-{chunk}"

    def bindings(self, design: Design, pub: Pub) -> Floats:
        """The parameter values of one pub: each layer's signal, followed by its calibration, for copy after copy."""
        template, layers = design.templates[pub.time], design.layers[pub.time]
        calibrations = self.calibrations(pub)
        layers_run = design.layers_run(pub.layers).T  # (layer, copy)
        values = {each: template.bindings(layers, calibration=each)[layers_run] for each in set(calibrations)}
        stacked = np.stack([values[each] for each in calibrations], axis=1)  # (layer, binding, copy, parameter)
        return stacked.reshape(-1, design.copies * len(template.parameters))


class _JobFile(NamedTuple):
    path: Path
    chunk: int
    job_id: str


@dataclass(frozen=True)
class JobFolder:
    path: Path
    design: Design
    submission: Submission

    @classmethod
    def open(cls, path: Path) -> Self:
        record = read_json(path / JOBS_FILE)
        try:
            record = upgrade_job_record(record)
            order = record["order"]
            order["chunks"] = [[Pub(*pub) for pub in chunk] for chunk in order["chunks"]]
            return cls(path, Design.from_json(record), Submission(**order))
        except (KeyError, TypeError) as error:
            raise DamagedFileError(f"{path / JOBS_FILE} is damaged: it does not describe a run.") from error

    def write(self) -> None:
        write_json(self.path / JOBS_FILE, {"order": asdict(self.submission)} | self.design.to_json())

    def received(self) -> dict[str, int]:
        """The chunk of each job whose shots are here."""
        return {file.job_id: file.chunk for file in self._job_files()}

    def set_aside_damaged(self) -> None:
        """Rename the job files whose bytes are damaged, so that their shots are downloaded again."""
        for file in self._job_files():
            try:
                read_dataset(file.path)
            except DamagedFileError:
                confirm_ownership(file.path)
                file.path.replace(file.path.with_suffix(".damaged"))

    def keep(self, job_id: str, chunk: int, outcomes: list[Codes], spans: Sequence[Span] = ()) -> None:
        """Store the (binding, shot, site) outcomes of each pub of a job, and when they were measured.

        The sites go copy after copy.
        """
        import xarray as xr

        sent = [
            (
                len(self.submission.calibrations(pub)) * len(pub.layers),
                self.design.copies * len(self.design.active[pub.time]),
            )
            for pub in self.submission.chunks[chunk]
        ]
        if [each.shape[::2] for each in outcomes] != sent:
            raise BackendError(f"Job {job_id} carries this run's tag, but its result does not fit the circuits sent.")
        (self.path / "jobs").mkdir(exist_ok=True)
        variables = {f"pub{k}": ((f"binding{k}", f"shot{k}", f"site{k}"), each) for k, each in enumerate(outcomes)}
        write_dataset(self._path_of(job_id, chunk), xr.Dataset(variables | _timetable(spans)))

    def shots(self) -> dict[int, Shots]:
        """Everything received, by the index of its time."""
        pieces: dict[int, dict[Kind, list[Readings]]] = defaultdict(lambda: defaultdict(list))
        for job_id, chunk in self.received().items():
            stored = read_dataset(self._path_of(job_id, chunk))
            for number, pub in enumerate(self.submission.chunks[chunk]):
                for kind, readings in self._readings(pub, stored[f"pub{number}"].values):
                    pieces[pub.time][kind].append(readings)
        return {
            time: self.design.interpret(time, {kind: Readings.join(each) for kind, each in pieces[time].items()})
            for time in sorted(pieces)
        }

    def _readings(self, pub: Pub, outcomes: Codes) -> Iterator[tuple[Kind, Readings]]:
        """Those of each binding that a layer has, from the (binding, shot, site) outcomes of a pub."""
        calibrations = self.submission.calibrations(pub)
        _, shots, _ = outcomes.shape
        sites = len(self.design.active[pub.time])
        by_layer = outcomes.reshape(len(pub.layers), len(calibrations), shots, self.design.copies, sites)
        layer_of_shot = np.repeat(self.design.layers_run(pub.layers), shots)
        for binding, calibration in enumerate(calibrations):
            by_copy = by_layer[:, binding].transpose(2, 0, 1, 3)  # (copy, layer, shot, site)
            yield Kind(calibration, folded=pub.half is not None), Readings(by_copy.reshape(-1, sites), layer_of_shot)

    def _path_of(self, job_id: str, chunk: int) -> Path:
        return self.path / "jobs" / f"{chunk}-{job_id}.nc"

    def _job_files(self) -> list[_JobFile]:
        """Copies and hidden files that other programs leave are passed over."""
        files = []
        for path in listing(self.path / "jobs", "*.nc"):
            name = re.fullmatch(r"(?P<chunk>\d+)-(?P<job_id>[\w-]+)", path.stem)
            if name:
                files.append(_JobFile(path, int(name["chunk"]), name["job_id"]))
        return files


def _timetable(spans: Sequence[Span]) -> dict[str, Any]:
    """The variables of a job's file that say when each part ran. There are none if IBM did not say."""
    if not spans:
        return {}
    return {
        "span_pub": ("span", [span.pub for span in spans]),
        "span_circuits": ("span", [span.circuits for span in spans]),
        "span_start": ("span", [_in_utc(span.start) for span in spans]),
        "span_stop": ("span", [_in_utc(span.stop) for span in spans]),
    }


def _in_utc(moment: datetime) -> np.datetime64:
    return np.datetime64(moment.astimezone(UTC).replace(tzinfo=None), "ns")
