"""Matching the jobs that IBM knows of to the parts of a run."""

from dataclasses import dataclass, field

from opspread.base.errors import BackendError
from opspread.circuits.backends.ibm import Account, Job
from opspread.experiment.hardware.job_folder import JobFolder

_LOST = ("ERROR", "CANCELLED")  # any other status but DONE, known or not, means that the job may still run
_NOT_STARTED = ("INITIALIZING", "QUEUED")


@dataclass
class Standing:
    waiting: list[str] = field(default_factory=list)
    failed: dict[int, str] = field(default_factory=dict)  # why a chunk will give no shots
    unreachable: list[str] = field(default_factory=list)  # shots that may be paid for, so are not sent again


def live_jobs(folder: JobFolder, account: Account) -> list[tuple[Job, int]]:
    """The run's jobs with their chunks, less any twins, which are cancelled if they have not started.

    The client repeats a request that seemed to fail, and that can make two jobs of one.
    """
    order = folder.order
    chunks = {order.tags(chunk)[1]: chunk for chunk in range(len(order.chunks))}
    found = [(job, chunks[tag]) for job in account.jobs(order.tag, order.sent) for tag in job.tags if tag in chunks]
    found.sort(key=lambda each: (each[0].status in _NOT_STARTED, each[0].id not in order.sent))
    jobs, served = [], set()
    for job, chunk in found:
        twin = chunk in served and job.status in _NOT_STARTED and job.id not in order.sent
        if not (twin and account.cancel(job)):
            jobs.append((job, chunk))
        if job.status not in _LOST:
            served.add(chunk)
    return jobs


def collect(folder: JobFolder, account: Account) -> Standing:
    """Store the shots of every job that has finished, and say where the others stand."""
    standing, received, jobs = Standing(), folder.received(), live_jobs(folder, account)
    reasons = {chunk: f"part {chunk + 1} was never sent" for chunk in range(len(folder.order.chunks))}
    covered, seen = set(received.values()), {*received, *(job.id for job, _ in jobs)}
    for job_id, chunk in folder.order.sent.items():
        if job_id not in seen and chunk not in covered:
            standing.unreachable.append(f"Job {job_id} was sent, but IBM does not show it.")
            covered.add(chunk)
    for job, chunk in jobs:
        try:
            if job.status in _LOST:
                reasons[chunk] = f"job {job.id}: {account.failure(job)}"
                continue
            if job.status != "DONE":
                standing.waiting.append(f"job {job.id} is {job.status.lower()}")
            elif job.id not in received:
                if not (pubs := account.outcomes(job)):
                    reasons[chunk] = f"job {job.id}: its result is empty"
                    continue
                folder.keep(job.id, chunk, pubs)
        except BackendError as error:
            standing.unreachable.append(str(error))
        covered.add(chunk)
    standing.failed = {chunk: reason for chunk, reason in reasons.items() if chunk not in covered}
    return standing
