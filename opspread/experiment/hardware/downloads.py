"""The shots of a hardware run from results that the user has downloaded, without asking IBM."""

import os
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import BackendError, InputError, notify
from opspread.base.text import as_path, read_text
from opspread.circuits.bits import from_bits
from opspread.experiment.hardware.job_folder import JobFolder
from opspread.experiment.stored_shots import StoredShots
from opspread.readers.counts.values import read_executor_items
from opspread.readers.layouts import counted
from opspread.readers.literals import parse_literal


def read_downloads(results: Any, path: Path) -> StoredShots:
    """From the result of each job of the run in the folder `path`, which is left as it is."""
    folder = JobFolder.open(path)
    design, submission = folder.design, folder.submission
    sources = list(results) if isinstance(results, list | tuple) else [results]
    chunks = _chunks_of(sources, folder)
    with tempfile.TemporaryDirectory() as scratch:
        copy = replace(folder, path=Path(scratch))
        for number, (source, chunk) in enumerate(zip(sources, chunks, strict=True), 1):
            where = str(source) if _is_file(source) else f"Result {number}"
            try:
                copy.keep(f"result{number}", chunk, _outcomes(source, where, design.sampling.protocol.registers))
            except (BackendError, KeyError):
                raise InputError(f"{where} does not fit the circuits of job {chunk + 1} of {path}.") from None
        shots = copy.shots()
    missing = len(submission.chunks) - len(set(chunks))
    if missing:
        notify(f"The results of {missing} of the run's {len(submission.chunks)} jobs are missing.")
    settings = design.settings() | {"backend": submission.backend, "missing_jobs": missing}
    return StoredShots(design, shots, settings, noisy=True)


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _chunks_of(sources: list[Any], folder: JobFolder) -> list[int]:
    """Which job each result is of: by the job's id in the name of its file, or else in the order of sending."""
    sent = folder.submission.sent
    names = [as_path(source).name if _is_file(source) else "" for source in sources]
    ids = [job for name in names for job in sent if re.search(rf"(?<![a-z\d]){re.escape(job)}(?![a-z\d])", name)]
    if len(set(ids)) < len(ids):
        raise InputError("The result of one job is given twice, which would count its shots twice. Give it once.")
    if sources and len(ids) == len(sources):
        return [sent[job] for job in ids]
    jobs = len(folder.submission.chunks)
    if len(sources) != jobs:
        raise InputError(
            f"{folder.path} has {counted(jobs, 'job')}, and there are {counted(len(sources), 'result')}. "
            "Give one for each, in the order of sending, or name each file with the id of its job."
        )
    return list(range(jobs))


def _outcomes(source: Any, where: str, registers: tuple[str, ...]) -> list[Codes]:
    """The (binding, shot, site) outcomes of each pub."""
    value = parse_literal(read_text(source), where) if _is_file(source) else source
    outcomes = []
    for item in read_executor_items(value, where):
        bits = np.concatenate([item[name] for name in registers], axis=-1)
        outcomes.append(from_bits(bits, len(registers)))
    return outcomes
