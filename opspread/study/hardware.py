"""`submit` and `fetch`: the two halves of a run on IBM's devices."""

import sys
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit

from opspread.circuits.ibm import ENDED, Account, Job
from opspread.circuits.placement import place, validate
from opspread.circuits.rehearsal import fake_device
from opspread.model.errors import BackendError, InputError, shown
from opspread.model.limits import whole
from opspread.model.operators import Operator
from opspread.model.problem import Model, PathLike, pose
from opspread.model.times import Times
from opspread.reference.methods import MPS
from opspread.study.costs import confirm, cost_of, executions_per_layer, seconds_per_execution
from opspread.study.evaluation import check_reference, evaluate
from opspread.study.jobs import JobFolder, Order, in_chunks
from opspread.study.protocol import Design, Protocol, backend_name
from opspread.study.run_folder import JOBS_FILE, RESULT_FILE, shots_dataset, vacant, write_run
from opspread.study.storage import locked, read_dataset

if TYPE_CHECKING:
    import xarray as xr

MAX_EXECUTIONS = 10**7  # IBM's limits: in one job,
_JOBS_PER_MINUTE = 5  # and on submissions
_LONGEST_JOB = 3600.0  # seconds of QPU time
_LONGEST_PAUSE = 30.0  # seconds between two looks at the queue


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
    path = None if dry_run or out is None else vacant(out, overwrite=False)
    account, device = _connect(backend) if is_ibm(backend) else (None, _fake(backend))
    circuits = _placed(design, device)
    per_layer, calibrate = -(-protocol.shots // protocol.layers), protocol.mitigate is not False
    executions = executions_per_layer(per_layer, calibrate=calibrate, twirl=twirl)
    slowest = max(seconds_per_execution(circuit, device) for circuit in circuits)
    room, limits = min(executions_per_job, int(_LONGEST_JOB / slowest)), device.configuration()
    if executions > room or per_layer > limits.max_shots:
        raise InputError(f"{per_layer:,} shots for each layer do not fit in one job on {device.name}. Raise layers.")
    chunks = in_chunks(len(circuits), protocol.layers, room // executions, getattr(limits, "max_experiments", 300))
    instance = account.instance() if account else ""
    request = Order(device.name, instance, chunks, per_layer, calibrate, bool(twirl), bool(decouple))
    cost = cost_of(design, request, chunks, circuits, device)
    if path and account:
        confirm(cost, yes=yes)
        with locked(path):
            folder = JobFolder(vacant(path, overwrite=False), design, request)
            folder.write()
            _send(folder, list(range(len(chunks))), circuits, account, device)
    return cost


def _connect(backend: Any, instance: str | None = None) -> tuple[Account, Any]:
    if not isinstance(backend, str):
        return Account(backend.service), backend
    account = Account(instance=instance)
    return account, account.device(backend_name(backend))


def _fake(backend: Any) -> Any:
    if isinstance(backend, str) and backend_name(backend).startswith("fake_"):
        return fake_device(backend_name(backend))
    if not hasattr(backend, "conf_filename"):
        raise InputError(f"A dry run needs an IBM device or a fake one, such as fake_berlin, not {shown(backend)}.")
    return backend


def _placed(design: Design, device: Any) -> list[QuantumCircuit]:
    circuits = [place(choi, device.target) for choi in design.chois]
    for circuit in circuits:
        validate(circuit, device.target)
    return circuits


def _send(folder: JobFolder, chunks: list[int], circuits: list[QuantumCircuit], account: Account, device: Any) -> None:
    design, order = folder.design, folder.order
    sent_at: list[float] = []
    try:
        with account.batch(device) as batch:
            for chunk in chunks:
                pubs = []
                for index, bound in order.chunks[chunk]:
                    choi, layers = design.chois[index], design.layers[index]
                    kinds = [
                        choi.bindings(layers, calibration=kind)[bound] for kind in (False, True)[: 1 + order.calibrate]
                    ]
                    pubs.append((circuits[index], np.stack(kinds, axis=1).reshape(-1, len(choi.parameters))))
                if len(sent_at) >= _JOBS_PER_MINUTE:
                    time.sleep(max(0.0, sent_at[-_JOBS_PER_MINUTE] + 61 - time.monotonic()))
                options = {"twirl": order.twirl, "decouple": order.decouple}
                order.job_ids.append(account.send(batch, pubs, order.shots_per_layer, order.tags(chunk), **options))
                sent_at.append(time.monotonic())
                folder.write()
    except BackendError as error:
        raise BackendError(f"{error} Nothing is lost: `opspread fetch {folder.path}` says what was sent.") from None
    _cancel_twins(folder, account)


def _cancel_twins(folder: JobFolder, account: Account) -> None:
    """The client repeats a request that seemed to fail, which can make two jobs of one."""
    try:
        jobs = _jobs(folder, account)
    except BackendError:  # the run is sent, and `fetch` copes with twins
        return
    covered = {chunk for job, chunk in jobs if job.id in folder.order.job_ids and job.status not in ENDED[1:]}
    for job, chunk in jobs:
        if job.id not in folder.order.job_ids and chunk in covered and job.status in ("INITIALIZING", "QUEUED"):
            account.cancel(job)


def _jobs(folder: JobFolder, account: Account) -> list[tuple[Job, int]]:
    order = folder.order
    chunks = {order.tags(chunk)[1]: chunk for chunk in range(len(order.chunks))}
    return [(job, chunks[tag]) for job in account.jobs(order.tag, order.job_ids) for tag in job.tags if tag in chunks]


def fetch(
    out: PathLike,
    *,
    wait: bool = False,
    resubmit: bool = False,
    yes: bool = False,
    reference: MPS | bool = True,
    backend: Any = None,
    progress: bool = True,
) -> "xr.Dataset | None":
    """Download what has run and, once nothing is queued, finish the run. Else say what is left, and give None.

    wait: stay until every job has ended.
    resubmit: send again, after asking, the parts that failed or never left. Nothing else ever resubmits.
    backend: the backend object given to `submit`, if its account is not the default one.
    """
    check_reference(reference)
    path = Path(out)
    if not (path / JOBS_FILE).is_file():
        JobFolder.open(path)  # refuses
    with locked(path):
        folder = JobFolder.open(path)
        stored = read_dataset(path / RESULT_FILE) if (path / RESULT_FILE).is_file() else None
        if stored is not None and reference is True and not stored.attrs["missing_jobs"]:
            return stored
        by_object = backend is not None and not isinstance(backend, str)
        account = Account(backend.service) if by_object else Account(instance=folder.order.instance or None)
        waiting, missing = _collect(folder, account)
        if missing and resubmit:
            device = account.device(folder.order.backend)
            if [choi.active for choi in folder.design.chois] != folder.design.active:
                raise InputError(f"This release builds other circuits than {path} was sent with. Start a new run.")
            circuits, chunks = (
                _placed(folder.design, device),
                [folder.order.chunks[chunk] for chunk in missing],
            )
            confirm(cost_of(folder.design, folder.order, chunks, circuits, device), yes=yes)
            _send(folder, list(missing), circuits, account, device)
            waiting, missing = _collect(folder, account)
        if waiting:
            print(f"Not finished yet: {'; '.join(waiting)}.", file=sys.stderr, flush=True)
        pause = 0.5
        while waiting and wait:
            time.sleep(pause := min(1.5 * pause, _LONGEST_PAUSE))
            waiting, missing = _collect(folder, account)
        if missing:
            message = (
                f"{len(missing)} of {len(folder.order.chunks)} jobs gave no shots: {'; '.join(missing.values())}. "
                f"To send them again: opspread fetch {path} --resubmit"
            )
            if not waiting and not folder.received():
                raise BackendError(message)
            warnings.warn(message, stacklevel=2)
        return None if waiting else _finish(folder, len(missing), reference, progress)


def _collect(folder: JobFolder, account: Account) -> tuple[list[str], dict[int, str]]:
    """Store the shots of every finished job. Give the jobs still to run, and why any chunk has none."""
    waiting, received = [], folder.received()
    missing = {chunk: f"part {chunk + 1} was never sent" for chunk in range(len(folder.order.chunks))}
    covered = set(received.values())
    for job, chunk in _jobs(folder, account):
        if job.id in received:
            continue
        if job.status not in ENDED:
            waiting.append(f"job {job.id} is {job.status.lower()}")
        elif job.status == "DONE" and (pubs := account.outcomes(job)):
            folder.keep(job.id, chunk, pubs)
        else:
            missing[chunk] = f"job {job.id}: {'its result is empty' if job.status == 'DONE' else account.failure(job)}"
            continue
        covered.add(chunk)
    return waiting, {chunk: why for chunk, why in missing.items() if chunk not in covered}


def _finish(folder: JobFolder, missing: int, reference: MPS | bool, progress: bool) -> "xr.Dataset":
    shots, order = folder.shots(), folder.order
    settings = {"backend": order.backend, "job_ids": list(folder.received()), "missing_jobs": missing}
    settings |= {"twirl": int(order.twirl), "decouple": int(order.decouple)}
    result = evaluate(folder.design, shots, settings, noisy=True, reference=reference, progress=progress)
    write_run(folder.path, result, shots_dataset(folder.design, shots))
    return result
