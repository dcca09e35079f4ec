"""`fetch`: collecting a hardware run, from any process and as often as it takes."""

import sys
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from opspread.base.errors import BackendError, InputError, notify
from opspread.base.limits import flag
from opspread.base.storage import JOBS_FILE, RESULT_FILE, DamagedFileError, is_present, locked
from opspread.base.text import PathLike, as_path
from opspread.circuits.backends.ibm import Account
from opspread.circuits.backends.ibm_calls import TransientError
from opspread.experiment.backends import Backend, Device, IBMDevice, RehearsedDevice, resolve_backend
from opspread.experiment.evaluation import as_reference, evaluate, shots_to_use
from opspread.experiment.hardware.costs import Placed, confirm, cost_of, terms
from opspread.experiment.hardware.job_folder import JobFolder
from opspread.experiment.hardware.job_status import RunStatus, collect
from opspread.experiment.hardware.sending import pauses, send
from opspread.experiment.run_folder import write_run
from opspread.experiment.stored_shots import StoredShots
from opspread.model.results import dataset
from opspread.reference.methods import Method
from opspread.upgrades.results import read_result

if TYPE_CHECKING:
    import xarray as xr

_PATIENCE = 60  # A policy: a waiting run looks so often in a row for jobs out of reach, which is about half an hour.


def fetch(
    out: PathLike,
    *,
    wait: bool = False,
    resubmit: bool = False,
    yes: bool = False,
    reference: Method | bool = True,
    backend: Any = None,
    progress: bool = True,
) -> "xr.Dataset | None":
    """Download what a hardware run has measured and, once nothing is queued, analyse it and store the result.

    It is safe to call this as often as needed, from any process. A finished run is read from its folder, and needs
    no account. If some jobs failed, the result is that of the others, and a warning says so.

    Args:
        out: The folder that was given to `submit` or `run`.
        wait: Whether to stay until every job has ended.
        resubmit: Whether to send again, after asking, the parts that failed or never left. Nothing else ever resubmits.
        yes: Whether to resubmit without asking.
        reference: As for `run`.
        backend: The backend object that was given to `submit`, if its account is not the default one. Resubmitted jobs
            go to it.
        progress: Whether to show progress bars.

    Returns:
        A dataset like that of `run`, or None while jobs are still queued or running.

    Raises:
        InputError: If the folder holds no hardware run, if one of its files cannot be read, or if there is no account.
        BackendError: If IBM cannot be reached, or if every job has ended without any shots.

    Examples:
        Only the folder of a hardware run can be fetched.

        >>> import opspread
        >>> opspread.fetch("mine")
        Traceback (most recent call last):
            ...
        opspread.base.errors.InputError: mine holds no hardware run: it has no run.json. Name the folder given to --out.

        With an account, `submit` makes that folder.

        >>> chain = opspread.XXZ.random(4, 2, seed=1)
        >>> quote = opspread.submit(chain, [1, 2], backend="ibm_kingston", dt=0.5, out="mine")  # doctest: +SKIP
        >>> result = opspread.fetch("mine", wait=True)  # doctest: +SKIP
    """
    return fetch_run(
        out,
        None if backend is None else resolve_backend(backend),
        reference=as_reference(reference),
        progress=flag("progress", progress),
        wait=flag("wait", wait),
        resubmit=flag("resubmit", resubmit),
        yes=flag("yes", yes),
    )


def fetch_run(
    out: PathLike,
    backend: Backend | None,
    *,
    reference: Method | bool,
    progress: bool,
    wait: bool,
    resubmit: bool = False,
    yes: bool = False,
) -> "xr.Dataset | None":
    """As `fetch`, with arguments that have been checked."""
    if isinstance(backend, RehearsedDevice):
        raise InputError("A rehearsal has no jobs to fetch or to resubmit. Give the real device, or no backend.")
    path = as_path(out)
    if not is_present(path / JOBS_FILE):
        raise InputError(f"{path} holds no hardware run: it has no {JOBS_FILE}. Name the folder given to --out.")
    handle = backend.handle if isinstance(backend, IBMDevice) else None
    with locked(path):
        folder = JobFolder.open(path)
        stored = _stored_result(path)
        if stored is not None and _is_complete(stored, folder):
            needs_a_new_reference = isinstance(reference, Method) or (reference and "p_value" not in stored)
            if not needs_a_new_reference:
                return stored
        else:
            folder.set_aside_damaged()
            try:
                if not _download(folder, handle, wait=wait, resubmit=resubmit, yes=yes):
                    return None
            except BackendError as error:
                if stored is None or resubmit or not folder.received():
                    raise
                notify(f"{error} This is the result of the shots received so far.")
        used_before = set() if stored is None else set(stored.attrs.get("job_ids", []))
        gone = used_before - folder.received().keys()
        if gone:
            notify(
                f"The shots of {', '.join(sorted(gone))} are in the stored result, but no longer in {path / 'jobs'}. "
                f"That result is kept as it is; `opspread analyze {path}` works on its shots."
            )
            return stored
        return _finish(folder, reference, progress=progress)


