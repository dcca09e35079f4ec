"""Sending the jobs of a run: at IBM's pace, in batches that outlive them, and each only once."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

from opspread.base.errors import BackendError, InputError, notify
from opspread.base.locking import confirm_ownership
from opspread.circuits.backends.ibm import LOST, NOT_STARTED, Account, Request, instance_of
from opspread.circuits.backends.ibm_calls import TransientError
from opspread.experiment.design import Design
from opspread.experiment.hardware.costs import Placed, most_seconds, seconds_of
from opspread.experiment.hardware.job_folder import JobFolder, Submission

_JOBS_PER_MINUTE = 5  # IBM's published limit on submissions
_LONGEST_PAUSE = 30.0  # our policy for the seconds between two looks at the queue


class _Batches:
    """IBM fails the jobs that a batch has not started when its lifetime ends, so a long run takes several.

    A batch is filled to half of its lifetime, which leaves room for estimates that are too low.
    """

    def __init__(self, account: Account, device: Any) -> None:
        self._account = account
        self._device = device
        self._batch: Any = None
        self._full_at = 0.0

    def send(self, request: Request, seconds: float, earlier: set[str]) -> str:
        if self._batch is None or time.monotonic() + seconds > self._full_at:
            self._open()
        try:
            job_id = self._account.send(self._device, self._batch, request, earlier)
        except BackendError as error:
            if isinstance(error, TransientError) or not self._account.has_closed(self._batch):
                raise
            self._open()
            job_id = self._account.send(self._device, self._batch, request, earlier)
        self._full_at -= seconds
        return job_id

    def _open(self) -> None:
        self.close()
        self._batch, lifetime = self._account.open_batch(self._device)
        self._full_at = time.monotonic() + lifetime / 2

    def close(self) -> None:
        if self._batch is not None:
            self._account.close(self._batch)
        self._batch = None


def send(folder: JobFolder, chunks: Iterable[int], placed: list[Placed], account: Account, device: Any) -> None:
    """Send a job for each chunk, and write down its id. A job that IBM refuses does not hold up the others."""
    submission = folder.submission
    earlier = set(submission.sent)
    errors = []
    submission.instance = instance_of(device)
    folder.write()
    no_twins = True
    with closing(_Batches(account, device)) as batches:
        for chunk in _paced(chunks):
            request = _request(folder.design, submission, chunk, placed)
            confirm_ownership(folder.path)  # A process that has taken the folder over may have sent this already.
            try:
                job_id = batches.send(request, seconds_of(submission, chunk, placed), earlier)
            except BackendError as error:
                errors.append(str(error))
                if isinstance(error, TransientError):
                    break
                continue
            submission.sent[job_id] = chunk
            folder.write()
            try:
                no_twins &= _cancel_twins(folder, account, job_id, earlier)
            except BackendError:
                no_twins = False
    if errors:
        raise BackendError(
            f"{errors[0]} Nothing is lost: `opspread fetch {folder.path}` says what was sent, and sends the rest if "
            "given --resubmit. Run it soon, as it also cancels any copies that IBM's client queued by trying again."
        )
    if not no_twins:
        notify(
            "IBM's client may have queued a job twice, and that could not be checked or cancelled. A copy that runs "
            f"is paid for, so run `opspread fetch {folder.path}` soon: it cancels those that have not started."
        )


def _cancel_twins(folder: JobFolder, account: Account, job_id: str, earlier: set[str]) -> bool:
    """Cancel the copies of a job, and say whether none is left waiting.

    The client repeats a request that seemed to fail, which can make such twins.
    """
    submission = folder.submission
    tag = submission.tag_of(submission.sent[job_id])
    twins = [job for job in account.jobs(tag, submission.instance) if job.id not in earlier]
    if len(twins) <= 1:
        return True
    states = {job.id: account.status(job) for job in twins}
    live = [job for job in twins if states[job.id] not in LOST]
    # The job that stays is one that has started, or else the one that was written down.
    surplus = sorted(live, key=lambda job: (states[job.id] in NOT_STARTED, job.id != job_id))[1:]
    cancelled = [account.cancel(job) for job in surplus if states[job.id] in NOT_STARTED]
    return all(cancelled)


def dry_run_at_ibm(
    design: Design, submission: Submission, placed: list[Placed], account: Account, device: Any
) -> float | None:
    """Have IBM check every job for free. Give the seconds that it would charge, if it says."""
    if not account.has_mock(device):
        raise InputError(
            f"This instance has no server-side dry run for {device.name}; IBM offers it on some paid plans only. "
            "Use --dry-run (dry_run=True in Python), which needs none."
        )
    chunks = _paced(range(len(submission.chunks)))
    jobs = [account.dry_run(device, _request(design, submission, chunk, placed)) for chunk in chunks]
    print("Waiting for IBM's dry run.", file=sys.stderr, flush=True)
    for pause in pauses():
        if all(account.status(job) in (*LOST, "DONE") for job in jobs):
            break
        time.sleep(pause)
    refused = [f"job {job.id}: {account.failure(job)}" for job in jobs if account.status(job) in LOST]
    if refused:
        raise BackendError(f"IBM's dry run refused {len(refused)} of {len(jobs)} jobs: {'; '.join(refused)}.")
    charges = [account.seconds_charged(job) for job in jobs]
    known = [seconds for seconds in charges if seconds is not None]
    return sum(known) if len(known) == len(jobs) else None


def pauses() -> Iterator[float]:
    """The seconds between looks at the queue, without end."""
    pause = 0.5
    while True:
        pause = min(1.5 * pause, _LONGEST_PAUSE)
        yield pause


def _paced(chunks: Iterable[int]) -> Iterator[int]:
    """The chunks, each once IBM's limit allows another submission."""
    sent_at: list[float] = []
    for chunk in chunks:
        if len(sent_at) >= _JOBS_PER_MINUTE:
            allowed_at = sent_at[-_JOBS_PER_MINUTE] + 61  # a minute, and a second to spare
            time.sleep(max(0.0, allowed_at - time.monotonic()))
        yield chunk
        sent_at.append(time.monotonic())


def _request(design: Design, submission: Submission, chunk: int, placed: list[Placed]) -> Request:
    pubs = submission.chunks[chunk]
    return Request(
        pubs=[(placed[pub.time].circuits[pub.half], submission.bindings(design, pub)) for pub in pubs],
        shots=submission.split(pubs[0].time).shots,
        tags=[submission.tag, submission.tag_of(chunk)],
        most_seconds=most_seconds(submission, chunk, placed),
        twirl=submission.twirl,
        decouple=submission.decouple,
    )
