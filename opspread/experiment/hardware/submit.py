"""`submit`: sending a run to one of IBM's devices."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.errors import BackendError, InputError, shown
from opspread.base.limits import flag, whole
from opspread.base.storage import locked
from opspread.base.text import PathLike
from opspread.circuits.backends.ibm import Account
from opspread.circuits.backends.rehearsal import fake_device
from opspread.experiment.design import Design
from opspread.experiment.hardware.chunks import Chunk, Load, in_chunks, in_equal_runs
from opspread.experiment.hardware.costs import Cost, Placed, confirm, cost_of
from opspread.experiment.hardware.forecast import Forecast, forecast
from opspread.experiment.hardware.job_folder import JobFolder, Submission
from opspread.experiment.hardware.job_status import live_jobs
from opspread.experiment.protocol import Protocol, backend_name
from opspread.experiment.run_folder import output_folder
from opspread.model.ensemble import Models, pose_all
from opspread.model.operators import Operator
from opspread.model.results import Record, dataset
from opspread.model.times import Times

if TYPE_CHECKING:
    import xarray as xr

MAX_EXECUTIONS = 10**7  # IBM's limit for one job
_JOBS_PER_MINUTE = 5  # IBM's limit on submissions
_LONGEST_JOB = 3600.0  # seconds of QPU time
_MOST_INSTRUCTIONS = 26.8e6  # IBM's limit on the control-system instructions for one qubit in one job
_MOST_VALUES = 3e6  # bound to parameters in one job, which keeps its upload small


@dataclass(frozen=True, kw_only=True)
class Quote(Record):
    cost: Cost
    forecast: Forecast


def is_ibm(backend: Any) -> bool:
    if isinstance(backend, str):
        return backend_name(backend).startswith("ibm_")
    return any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__)


def submit(
    model: Models,
    times: Times,
    operator: "Operator | None" = None,
    *,
    backend: Any,
    out: PathLike | None = None,
    shots: int | Sequence[int] = Protocol.shots,
    dt: float = Protocol.dt,
    order: int = Protocol.order,
    layers: int = Protocol.layers,
    seed: int | None = None,
    mitigate: bool | str | None = None,
    twirl: bool = True,
    decouple: bool = True,
    executions_per_job: int = MAX_EXECUTIONS,
    yes: bool = False,
    dry_run: bool = False,
) -> "xr.Dataset":
    """Show the cost of a run on an IBM device, ask, send it, and return the cost. `fetch(out)` finishes it.

    The cost comes with a forecast of each time's error bar and Trotter error, and with `attrs["advice"]`.

    twirl, decouple: Pauli twirling of the two-qubit gates, and dynamical decoupling of idle qubits.
    yes: do not ask. dry_run: only work out the cost; that takes a fake device too.
    The other arguments are those of `run`.
    """
    protocol = Protocol(shots=shots, dt=dt, order=order, layers=layers, seed=seed, mitigate=mitigate)
    yes, dry_run = flag("yes", yes), flag("dry_run", dry_run)
    twirl, decouple = flag("twirl", twirl), flag("decouple", decouple)
    design = Design.draw(pose_all(model, times, operator), protocol)
    executions_per_job = whole("executions_per_job", executions_per_job, 1, MAX_EXECUTIONS)
    if not dry_run and not is_ibm(backend):
        raise InputError(f"{shown(backend)} is not an IBM device, so there is nothing to submit. Use `run`.")
    if not dry_run and out is None:
        raise InputError("A hardware run needs a folder, where it can be found again. Give --out (out= in Python).")
    path = None if dry_run or out is None else output_folder(out, overwrite=False)
    account, device = _connect(backend) if is_ibm(backend) else (None, _fake(backend))
    submission = Submission(
        backend=device.name,
        instance=account.instance() if account else "",
        chunks=[],
        shots_per_layer=in_equal_runs(design.shots, design.layer_count)[0],
        calibrate=protocol.mitigate is not False,
        twirl=twirl,
        decouple=decouple,
        extrapolate=protocol.extrapolate,
    )
    placed = [Placed(choi, device, submission) for choi in design.chois]
    submission.chunks = _chunks(design, submission, placed, device, executions_per_job)
    expected, advice = forecast(design, placed)
    settings = design.settings() | {"backend": device.name, "advice": "\n".join(advice)}
    quote = dataset(design.ensemble.times, Quote(cost=cost_of(submission.chunks, placed), forecast=expected), settings)
    if path and account:
        confirm(quote, yes=yes)
        with locked(path):
            folder = JobFolder(output_folder(path, overwrite=False), design, submission)
            folder.write()
            send(folder, list(range(len(submission.chunks))), placed, account, device)
    return quote


def _chunks(design: Design, submission: Submission, placed: list[Placed], device: Any, executions: int) -> list[Chunk]:
    limit, configuration = Load(executions, _LONGEST_JOB, _MOST_INSTRUCTIONS, _MOST_VALUES), device.configuration()
    loads, shots = [each.load_of_a_layer() for each in placed], submission.shots_per_layer
    if shots > configuration.max_shots or np.greater(loads, limit).any():
        raise InputError(f"{shots:,} shots for each layer do not fit in one job on {device.name}. Raise layers.")
    return in_chunks(
        loads,
        limit,
        in_equal_runs(design.shots, design.layer_count)[1],
        chains=len(design.ensemble),
        layers=design.layer_count,
        folded=submission.extrapolate,
        most_pubs=getattr(configuration, "max_experiments", 300),
    )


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


def send(folder: JobFolder, chunks: list[int], placed: list[Placed], account: Account, device: Any) -> None:
    submission = folder.submission
    sent_at: list[float] = []
    try:
        with account.batch(device) as batch:
            for chunk in chunks:
                pubs = [
                    (placed[index].circuits[half], folder.bindings(index, layers))
                    for index, layers, half in submission.chunks[chunk]
                ]
                if len(sent_at) >= _JOBS_PER_MINUTE:
                    time.sleep(max(0.0, sent_at[-_JOBS_PER_MINUTE] + 61 - time.monotonic()))
                options = {"twirl": submission.twirl, "decouple": submission.decouple}
                job_id = account.send(batch, pubs, submission.shots_per_layer, submission.tags(chunk), **options)
                submission.sent[job_id] = chunk
                sent_at.append(time.monotonic())
                folder.write()
    except BackendError as error:
        raise BackendError(f"{error} Nothing is lost: `opspread fetch {folder.path}` says what was sent.") from None
    finally:
        with suppress(BackendError):  # `fetch` looks for duplicate jobs again
            live_jobs(folder, account)