def _stored_result(path: Path) -> "xr.Dataset | None":
    """The result in the folder. A damaged one counts as none, since it can be made again from the shots."""
    if is_present(path / RESULT_FILE):
        with suppress(DamagedFileError):
            return read_result(path / RESULT_FILE)
    return None


def _is_complete(result: "xr.Dataset", folder: JobFolder) -> bool:
    """Whether IBM can have nothing to add to a result."""
    return result.attrs.get("missing_jobs") == 0 and not folder.submission.unreached


def _download(folder: JobFolder, handle: Any, *, wait: bool, resubmit: bool, yes: bool) -> bool:
    """Store the shots that IBM has, and say whether every job has ended. `handle` is the user's backend, or None."""
    service = None if handle is None else handle.service
    account = _sign_in_patiently(folder, service) if wait else _sign_in(folder, service)
    status = collect(folder, account)
    if resubmit and status.failed:
        _send_again(folder, account, handle, sorted(status.failed), yes=yes)
        status = collect(folder, account)
    if status.waiting or (wait and status.transient):
        print(f"Not finished yet: {'; '.join(status.waiting or status.unreachable)}.", file=sys.stderr, flush=True)
    if wait:
        status = _wait(folder, account, status)
    losses = _describe_losses(folder, status)
    if losses and not status.waiting and not folder.received():
        raise BackendError(losses)
    if losses:
        notify(losses)
    return not status.waiting


def _wait(folder: JobFolder, account: Account, status: RunStatus) -> RunStatus:
    """Keep collecting while a job waits, or while one that is out of reach may yet be reached."""
    setbacks = 0  # in a row
    for pause in pauses():
        setbacks = setbacks + 1 if status.transient else 0
        may_recover = 0 < setbacks < _PATIENCE
        if not status.waiting and not may_recover:
            break
        time.sleep(pause)
        status = collect(folder, account)
    return status


def _sign_in(folder: JobFolder, service: Any) -> Account:
    try:
        return Account(service, folder.submission.instance or None)
    except TransientError:
        raise
    except BackendError:  # The recorded instance may be gone, while another one holds the jobs.
        return Account(service)


def _sign_in_patiently(folder: JobFolder, service: Any) -> Account:
    for pause in islice(pauses(), _PATIENCE - 1):
        with suppress(TransientError):
            return _sign_in(folder, service)
        time.sleep(pause)
    return _sign_in(folder, service)


def _describe_losses(folder: JobFolder, status: RunStatus) -> str:
    sentences = [problem.rstrip(".") + "." for problem in dict.fromkeys(status.unreachable)]
    if sentences:
        sentences.append("Fetch again later, with the account that sent the run.")
    if status.failed:
        reasons = "; ".join(status.failed.values())
        sentences.append(f"{len(status.failed)} of {len(folder.submission.chunks)} jobs gave no shots: {reasons}.")
        sentences.append(f"To send them again: opspread fetch {folder.path} --resubmit")
    return " ".join(sentences)


def _send_again(folder: JobFolder, account: Account, handle: Any, chunks: list[int], *, yes: bool) -> None:
    design, submission = folder.design, folder.submission
    if [template.active for template in design.templates] != design.active:
        raise InputError(f"This release builds other circuits than {folder.path} was sent with. Start a new run.")
    if handle is None:
        backend = account.device(submission.backend, submission.instance or None)
    else:
        backend = account.loaded(handle)
    if backend.name != submission.backend:
        raise InputError(f"This run is on {submission.backend}, so {backend.name} cannot finish it. Start a new run.")
    placed = [Placed(template, Device(backend, account), submission, design.packing) for template in design.templates]
    cost = cost_of(submission, chunks, placed)
    settings = design.settings() | {"backend": backend.name}
    settings |= terms(submission, chunks, placed, account.allowance(backend))
    confirm(dataset(design.ensemble.times, cost, settings), yes=yes)
    send(folder, chunks, placed, account, backend)


def _finish(folder: JobFolder, reference: Method | bool, *, progress: bool) -> "xr.Dataset":
    """Analyse the shots in the folder, and store the result."""
    design, submission = folder.design, folder.submission
    shots = folder.shots()
    received = folder.received()
    chunks_received = len(set(received.values()))
    settings = design.settings() | {
        "backend": submission.backend,
        "job_ids": list(received),
        "missing_jobs": len(submission.chunks) - chunks_received,
        "twirl": int(submission.twirl),
        "decouple": int(submission.decouple),
    }
    twins = len(received) - chunks_received
    if twins:
        notify(
            f"IBM ran {twins} {'job' if twins == 1 else 'jobs'} more than asked for, as copies of a repeated "
            "submission. That time is spent, and its shots are used as well."
        )
    used = shots_to_use(shots, None, noisy=True)
    result = evaluate(design, used, noisy=True, reference=reference, progress=progress).dataset(settings)
    write_run(folder.path, result, StoredShots(design, shots, settings, noisy=True).dataset())
    return result
