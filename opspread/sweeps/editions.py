"""Carrying on a folder that was made from an earlier edition of one of the paper's studies."""

from pathlib import Path
from typing import Any

from opspread.base.errors import InputError, notify
from opspread.base.storage import STUDY_FILE
from opspread.sweeps.study_file import as_study
from opspread.sweeps.sweep_folder import SweepFolder
from opspread.sweeps.tasks import Study
from opspread.sweeps.widening import joined
from opspread.upgrades.sweeps import EARLIER_EDITIONS, EARLIER_METHOD


def earlier_edition(study: object, out: Path) -> dict[str, Any] | None:
    """The keys with which `out` was made, if `study` names a shipped study that has changed since."""
    if not isinstance(study, str) or Path(study).is_file() or not (out / STUDY_FILE).is_file():
        return None
    keys = EARLIER_EDITIONS.get(study.strip().lower())
    if keys is None:
        return None
    earlier = as_study(keys)
    if not _was_made_from(SweepFolder.open(out), earlier) or earlier == as_study(study):
        return None
    notify(
        f"{out} was made with an earlier edition of {study}, which used {EARLIER_METHOD}. The sweep carries on "
        "with those settings. For the present ones, give it a new folder."
    )
    return keys


def _was_made_from(folder: SweepFolder, earlier: Study) -> bool:
    if not folder.early_times:
        return False
    try:
        joined(folder.study, earlier, folder.path)
    except InputError:
        return False
    return set(earlier.grid["method"]) <= set(folder.study.grid["method"])
