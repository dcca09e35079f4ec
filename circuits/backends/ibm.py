"""The few calls to IBM's service, whose errors become `BackendError`s that never show the token."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from qiskit import QuantumCircuit

from opspread.base.arrays import Codes, Floats
from opspread.base.errors import BackendError, InputError, choose, import_extra
from opspread.circuits.bits import from_registers

_SHOTS_PER_TWIRL = 100


class Job(NamedTuple):
    id: str
    tags: list[str]
    status: str
    handle: Any


def twirls(shots: int) -> tuple[int, int]:
    """How many twirls a circuit gets, and the shots of each; together they round `shots` up a little."""
    count = -(-shots // _SHOTS_PER_TWIRL)
    return count, -(-shots // count)


class Account:
    """The user's saved account or environment, or the service of a backend object."""

    def __init__(self, service: Any = None, instance: str | None = None) -> None:
        self._runtime = import_extra("qiskit_ibm_runtime", "ibm")
        self._service = service
        if service is None:
            with self._calling("sign in to IBM Quantum"):
                try:
                    self._service = self._runtime.QiskitRuntimeService(instance=instance)
                except self._runtime.accounts.AccountNotFoundError:
                    raise InputError(
                        "No IBM Quantum account was found. Save one with QiskitRuntimeService.save_account, "
                        "or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE."
                    ) from None

    @contextmanager
    def _calling(self, purpose: str) -> Iterator[None]:
        try:
            yield
        except (InputError, BackendError):
            raise
        except Exception as error:  # the client's errors share no base class
            raise BackendError(self._redacted(f"Could not {purpose}: {error}")) from None

    def _redacted(self, text: str) -> str:
        tokens = [os.environ.get("QISKIT_IBM_TOKEN"), self._service and self._service.active_account().get("token")]
        for token in filter(None, tokens):
            text = text.replace(token, "<token>")
        return text

    def device(self, name: str) -> Any:
        with self._calling(f"look up {name}"):
            if not (found := self._service.backends(name)):
                choose("backend", name, [backend.name for backend in self._service.backends()])
            found[0].target  # noqa: B018  (downloaded on first use)
            return found[0]

    def instance(self) -> str:
        return self._service.active_instance()

    @contextmanager
    def batch(self, device: Any) -> Iterator[Any]:
        with self._calling("open a batch"):
            batch = self._runtime.Batch(device)
        try:
            yield batch
        finally:
            with suppress(Exception):  # the jobs run either way, and an open batch closes by itself
                batch.close()

    def send(
        self,
        batch: Any,
        pubs: list[tuple[QuantumCircuit, Floats]],
        shots: int,
        tags: list[str],
        *,
        twirl: bool,
        decouple: bool,
    ) -> str:
        count, each = twirls(shots)
        options = {
            "environment": {"job_tags": tags},
            # The random layers already flip the readout.
            "twirling": {"enable_gates": twirl, "num_randomizations": count, "shots_per_randomization": each},
            "dynamical_decoupling": {"enable": decouple, "sequence_type": "XpXm", "skip_reset_qubits": True},
        }
        with self._calling("submit a job"):
            return self._runtime.Sampler(mode=batch, options=options).run(pubs, shots=shots).job_id()

    def jobs(self, tag: str, known_ids: Iterable[str]) -> list[Job]:
        """The jobs with a tag, oldest first, and any known ones that the search leaves out."""
        with self._calling("list the jobs"):
            found = {job.job_id(): job for job in self._service.jobs(limit=None, job_tags=[tag], descending=False)}
            for job_id in set(known_ids).difference(found):
                with suppress(self._runtime.exceptions.RuntimeJobNotFound):
                    found[job_id] = self._service.job(job_id)
            return [Job(job_id, job.tags or [], job.status(), job) for job_id, job in found.items()]

    def cancel(self, job: Job) -> bool:
        with suppress(Exception):
            job.handle.cancel()
            return True
        return False

    def failure(self, job: Job) -> str:
        with self._calling(f"ask about job {job.id}"):
            return self._redacted(" ".join((job.handle.error_message() or job.status.lower()).split()))

    def outcomes(self, job: Job) -> list[Codes] | None:
        """For each pub its (binding, shot, site) outcomes, or None if IBM has no result for the job."""
        with self._calling(f"download job {job.id}"):
            result = job.handle.result()
            return [from_registers(pub.data) for pub in result] if result else None
