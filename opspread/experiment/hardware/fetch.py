"""`fetch`: collecting a hardware run, from any process and as often as it takes."""

import sys
import time
import warnings
from typing import TYPE_CHECKING, Any

from opspread.base.errors import BackendError, InputError
from opspread.base.limits import flag
from opspread.base.storage import JOBS_FILE, RESULT_FILE, locked, read_dataset
from opspread.base.text import PathLike, as_path
from opspread.circuits.backends.ibm import Account
from opspread.experiment.evaluation import as_reference, evaluate, shots_to_use
from opspread.experiment.hardware.costs import Placed, confirm, cost_of
from opspread.experiment.hardware.job_folder import JobFolder
from opspread.experiment.hardware.job_status import RunStatus, collect
from opspread.experiment.hardware.submit import send
from opspread.experiment.run_folder import write_run
from opspread.experiment.stored_shots import StoredShots
from opspread.model.results import dataset, described
from opspread.reference.methods import MPS

if TYPE_CHECKING:
    import xarray as xr

_LONGEST_PAUSE = 30.0  # seconds between two looks at the queue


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
    reference, progress = as_reference(reference), flag("progress", progress)
    wait, resubmit, yes = flag("wait", wait), flag("resubmit", resubmit), flag("yes", yes)
    path = as_path(out)
    if not (path / JOBS_FILE).is_file():
        raise InputError(f"{path} holds no hardware run: it has no {JOBS_FILE}. Name the folder given to --out.")
    with locked(path):
        folder = JobFolder.open(path)
        stored = described(read_dataset(path / RESULT_FILE)) if (path / RESULT_FILE).is_file() else None
        if stored is None or stored.attrs["missing_jobs"]:
            try:
                if not _download(folder, backend, wait=wait, resubmit=resubmit, yes=yes):
                    return None
            except BackendError as error:
                if stored is None or resubmit:
                    raise
                warnings.warn(f"{error} This is the result of the shots received so far.", stacklevel=2)
        elif reference is False or (reference is True and "p_value" in stored):
            return stored
        return _finish(folder, reference, progress)


def _download(folder: JobFolder, backend: Any, *, wait: bool, resubmit: bool, yes: bool) -> bool:
    """Whether every job has ended."""
    service = getattr(backend, "service", None)
    account = Account(service, instance=folder.submission.instance or None)
    status = collect(folder, account)
    if resubmit and status.failed:
        _send_again(folder, account, sorted(status.failed), yes=yes)
        status = collect(folder, account)
    if status.waiting:
        print(f"Not finished yet: {'; '.join(status.waiting)}.", file=sys.stderr, flush=True)
    pause = 0.5
    while status.waiting and wait:
        time.sleep(pause := min(1.5 * pause, _LONGEST_PAUSE))
        status = collect(folder, account)
    if message := _losses(folder, status):
        if not status.waiting and not folder.received():
            raise BackendError(message)
        warnings.warn(message, stacklevel=3)
    return not status.waiting


def _losses(folder: JobFolder, status: RunStatus) -> str:
    sentences = [f"{problem} Fetch again later, with the account that sent it." for problem in status.unreachable]
    if failed := status.failed:
        sentences.append(
            f"{len(failed)} of {len(folder.submission.chunks)} jobs gave no shots: {'; '.join(failed.values())}."
        )
        sentences.append(f"To send them again: opspread fetch {folder.path} --resubmit")
    return " ".join(sentences)


def _send_again(folder: JobFolder, account: Account, chunks: list[int], *, yes: bool) -> None:
    design, submission = folder.design, folder.submission
    if [choi.active for choi in design.chois] != design.active:
        raise InputError(f"This release builds other circuits than {folder.path} was sent with. Start a new run.")
    device = account.device(submission.backend)
    placed = [Placed(choi, device, submission) for choi in design.chois]
    cost = cost_of([submission.chunks[chunk] for chunk in chunks], placed)
    confirm(dataset(design.ensemble.times, cost, design.settings() | {"backend": device.name}), yes=yes)
    send(folder, chunks, placed, account, device)


def _finish(folder: JobFolder, reference: MPS | bool, progress: bool) -> "xr.Dataset":
    shots, submission, received = folder.shots(), folder.submission, folder.received()
    settings = folder.design.settings() | {
        "backend": submission.backend,
        "job_ids": list(received),
        "missing_jobs": len(submission.chunks) - len(set(received.values())),
        "twirl": int(submission.twirl),
        "decouple": int(submission.decouple),
    }
    used = shots_to_use(shots, None, noisy=True)
    result = evaluate(folder.design, used, noisy=True, reference=reference, progress=progress).dataset(settings)
    write_run(folder.path, result, StoredShots(folder.design, shots, settings, noisy=True).dataset())
    return result
