"""`submit`: sending a run to one of IBM's devices."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from qiskit import QuantumCircuit

from opspread.base.errors import BackendError, InputError, shown
from opspread.base.limits import whole
from opspread.base.storage import locked
from opspread.base.text import PathLike
from opspread.circuits.backends.ibm import Account
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.layout.placement import place, validate
from opspread.experiment.hardware.costs import confirm, cost_of, executions_per_layer, seconds_per_execution
from opspread.experiment.hardware.job_folder import JobFolder, Submission, in_chunks
from opspread.experiment.hardware.job_status import live_jobs
from opspread.experiment.protocol import Design, Protocol, backend_name
from opspread.experiment.run_folder import output_folder
from opspread.model.operators import Operator
from opspread.model.problem import Model, pose
from opspread.model.times import Times

if TYPE_CHECKING:
    import xarray as xr

MAX_EXECUTIONS = 10**7  # IBM's limit for one job
_JOBS_PER_MINUTE = 5  # IBM's limit on submissions
_LONGEST_JOB = 3600.0  # seconds of QPU time


def is_ibm(backend: Any) -> bool:
    if isinstance(backend, str):
        return backend_name(backend).startswith("ibm_")
    return any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__)


def submit(
    model: Model,
    times: Times,
    operator: "Operator | None" = None,
    *,
    backend: Any,
    out: PathLike | None = None,
    shots: int = Protocol.shots,
    dt: float = Protocol.dt,
    order: int = Protocol.order,
    layers: int = Protocol.layers,
    seed: int | None = None,
    mitigate: bool | None = None,
    twirl: bool = True,
    decouple: bool = True,
    executions_per_job: int = MAX_EXECUTIONS,
    yes: bool = False,
    dry_run: bool = False,
) -> "xr.Dataset":
    """Show the cost of a run on an IBM device, ask, send it, and return the cost. `fetch(out)` finishes it.

    twirl, decouple: Pauli twirling of the two-qubit gates, and dynamical decoupling of idle qubits.
    yes: do not ask. dry_run: only work out the cost; that takes a fake device too.
    The other arguments are those of `run`.
    """
    protocol = Protocol(shots=shots, dt=dt, order=order, layers=layers, seed=seed, mitigate=mitigate)
    design = Design.draw(pose(model, times, operator), protocol)
    executions_per_job = whole("executions_per_job", executions_per_job, 1, MAX_EXECUTIONS)
    if not dry_run and not is_ibm(backend):
        raise InputError(f"{shown(backend)} is not an IBM device, so there is nothing to submit. Use `run`.")
    if not dry_run and out is None:
        raise InputError("A hardware run needs a folder, where it can be found again. Give --out (out= in Python).")
    path = None if dry_run or out is None else output_folder(out, overwrite=False)
    account, device = _connect(backend) if is_ibm(backend) else (None, _fake(backend))
    circuits = placed_circuits(design, device)
    per_layer, calibrate = -(-protocol.shots // protocol.layers), protocol.mitigate is not False
    executions = executions_per_layer(per_layer, calibrate=calibrate, twirl=twirl)
    slowest = max(seconds_per_execution(circuit, device) for circuit in circuits)
    room, limits = min(executions_per_job, int(_LONGEST_JOB / slowest)), device.configuration()
    if executions > room or per_layer > limits.max_shots:
        raise InputError(f"{per_layer:,} shots for each layer do not fit in one job on {device.name}. Raise layers.")
    chunks = in_chunks(len(circuits), protocol.layers, room // executions, getattr(limits, "max_experiments", 300))
    instance = account.instance() if account else ""
    request = Submission(device.name, instance, chunks, per_layer, calibrate, bool(twirl), bool(decouple))
    cost = cost_of(design, request, chunks, circuits, device)
    if path and account:
        confirm(cost, yes=yes)
        with locked(path):
            folder = JobFolder(output_folder(path, overwrite=False), design, request)
            folder.write()
            send(folder, list(range(len(chunks))), circuits, account, device)
    return cost


def _connect(backend: Any) -> tuple[Account, Any]:
    if not isinstance(backend, str):
        return Account(backend.service), backend
    account = Account()
    return account, account.device(backend_name(backend))


def _fake(backend: Any) -> Any:
    if isinstance(backend, str) and backend_name(backend).startswith("fake_"):
        return fake_device(backend_name(backend))
    if not hasattr(backend, "conf_filename"):
        raise InputError(f"A dry run needs an IBM device or a fake one, such as fake_berlin, not {shown(backend)}.")
    return backend


def placed_circuits(design: Design, device: Any) -> list[QuantumCircuit]:
    circuits = [place(choi, device.target) for choi in design.chois]
    for circuit in circuits:
        validate(circuit, device.target)
    return circuits


def send(folder: JobFolder, chunks: list[int], circuits: list[QuantumCircuit], account: Account, device: Any) -> None:
    submission = folder.submission
    sent_at: list[float] = []
    try:
        with account.batch(device) as batch:
            for chunk in chunks:
                pubs = [(circuits[index], folder.bindings(index, layers)) for index, layers in submission.chunks[chunk]]
                if len(sent_at) >= _JOBS_PER_MINUTE:
                    time.sleep(max(0.0, sent_at[-_JOBS_PER_MINUTE] + 61 - time.monotonic()))
                options = {"twirl": submission.twirl, "decouple": submission.decouple}
                submission.sent[
                    account.send(batch, pubs, submission.shots_per_layer, submission.tags(chunk), **options)
                ] = chunk
                sent_at.append(time.monotonic())
                folder.write()
    except BackendError as error:
        raise BackendError(f"{error} Nothing is lost: `opspread fetch {folder.path}` says what was sent.") from None
    finally:
        with suppress(BackendError):  # `fetch` looks for duplicate jobs again
            live_jobs(folder, account)
