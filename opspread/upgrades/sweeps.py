"""Sweeps of formats 1 and 2, brought to the current format.

A folder that is carried on gets a current `study.json`, but its old task files stay as they are. So that file keeps
the `early_times`: the times that the study had while its format was 1 or 2.
"""

from typing import Any

from opspread.model.variables import ON_REQUEST

_ALL_OBSERVABLES_OF_FORMAT_2 = ["autocorrelation", "density", "entropy", "magic", "p_width", "renyi2"]

_SHARED = {"method": "mps", "realizations": 200, "seed": 1, "mps": {"max_bond": 64}}
_GROWTH = _SHARED | {"disorder": 6.5, "times": "log:0.1:500:23", "observables": ["renyi2"]}
_AVERAGES = _SHARED | {"until": "sites"}

EARLIER_EDITIONS: dict[str, dict[str, Any]] = {
    "figure1": _SHARED
    | {"sites": 12, "disorder": [5.5, 6.5, 7.5], "times": "log:0.1:1e5:37", "method": ["ed", "mps"]}
    | {"ed": {"realizations": 48}, "mps": {"max_bond": 64, "until": 500}},
    "figure2": _GROWTH | {"sites": [12, 20], "delta": [0, 1]},
    "figure3": _GROWTH | {"sites": 12, "delta": [0, 0.2, 0.4, 1]},
    "figure4": _AVERAGES | {"sites": [8, 12, 16, 24, 32], "disorder": [0, 0.5, 1, 2, 4, 6, 8], "times": "0:32:33"},
    "figure5": _AVERAGES
    | {"sites": [8, 12], "disorder": [0, 0.25, 0.5, 1, 2, 4], "delta": 0.5, "transverse": [0, 1], "times": "0:12:13"},
}
"""The paper's studies as they were shipped with formats 1 and 2."""
EARLIER_METHOD = "the MPS at max_bond = 64"


def upgrade_study(stored: dict[str, Any]) -> dict[str, Any]:
    """What `study.json` holds. Formats 1 and 2 have no `early_times`, and no settings for diagonalisation."""
    if "early_times" in stored:
        return stored
    physics = dict(stored["study"]["physics"])
    physics.setdefault("ed", {})
    return stored | {"early_times": physics["times"], "study": stored["study"] | {"physics": physics}}


def upgrade_task(stored: dict[str, Any], early_times: list[float]) -> dict[str, Any]:
    """What a task's file holds. Formats 1 and 2 have one part without its times, which are the earliest there were."""
    if "values" not in stored:
        return stored
    count = len(stored["values"]["length"])
    last = sorted(early_times)[count - 1]
    part = {
        "times": [time for time in early_times if time <= last],
        "values": stored["values"],
        "settings": stored["settings"],
        "versions": stored["versions"],
    }
    return {"parts": [part]}


def both_mean_all(stored: list[str], asked: list[str]) -> bool:
    """Whether two sorted lists of observables differ only because "all" has grown since format 2."""
    return stored == _ALL_OBSERVABLES_OF_FORMAT_2 and asked == sorted(ON_REQUEST)
