"""The paper's studies as they were shipped with formats 1 and 2, for the folders that were made from them."""

from pathlib import Path
from typing import Any

from opspread.base.errors import InputError, notify
from opspread.base.storage import STUDY_FILE
from opspread.sweeps.study_file import as_study
from opspread.sweeps.sweep_folder import SweepFolder
from opspread.sweeps.widening import joined

_SHARED = {"method": "mps", "realizations": 200, "seed": 1, "mps": {"max_bond": 64}}
_GROWTH = _SHARED | {"disorder": 6.5, "times": "log:0.1:500:23", "observables": ["renyi2"]}
_AVERAGES = _SHARED | {"until": "sites"}
_EARLIER: dict[str, dict[str, Any]] = {
    "figure1": _SHARED
    | {"sites": 12, "disorder": [5.5, 6.5, 7.5], "times": "log:0.1:1e5:37", "method": ["ed", "mps"]}
    | {"ed": {"realizations": 48}, "mps": {"max_bond": 64, "until": 500}},
    "figure2": _GROWTH | {"sites": [12, 20], "delta": [0, 1]},
    "figure3": _GROWTH | {"sites": 12, "delta": [0, 0.2, 0.4, 1]},
    "figure4": _AVERAGES | {"sites": [8, 12, 16, 24, 32], "disorder": [0, 0.5, 1, 2, 4, 6, 8], "times": "0:32:33"},
    "figure5": _AVERAGES
    | {"sites": [8, 12], "disorder": [0, 0.25, 0.5, 1, 2, 4], "delta": 0.5, "transverse": [0, 1], "times": "0:12:13"},
}


def earlier_edition(study: object, out: Path) -> dict[str, Any] | None:
    """The keys with which `out` was made, if `study` names a shipped study that has changed since."""
    if not isinstance(study, str) or Path(study).is_file() or not (out / STUDY_FILE).is_file():
        return None
    if (keys := _EARLIER.get(study.strip().lower())) is None:
        return None
    folder, earlier = SweepFolder.open(out), as_study(keys)
    if not folder.early_times or earlier == as_study(study):
        return None
    try:
        joined(folder.study, earlier, out)
    except InputError:
        return None
    if not set(earlier.grid["method"]) <= set(folder.study.grid["method"]):
        return None
    notify(
        f"{out} was made with an earlier edition of {study}, which used the MPS at max_bond = 64. The sweep carries on "
        "with those settings. For the present ones, give it a new folder."
    )
    return keys
