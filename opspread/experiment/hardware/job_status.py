"""Matching the jobs that IBM knows of to the parts of a run. Each job is dealt with by itself."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field

from opspread.base.errors import BackendError
from opspread.circuits.backends.ibm import LOST, NOT_STARTED, Account, Job
from opspread.circuits.backends.ibm_calls import TransientError
from opspread.experiment.hardware.job_folder import JobFolder, Submission


@dataclass
class RunStatus:
    waiting: list[str] = field(default_factory=list)
    failed: dict[int, str] = field(default_factory=dict)  # why a chunk will give no shots
    unreachable: list[str] = field(default_factory=list)  # Such jobs may be paid for, so they are never sent again.
    transient: bool = False  # whether some of those may be reached by asking again
    searched: bool = True  # whether IBM has said which jobs there are

    def note(self, error: BackendError) -> None:
        self.unreachable.append(str(error))
        self.transient |= isinstance(error, TransientError)


def collect(folder: JobFolder, account: Account) -> RunStatus:
    """Store the shots of every job that has finished, cancel needless twins, and say where the others stand.

    What IBM has shown is written down, so that a job which it later leaves out is not taken for one never sent.
    """
    submission, status, received = folder.submission, RunStatus(), folder.received()
    before = deepcopy(submission)
    shown = _search(submission, account, status, settled={*received, *submission.lost})
    tagged = {submission.tags(chunk)[-1]: chunk for chunk in range(len(submission.chunks))}
    submission.sent |= {job.id: tagged[tag] for job in shown.values() for tag in job.tags if tag in tagged}
    submission.unreached = []
    served, queued = set(received.values()), []  # A chunk is served by its shots, or by a job that may yet give them.
    for job_id, chunk in submission.sent.items():
        if job_id in received or job_id in submission.lost or (job_id not in shown and chunk in received.values()):
            continue
        try:
            job = shown.get(job_id) or account.job(job_id)
            state = _advance(folder, account, job, chunk)
        except BackendError as error:
            status.note(error)
            submission.unreached.append(job_id)
            continue
        if state in NOT_STARTED:
            queued.append(job)
        elif state not in (*LOST, "EMPTY"):
            served.add(chunk)
            status.waiting += [f"job {job_id} is {state.lower()}"] * (state != "DONE")
    for job in queued:
        if submission.sent[job.id] in served and account.cancel(job):
            submission.lost[job.id] = "it was cancelled, as another job runs the same circuits"
        else:
            status.waiting.append(f"job {job.id} is queued")
            served.add(submission.sent[job.id])
    if not status.searched:  # A twin of a job may still hold shots.
        submission.unreached = sorted({*submission.unreached, *before.unreached})
    else:
        status.failed = _failures(submission, served | {submission.sent[job_id] for job_id in submission.unreached})
    if submission != before:
        folder.write()
    return status


def _failures(submission: Submission, served: set[int]) -> dict[int, str]:
    reasons = {chunk: f"part {chunk + 1} was never sent" for chunk in range(len(submission.chunks))}
    for job_id, chunk in submission.sent.items():
        reasons[chunk] = f"job {job_id}: {submission.lost.get(job_id, 'its result is empty')}"
    return {chunk: reason for chunk, reason in reasons.items() if chunk not in served}


def _advance(folder: JobFolder, account: Account, job: Job, chunk: int) -> str:
    """Keep the shots of a job that has ended, or the reason why it has none. Give its status, or "EMPTY"."""
    state = account.status(job)
    if state in LOST:
        folder.submission.lost[job.id] = account.failure(job)
    elif state == "DONE":
        if not (pubs := account.outcomes(job)):
            return "EMPTY"  # This is not written down, as the result may yet appear.
        folder.keep(job.id, chunk, pubs)
    return state


def _search(submission: Submission, account: Account, status: RunStatus, settled: set[str]) -> dict[str, Job]:
    """The jobs with the run's tag. Release 0.1 could record the wrong instance, so the others are searched too."""
    found: dict[str, Job] = {}
    instances, errors = [submission.instance], {}
    with suppress(BackendError):
        instances += [each for each in account.instances() if each != submission.instance]
    for instance in instances:
        try:
            jobs = account.jobs(submission.tag, instance)
        except BackendError as error:
            errors[instance] = error
            continue
        if jobs and not found and not isinstance(errors.get(submission.instance), TransientError):
            submission.instance = instance
        found |= {job.id: job for job in jobs}
        if found and submission.sent.keys() <= found.keys() | settled:
            break
    for instance, failure in errors.items():
        if instance == submission.instance or isinstance(failure, TransientError):  # Others may well refuse us.
            status.note(failure)
            status.searched = False
    return found
