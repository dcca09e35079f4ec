"""A hardware run's folder: what is to be sent, what has been, and the shots that have come back.

`run.json` is written before anything is sent. Every job is tagged with the run and with its chunk, so IBM
can say what was sent even if this process died first. Shots are filed under their job's id, so none can
count twice.
"""

import re
import uuid
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from opspread.base.arrays import Codes, Floats
from opspread.base.errors import BackendError
from opspread.base.storage import JOBS_FILE, DamagedFileError, read_dataset, read_json, write_dataset, write_json
from opspread.circuits.bits import Readings
from opspread.circuits.choi import Kind
from opspread.experiment.design import Design
from opspread.experiment.hardware.chunks import Chunk, Pub
from opspread.experiment.protocol import KINDS
from opspread.shadows.snapshots import Shots


@dataclass
class Submission:
    backend: str
    instance: str
    chunks: list[Chunk]
    shots_per_layer: int
    calibrate: bool
    twirl: bool
    decouple: bool
    extrapolate: bool = False
    tag: str = field(default_factory=lambda: f"opspread-{uuid.uuid4().hex}")
    sent: dict[str, int] = field(default_factory=dict)  # the chunk of each job id
    lost: dict[str, str] = field(default_factory=dict)  # for each job that failed or was cancelled, the reason
    unreached: list[str] = field(default_factory=list)  # jobs that could not be asked about or downloaded

    def tags(self, chunk: int) -> list[str]:
        return [self.tag, f"{self.tag}-{chunk}"]


def bindings(design: Design, pub: Pub, calibrate: bool) -> Floats:
    """The parameter values of one pub: each layer's signal, followed by its calibration."""
    choi, drawn = design.chois[pub.time], design.layers[pub.time]
    kinds = [choi.bindings(drawn, calibration=kind)[pub.layers] for kind in (False, True)[: 1 + calibrate]]
    return np.stack(kinds, axis=1).reshape(-1, len(choi.parameters))


@dataclass(frozen=True)
class JobFolder:
    path: Path
    design: Design
    submission: Submission

    @classmethod
    def open(cls, path: Path) -> Self:
        record = read_json(path / JOBS_FILE)
        try:
            chunks = [[Pub(*pub) for pub in chunk] for chunk in record["order"]["chunks"]]
            return cls(path, Design.from_json(record), Submission(**record["order"] | {"chunks": chunks}))
        except (KeyError, TypeError) as error:
            raise DamagedFileError(f"{path / JOBS_FILE} is damaged: it does not describe a run.") from error

    def write(self) -> None:
        write_json(self.path / JOBS_FILE, {"order": asdict(self.submission)} | self.design.to_json())

    def _job_files(self) -> list[tuple[Path, int, str]]:
        """Each with its chunk and its job's id. Copies and hidden files that other programs leave are passed over."""
        named = ((path, re.fullmatch(r"(\d+)-([\w-]+)", path.stem)) for path in sorted(self.path.glob("jobs/*.nc")))
        return [(path, int(name[1]), name[2]) for path, name in named if name]

    def received(self) -> dict[str, int]:
        """The chunk of each job whose shots are here."""
        return {job_id: chunk for _, chunk, job_id in self._job_files()}

    def set_aside_damaged(self) -> None:
        """Rename the job files that cannot be read, so that their shots are downloaded again."""
        for path, _, _ in self._job_files():
            try:
                read_dataset(path)
            except DamagedFileError:
                path.replace(path.with_suffix(".damaged"))

    def keep(self, job_id: str, chunk: int, pubs: list[Codes]) -> None:
        import xarray as xr

        kinds = 1 + self.submission.calibrate
        expected = [
            (kinds * len(layers), len(self.design.active[time])) for time, layers, _ in self.submission.chunks[chunk]
        ]
        if [pub.shape[::2] for pub in pubs] != expected:
            raise BackendError(f"Job {job_id} carries this run's tag, but its result does not fit the circuits sent.")
        (self.path / "jobs").mkdir(exist_ok=True)
        variables = {f"pub{k}": ((f"binding{k}", f"shot{k}", f"site{k}"), pub) for k, pub in enumerate(pubs)}
        write_dataset(self.path / "jobs" / f"{chunk}-{job_id}.nc", xr.Dataset(variables))

    def shots(self) -> dict[int, Shots]:
        """Everything received, by the index of its time."""
        kinds = 1 + self.submission.calibrate
        pieces: dict[tuple[int, Kind], list[Readings]] = defaultdict(list)
        for job_id, chunk in self.received().items():
            stored = read_dataset(self.path / "jobs" / f"{chunk}-{job_id}.nc")
            for k, (time, layers, half) in enumerate(self.submission.chunks[chunk]):
                pub = stored[f"pub{k}"].values
                for offset in range(kinds):
                    readings = Readings(pub[offset::kinds].reshape(-1, pub.shape[2]), np.repeat(layers, pub.shape[1]))
                    pieces[time, Kind(calibration=offset == 1, folded=half is not None)].append(readings)
        sets = {
            key: self.design.snapshots(key[0], Readings(*map(np.concatenate, zip(*readings, strict=True))))
            for key, readings in pieces.items()
        }
        times = sorted({time for time, _ in sets})
        return {time: Shots(sets[time, KINDS[0]], *(sets.get((time, kind)) for kind in KINDS[1:])) for time in times}
