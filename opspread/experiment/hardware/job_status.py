"""Matching the jobs that IBM knows of to the parts of a run. Each job is dealt with by itself."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field

from opspread.base.errors import BackendError
from opspread.circuits.backends.ibm import LOST, NOT_STARTED, Account, Job
from opspread.circuits.backends.ibm_calls import TransientError
from opspread.experiment.hardware.job_folder import JobFolder, Submission

_EMPTY = "EMPTY"  # our own status for a job that is done, but has no result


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
    submission = folder.submission
    before = deepcopy(submission)
    status = RunStatus()
    received = folder.received()
    shown = _search(submission, account, status, settled={*received, *submission.lost})
    chunk_of_tag = {submission.tag_of(chunk): chunk for chunk in range(len(submission.chunks))}
    submission.sent |= {job.id: chunk_of_tag[tag] for job in shown.values() for tag in job.tags if tag in chunk_of_tag}
    submission.unreached = []
    served = set(received.values())  # A chunk is served by its shots, or by a job that may yet give them.
    queued = []
    for job_id, chunk in submission.sent.items():
        is_settled = job_id in received or job_id in submission.lost
        is_vanished_twin = job_id not in shown and chunk in received.values()
        if is_settled or is_vanished_twin:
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
        elif state not in (*LOST, _EMPTY):
            served.add(chunk)
            if state != "DONE":
                status.waiting.append(f"job {job_id} is {state.lower()}")
    for job in queued:
        chunk = submission.sent[job.id]
        if chunk in served and account.cancel(job):
            submission.lost[job.id] = "it was cancelled, as another job runs the same circuits"
        else:
            status.waiting.append(f"job {job.id} is queued")
            served.add(chunk)
    if status.searched:
        perhaps_served = {submission.sent[job_id] for job_id in submission.unreached}
        status.failed = _failures(submission, served | perhaps_served)
    else:  # A twin of a job may still hold shots.
        submission.unreached = sorted({*submission.unreached, *before.unreached})
    if submission != before:
        folder.write()
    return status


def _failures(submission: Submission, served: set[int]) -> dict[int, str]:
    """Why each chunk that is not `served` will give no shots."""
    reasons = {chunk: f"part {chunk + 1} was never sent" for chunk in range(len(submission.chunks))}
    for job_id, chunk in submission.sent.items():
        reasons[chunk] = f"job {job_id}: {submission.lost.get(job_id, 'its result is empty')}"
    return {chunk: reason for chunk, reason in reasons.items() if chunk not in served}


def _advance(folder: JobFolder, account: Account, job: Job, chunk: int) -> str:
    """Keep the shots of a job that has ended, or the reason why it has none. Give its status, or `_EMPTY`."""
    state = account.status(job)
    if state in LOST:
        folder.submission.lost[job.id] = account.failure(job)
    elif state == "DONE":
        result = account.result(job, folder.design.sampling.protocol.registers)
        if not result.outcomes:
            return _EMPTY  # This is not written down, as the result may yet appear.
        folder.keep(job.id, chunk, result.outcomes, result.spans)
    return state


def _search(submission: Submission, account: Account, status: RunStatus, settled: set[str]) -> dict[str, Job]:
    """The jobs with the run's tag. A folder may name the wrong instance, so the others are searched too."""
    found: dict[str, Job] = {}
    errors: dict[str, BackendError] = {}
    instances = [submission.instance]
    with suppress(BackendError):
        instances += [each for each in account.instances() if each != submission.instance]
    for instance in instances:
        try:
            jobs = account.jobs(submission.tag, instance)
        except BackendError as error:
            errors[instance] = error
            continue
        recorded_one_may_answer = isinstance(errors.get(submission.instance), TransientError)
        if jobs and not found and not recorded_one_may_answer:
            submission.instance = instance
        found |= {job.id: job for job in jobs}
        all_accounted_for = submission.sent.keys() <= found.keys() | settled
        if found and all_accounted_for:
            break
    for instance, failure in errors.items():
        if instance == submission.instance or isinstance(failure, TransientError):  # Others may well refuse us.
            status.note(failure)
            status.searched = False
    return found
