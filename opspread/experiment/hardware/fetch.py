"""`fetch`: collecting a hardware run, from any process and as often as it takes."""

import sys
import time
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any

from opspread.base.errors import BackendError, InputError, notify
from opspread.base.limits import flag
from opspread.base.storage import JOBS_FILE, RESULT_FILE, DamagedFileError, locked, read_dataset
from opspread.base.text import PathLike, as_path
from opspread.circuits.backends.ibm import Account
from opspread.circuits.backends.ibm_calls import TransientError
from opspread.experiment.evaluation import as_reference, evaluate, shots_to_use
from opspread.experiment.hardware.costs import Placed, confirm, cost_of, terms
from opspread.experiment.hardware.job_folder import JobFolder
from opspread.experiment.hardware.job_status import RunStatus, collect
from opspread.experiment.hardware.sending import pauses, send
from opspread.experiment.run_folder import write_run
from opspread.experiment.stored_shots import StoredShots
from opspread.model.results import dataset, described
from opspread.reference.methods import ED, MPS

if TYPE_CHECKING:
    import xarray as xr

_PATIENCE = 60  # looks in a row that a waiting run spends on jobs it cannot reach, which is half an hour or more


def fetch(
    out: PathLike,
    *,
    wait: bool = False,
    resubmit: bool = False,
    yes: bool = False,
    reference: MPS | ED | bool = True,
    backend: Any = None,
    progress: bool = True,
) -> "xr.Dataset | None":
    """Download what has run and, once nothing is queued, finish the run. Else say what is left, and give None.

    wait: stay until every job has ended.
    resubmit: send again, after asking, the parts that failed or never left. Nothing else ever resubmits.
    backend: the backend object given to `submit`, if its account is not the default one. Resubmitted jobs go to it.
    """
    reference, progress = as_reference(reference), flag("progress", progress)
    wait, resubmit, yes = flag("wait", wait), flag("resubmit", resubmit), flag("yes", yes)
    path = as_path(out)
    if not (path / JOBS_FILE).is_file():
        raise InputError(f"{path} holds no hardware run: it has no {JOBS_FILE}. Name the folder given to --out.")
    with locked(path):
        folder = JobFolder.open(path)
        stored = None
        with suppress(DamagedFileError):  # The result can be made again from the shots.
            stored = described(read_dataset(path / RESULT_FILE)) if (path / RESULT_FILE).is_file() else None
        if stored is None or stored.attrs.get("missing_jobs", 1) or folder.submission.unreached:
            folder.set_aside_damaged()
            try:
                if not _download(folder, backend, wait=wait, resubmit=resubmit, yes=yes):
                    return None
            except BackendError as error:
                if stored is None or resubmit or not folder.received():
                    raise
                notify(f"{error} This is the result of the shots received so far.")
        elif reference is False or (reference is True and "p_value" in stored):
            return stored
        if stored is not None and (gone := set(stored.attrs.get("job_ids", [])) - folder.received().keys()):
            notify(
                f"The shots of {', '.join(sorted(gone))} are in the stored result, but no longer in {path / 'jobs'}. "
                f"That result is kept as it is; `opspread analyze {path}` works on its shots."
            )
            return stored
        return _finish(folder, reference, progress)


def _download(folder: JobFolder, backend: Any, *, wait: bool, resubmit: bool, yes: bool) -> bool:
    """Whether every job has ended."""
    account = _sign_in(folder, backend, attempts=_PATIENCE if wait else 1)
    status = collect(folder, account)
    if resubmit and status.failed:
        _send_again(folder, account, backend, sorted(status.failed), yes=yes)
        status = collect(folder, account)
    if status.waiting or (wait and status.transient):
        print(f"Not finished yet: {'; '.join(status.waiting or status.unreachable)}.", file=sys.stderr, flush=True)
    setbacks = 0
    for pause in pauses():
        setbacks = setbacks + 1 if status.transient else 0
        if not (wait and (status.waiting or 0 < setbacks < _PATIENCE)):
            break
        time.sleep(pause)
        status = collect(folder, account)
    if message := _losses(folder, status):
        if not status.waiting and not folder.received():
            raise BackendError(message)
        notify(message)
    return not status.waiting


def _sign_in(folder: JobFolder, backend: Any, attempts: int) -> Account:
    service = getattr(backend, "service", None)
    for pause in islice(pauses(), attempts - 1):
        with suppress(TransientError):
            return _sign_in(folder, backend, attempts=1)
        time.sleep(pause)
    try:
        return Account(service, folder.submission.instance or None)
    except TransientError:
        raise
    except BackendError:  # The recorded instance may be gone, while another one holds the jobs.
        return Account(service)


def _losses(folder: JobFolder, status: RunStatus) -> str:
    sentences = [problem.rstrip(".") + "." for problem in dict.fromkeys(status.unreachable)]
    if sentences:
        sentences.append("Fetch again later, with the account that sent the run.")
    if failed := status.failed:
        sentences.append(
            f"{len(failed)} of {len(folder.submission.chunks)} jobs gave no shots: {'; '.join(failed.values())}."
        )
        sentences.append(f"To send them again: opspread fetch {folder.path} --resubmit")
    return " ".join(sentences)


def _send_again(folder: JobFolder, account: Account, backend: Any, chunks: list[int], *, yes: bool) -> None:
    design, submission = folder.design, folder.submission
    if [choi.active for choi in design.chois] != design.active:
        raise InputError(f"This release builds other circuits than {folder.path} was sent with. Start a new run.")
    if not hasattr(backend, "service"):
        device = account.device(submission.backend, submission.instance or None)
    elif (device := account.loaded(backend)).name != submission.backend:
        raise InputError(f"This run is on {submission.backend}, so {device.name} cannot finish it. Start a new run.")
    placed = [Placed(choi, device, submission) for choi in design.chois]
    cost = cost_of([submission.chunks[chunk] for chunk in chunks], placed)
    settings = design.settings() | {"backend": device.name}
    settings |= terms(submission, chunks, placed, account.allowance(device))
    confirm(dataset(design.ensemble.times, cost, settings), yes=yes)
    send(folder, chunks, placed, account, device)


def _finish(folder: JobFolder, reference: MPS | ED | bool, progress: bool) -> "xr.Dataset":
    shots, submission, received = folder.shots(), folder.submission, folder.received()
    settings = folder.design.settings() | {
        "backend": submission.backend,
        "job_ids": list(received),
        "missing_jobs": len(submission.chunks) - len(set(received.values())),
        "twirl": int(submission.twirl),
        "decouple": int(submission.decouple),
    }
    if twins := len(received) - len(set(received.values())):
        notify(
            f"IBM ran {twins} job{'s' * (twins > 1)} more than asked for, as copies of a repeated submission. "
            "That time is spent, and its shots are used as well."
        )
    used = shots_to_use(shots, None, noisy=True)
    result = evaluate(folder.design, used, noisy=True, reference=reference, progress=progress).dataset(settings)
    write_run(folder.path, result, StoredShots(folder.design, shots, settings, noisy=True).dataset())
    return result
