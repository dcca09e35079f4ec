"""The few calls to IBM's service. Each names its instance, as the client's own is whichever was used last."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from qiskit import QuantumCircuit

from opspread.base.arrays import Codes, Floats
from opspread.base.errors import BackendError, InputError, choose, import_extra
from opspread.base.forks import safe_after_fork
from opspread.circuits.backends.ibm_calls import Caller
from opspread.circuits.backends.ibm_program import Programs
from opspread.circuits.bits import from_registers

OUT_OF_TIME = "it reached its limit of QPU time"
LOST = ("ERROR", "CANCELLED")  # Any other status but DONE, known or not, means that the job may still run.
NOT_STARTED = ("INITIALIZING", "QUEUED")
_SHOTS_PER_TWIRL = 100  # a policy: more twirls average better, and take longer to load
_SHORTEST_BATCH = 600.0  # seconds that a batch lives on the open plan
_RAN_TOO_LONG = 1305  # IBM's error code


class Job(NamedTuple):
    id: str
    tags: list[str]
    handle: Any


class Request(NamedTuple):
    """All that makes one job."""

    pubs: list[tuple[QuantumCircuit, Floats]]
    shots: int
    tags: list[str]  # The last is shared only with other jobs for the same circuits.
    most_seconds: int  # of QPU time, after which IBM stops the job
    twirl: bool
    decouple: bool


class Span(NamedTuple):
    """A stretch of time in which IBM ran some circuits of one pub."""

    pub: int
    circuits: int  # Each binding counts once for each of its twirls.
    start: datetime
    stop: datetime


class JobResult(NamedTuple):
    outcomes: list[Codes]  # (binding, shot, site) for each pub; none if IBM has no result for the job
    spans: Sequence[Span] = ()


class Allowance(NamedTuple):
    """Who pays, and what they have left; None where IBM names no limit in seconds or cannot be asked."""

    instance: str
    plan: str
    seconds_left: float | None


def twirls(shots: int) -> tuple[int, int]:
    """How many twirls a circuit gets, and the shots of each; together they round `shots` up a little."""
    count = math.ceil(shots / _SHOTS_PER_TWIRL)
    return count, math.ceil(shots / count)


def instance_of(device: Any) -> str:
    """The instance that runs, and pays for, the jobs sent to this backend object."""
    return device._instance


class Account:
    """The user's saved account or environment, or the service of a backend object.

    With `spending`, signing in fails unless every instance answers, as the client chooses among those that do.
    """

    def __init__(self, service: Any = None, instance: str | None = None, *, spending: bool = False) -> None:
        self._runtime = import_extra("qiskit_ibm_runtime", "ibm")
        self._service, self._call, self._programs = service, Caller(self._tokens), Programs()
        if service is None:
            self._service = self._call("sign in to IBM Quantum", lambda: self._sign_in(instance), strict=spending)

    def _sign_in(self, instance: str | None) -> Any:
        try:
            return self._runtime.QiskitRuntimeService(instance=instance)
        except self._runtime.accounts.AccountNotFoundError:
            raise InputError(
                "No IBM Quantum account was found. Save one with QiskitRuntimeService.save_account, "
                "or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE."
            ) from None

    def _tokens(self) -> list[str | None]:
        accounts = []
        with suppress(Exception):  # A damaged file of accounts must not hide the error that is being reported.
            saved = self._runtime.QiskitRuntimeService.saved_accounts
            accounts = [self._service.active_account()] if self._service else list(saved().values())
        return [os.environ.get("QISKIT_IBM_TOKEN"), *(account.get("token") for account in accounts)]

    def instances(self) -> list[str]:
        return [each["crn"] for each in self._call("list the instances", self._service.instances)]

    def device(self, name: str, instance: str | None = None) -> Any:
        def look_up() -> Any:
            found = self._service.backends(name, instance=instance)
            if not found:
                choose("backend", name, [backend.name for backend in self._service.backends(instance=instance)])
            return found[0]

        return self.loaded(self._call(f"look up {name}", look_up, strict=True))

    def loaded(self, device: Any) -> Any:
        """The device with its calibration, which the client downloads on first use."""
        if getattr(device, "is_mock", False):
            raise InputError(f'{device.name} gives random bits. Name the real device, with dry_run="server" to try it.')
        self._call(f"download the calibration of {device.name}", lambda: device.target)
        return device

    def has_mock(self, device: Any) -> bool:
        """Whether the instance has the twin of the device that IBM's own dry run needs."""
        name = "mock_" + device.name.partition("_")[2]
        where = {"instance": instance_of(device), "include_mocks": True}
        return bool(self._call(f"look up {name}", lambda: self._service.backends(name, **where), strict=True))

    def allowance(self, device: Any) -> Allowance:
        instance = instance_of(device)
        described: dict[str, str] = {}
        usage: dict[str, Any] = {}
        with suppress(BackendError):
            listed = self._call("list the instances", self._service.instances)
            described = next((each for each in listed if each["crn"] == instance), {})
        with suppress(BackendError):
            self.jobs("opspread", instance)  # This makes it the active instance, the only one that `usage` asks about.
            usage = self._call("ask how much time is left", self._service.usage)
        left = 0 if usage.get("usage_limit_reached") else usage.get("usage_remaining_seconds")
        return Allowance(described.get("name") or instance, described.get("plan") or "unknown", left)

    def open_batch(self, device: Any) -> tuple[Any, float]:
        """A batch, and its lifetime in seconds. Jobs that have not started by the end of it fail."""
        batch = self._call("open a batch", lambda: self._runtime.Batch(device))
        details = None
        with suppress(BackendError):
            details = self._call("ask about the batch", batch.details)
        return batch, (details or {}).get("max_time") or _SHORTEST_BATCH

    def has_closed(self, batch: Any) -> bool:
        with suppress(BackendError):
            return (self._call("ask about the batch", batch.details) or {}).get("accepting_jobs") is False
        return False

    def close(self, batch: Any) -> None:
        with suppress(BackendError):  # The jobs run either way, and an open batch closes by itself.
            self._call("close the batch", batch.close)

    def send(self, device: Any, batch: Any, request: Request, earlier: set[str]) -> str:
        """The id of the new job. `earlier` holds those of the jobs that were sent before.

        A submission that seems to have failed may have made a job, so it is only repeated once IBM shows none.
        """
        attempts = 0

        def made() -> str | None:
            found = self._tagged(request.tags[-1], instance_of(device))
            return next((job.id for job in found if job.id not in earlier), None)

        def attempt() -> str:
            nonlocal attempts
            attempts += 1
            job_id = made() if attempts > 1 else None
            return job_id or self._run(batch, request, dry_run=False).job_id()

        try:
            return self._call("submit a job", attempt)
        except BackendError:
            with suppress(BackendError):
                job_id = self._call("list the jobs", made)
                if job_id:
                    return job_id
            raise

    def dry_run(self, device: Any, request: Request) -> Job:
        """A job that IBM checks and prices, but does not run."""
        return _job(self._call("submit a dry run", lambda: self._run(device, request, dry_run=True), strict=True))

    @safe_after_fork()
    def _run(self, mode: Any, request: Request, *, dry_run: bool) -> Any:
        count, each = twirls(request.shots)
        options = {
            "max_execution_time": request.most_seconds,
            "environment": {"job_tags": request.tags},
            # The random layers already flip the readout.
            "twirling": {"enable_gates": request.twirl, "num_randomizations": count, "shots_per_randomization": each},
            "dynamical_decoupling": {"enable": request.decouple, "sequence_type": "XpXm", "skip_reset_qubits": True},
        }
        sampler = self._runtime.Sampler(mode=mode, options=options)
        ready = self._programs.of(sampler, request.pubs, request.shots) if request.twirl else None
        if ready:
            program, settings = ready
            return self._runtime.Executor(mode=mode, options=settings).run(program, dry_run=dry_run)
        return sampler.run(request.pubs, shots=request.shots, dry_run=dry_run)

    def jobs(self, tag: str, instance: str) -> list[Job]:
        """The jobs with a tag, oldest first."""
        return self._call("list the jobs", lambda: self._tagged(tag, instance))

    def _tagged(self, tag: str, instance: str) -> list[Job]:
        return list(map(_job, self._service.jobs(limit=None, job_tags=[tag], descending=False, instance=instance)))

    def job(self, job_id: str) -> Job:
        """A job of any instance that `jobs` has been asked about."""

        def look_up() -> Job:
            with suppress(self._runtime.exceptions.RuntimeJobNotFound):
                return _job(self._service.job(job_id))
            raise BackendError(f"Job {job_id} was sent, but IBM does not show it.")

        return self._call(f"look up job {job_id}", look_up)

    def status(self, job: Job) -> str:
        def ask() -> str:
            try:
                return job.handle.status()
            except Exception:  # The client also downloads the results of a failed job, which may have none.
                if getattr(job.handle, "_status", None) == "ERROR":
                    return "ERROR"
                raise

        return self._call(f"ask about job {job.id}", ask)

    def failure(self, job: Job) -> str:
        """Why a job whose `status` was one of `LOST` gave no shots."""
        if getattr(job.handle, "_reason_code", None) == _RAN_TOO_LONG:
            return OUT_OF_TIME
        reason = getattr(job.handle, "_reason", None) or job.handle.error_message()
        return self._call.redacted(reason or ("it was cancelled" if job.handle.cancelled() else "it failed"))

    def cancel(self, job: Job) -> bool:
        with suppress(BackendError):
            self._call(f"cancel job {job.id}", job.handle.cancel)
            return True
        return False

    def seconds_charged(self, job: Job) -> float | None:
        with suppress(BackendError):
            return self._call(f"ask what job {job.id} costs", job.handle.usage) or None
        return None

    def result(self, job: Job, registers: Sequence[str]) -> JobResult:
        def download() -> JobResult:
            result = job.handle.result()
            if not result:
                return JobResult([])
            return JobResult([from_registers(pub.data, registers) for pub in result], _spans(result))

        return self._call(f"download job {job.id}", download)


def _spans(result: Any) -> list[Span]:
    """When each part of a job ran, as far as its result says."""
    timing = getattr(result.metadata.get("executor"), "chunk_timing", ())
    return [Span(part.idx_item, part.size, chunk.start, chunk.stop) for chunk in timing for part in chunk.parts]


def _job(handle: Any) -> Job:
    return Job(handle.job_id(), handle.tags or [], handle)
