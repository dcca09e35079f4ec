"""Matching the jobs that IBM knows of to the parts of a run."""

from dataclasses import dataclass, field

from opspread.base.errors import BackendError
from opspread.circuits.backends.ibm import Account, Job
from opspread.experiment.hardware.job_folder import JobFolder

_LOST = ("ERROR", "CANCELLED")  # any other status but DONE, known or not, means that the job may still run
_NOT_STARTED = ("INITIALIZING", "QUEUED")


@dataclass
class RunStatus:
    waiting: list[str] = field(default_factory=list)
    failed: dict[int, str] = field(default_factory=dict)  # why a chunk will give no shots
    unreachable: list[str] = field(default_factory=list)  # Such jobs may be paid for, so they are never sent again.


def live_jobs(folder: JobFolder, account: Account) -> list[tuple[Job, int]]:
    """The run's jobs with their chunks. A duplicate of a job is cancelled and left out, unless it has started.

    The client repeats a request that seemed to fail, and that can make two jobs of one.
    """
    submission = folder.submission
    chunks = {submission.tags(chunk)[1]: chunk for chunk in range(len(submission.chunks))}
    found = [
        (job, chunks[tag]) for job in account.jobs(submission.tag, submission.sent) for tag in job.tags if tag in chunks
    ]
    found.sort(key=lambda each: (each[0].status in _NOT_STARTED, each[0].id not in submission.sent))
    jobs, served = [], set()
    for job, chunk in found:
        duplicate = chunk in served and job.status in _NOT_STARTED and job.id not in submission.sent
        if not (duplicate and account.cancel(job)):
            jobs.append((job, chunk))
        if job.status not in _LOST:
            served.add(chunk)
    return jobs


def collect(folder: JobFolder, account: Account) -> RunStatus:
    """Store the shots of every job that has finished, and say where the others stand."""
    status, received, jobs = RunStatus(), folder.received(), live_jobs(folder, account)
    reasons = {chunk: f"part {chunk + 1} was never sent" for chunk in range(len(folder.submission.chunks))}
    covered, seen = set(received.values()), {*received, *(job.id for job, _ in jobs)}
    for job_id, chunk in folder.submission.sent.items():
        if job_id not in seen and chunk not in covered:
            status.unreachable.append(f"Job {job_id} was sent, but IBM does not show it.")
            covered.add(chunk)
    for job, chunk in jobs:
        try:
            if job.status in _LOST:
                reasons[chunk] = f"job {job.id}: {account.failure(job)}"
                continue
            if job.status != "DONE":
                status.waiting.append(f"job {job.id} is {job.status.lower()}")
            elif job.id not in received:
                if not (pubs := account.outcomes(job)):
                    reasons[chunk] = f"job {job.id}: its result is empty"
                    continue
                folder.keep(job.id, chunk, pubs)
        except BackendError as error:
            status.unreachable.append(str(error))
        covered.add(chunk)
    status.failed = {chunk: reason for chunk, reason in reasons.items() if chunk not in covered}
    return status
