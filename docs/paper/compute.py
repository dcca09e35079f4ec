"""Run the paper's studies at the sizes that paper.md reports, and reduce each part to its chains' means.

python docs/paper/compute.py RESULTS [PART ...]      where RESULTS is a folder for the sweeps, which carry on in it
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np

import opspread
from opspread.base.storage import write_dataset

MEANS = {"times": "log:1:500:8", "observables": []}
INTERACTING = {"delta": [0.2, 0.4, 1.0]}
DISORDERED = [0.5, 1.0, 2.0, 4.0, 6.0, 8.0]
BOND_64 = {"method": "mps", "mps.max_bond": 64}
WHOLE = {"method": "ed", "ed.window": 14}  # which holds every site of these chains

# Typicality solves each time from t = 0, so it gets few of them. The early ones are cheap, and the curves bend there.
FEW_TIMES = {16: [1, 2, 4, 6, 8, 10, 13, 16], 18: [1, 2, 4, 6, 9, 12, 15, 18], 20: [1, 2, 4, 6, 9, 12, 14, 16, 20]}
EVERY_TIME = {"times": "0:16:17"}

BARS = ["length_error", "length_systematic", "mass_error", "mass_systematic"]


def typicality(sites: int, *disorder: float) -> dict[str, object]:
    solver = {"method": "typicality", "typicality.error": 0.1, "observables": []}
    return solver | {"sites": [sites], "disorder": list(disorder), "times": FEW_TIMES[sites]}


def figure5_by_typicality() -> dict[str, tuple[str, int, dict[str, object]]]:
    disorders = {"clean": [0.0], "quarter": [0.25], "half": [0.5], "more": [1.0, 2.0]}
    fields = {"": [0.0], "_field": [1.0]}
    chains = {16: 8, 18: 8, 20: 4}
    times = FEW_TIMES | {20: sorted([*FEW_TIMES[20], 18])}  # At W = 2 and Δ = ½ the length swings too much for fewer.
    parts = {}
    for sites, name, suffix in itertools.product(chains, disorders, fields):
        overrides = typicality(sites, *disorders[name]) | {"transverse": fields[suffix], "times": times[sites]}
        parts[f"figure5_{sites}_{name}{suffix}"] = ("figure5", 1 if name == "clean" else chains[sites], overrides)
    return parts


# The study, its number of chains, and the keys that differ from its own. All clean chains are the same, so one will do.
PARTS = {
    "figure1": ("figure1", 48, {"mps.realizations": 16}),
    "figure2_long": ("figure2", 100, MEANS | {"sites": [20]}),
    "figure3_free": ("figure2", 100, MEANS | {"sites": [12], "delta": [0.0]}),
    "figure3": ("figure3", 100, MEANS | INTERACTING),
    "figure2_entanglement": ("figure2", 12, BOND_64),
    "figure3_entanglement": ("figure3", 24, BOND_64),
    "figure4_clean": ("figure4", 1, WHOLE | {"sites": [8, 10, 12], "disorder": [0.0]}),
    "figure4_clean_14": ("figure4", 1, WHOLE | {"sites": [14], "disorder": [0.0]}),
    "figure4_short": ("figure4", 48, WHOLE | {"sites": [8, 10], "disorder": DISORDERED}),
    "figure4_12": ("figure4", 20, WHOLE | {"sites": [12], "disorder": DISORDERED}),
    "figure4_14": ("figure4", 3, WHOLE | {"sites": [14], "disorder": [0.5]}),
    "figure4_16_clean": ("figure4", 1, typicality(16, 0.0) | EVERY_TIME),
    "figure4_16_half": ("figure4", 8, typicality(16, 0.5) | EVERY_TIME),
    "figure4_16_more": ("figure4", 8, typicality(16, 1.0, 2.0) | EVERY_TIME),
    "figure4_18_clean": ("figure4", 1, typicality(18, 0.0)),
    "figure4_18_half": ("figure4", 8, typicality(18, 0.5)),
    "figure4_18_more": ("figure4", 8, typicality(18, 1.0, 2.0)),
    "figure4_20_clean": ("figure4", 1, typicality(20, 0.0)),
    "figure4_20_half": ("figure4", 4, typicality(20, 0.5)),
    "figure4_20_more": ("figure4", 4, typicality(20, 1.0, 2.0)),
    "figure4_long": ("figure4", 8, BOND_64 | {"sites": [16, 24, 32], "disorder": [4.0, 6.0, 8.0]}),
    "weak_mps": ("figure4", 8, BOND_64 | {"sites": [16], "disorder": [0.0, 0.5, 1.0, 2.0]}),  # in no figure
    "figure5_short": ("figure5", 12, {"sites": [8, 10]}),
    "figure5_clean": ("figure5", 1, {"sites": [12], "disorder": [0.0]}),
    "figure5_12": ("figure5", 3, {"sites": [12], "disorder": [0.25, 0.5, 1.0, 2.0, 4.0]}),
    **figure5_by_typicality(),
    "figure_a1": ("figure_a1", 192, {}),
}


def compute(results: Path, part: str) -> None:
    study, chains, overrides = PARTS[part]
    result = opspread.sweep(study, results / part, realizations=chains, overrides=overrides, workers=1)
    if "renyi2" in result:
        result["entanglement"] = opspread.integrated_entanglement(result)
    names = ["length"] if study == "figure_a1" else ["entanglement", "length", "mass", "doubtful", "window_error"]
    reduced = result[[name for name in [*names, *BARS] if name in result]].astype(np.float32)
    labels = {name: result[name] for name in ("setup_id", "states_id") if name in result}  # They need all their digits.
    write_dataset(results / f"{part}.nc", reduced.assign(labels))


if __name__ == "__main__":
    warnings.simplefilter("ignore", opspread.AccuracyWarning)  # `doubtful` is kept, and summarise.py reports it.
    for name in sys.argv[2:] or PARTS:
        compute(Path(sys.argv[1]), name)
