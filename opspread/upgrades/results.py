"""The results that older formats stored."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.storage import digest, read_dataset_and_version
from opspread.model.origins import CHAIN_COUNT, LABELS, SHOTS_ID, SOURCE, mark_sources, shots_label
from opspread.model.results import label_setup
from opspread.model.seals import WAS_SEALED, seal
from opspread.model.variables import VARIABLES

if TYPE_CHECKING:
    import xarray as xr

_LABELS_SINCE = 4  # the format that brought labels, marks and seals


def read_result(path: Path, is_ours: Callable[["xr.Dataset"], bool] | None = None) -> "xr.Dataset":
    """The result in a file, in the current format. `is_ours` recognises one that a user has saved.

    Release 0.1 stored no descriptions, so each variable that lacks one gets that of the table. Up to format 3, a run
    did not label its shots, and all runs with one seed drew the same random numbers for their first time, and so on.
    No result had seals, or a label of its setup.
    """
    stored, version = read_dataset_and_version(path, is_ours)
    if version is not None and version >= _LABELS_SINCE:
        return stored
    is_old = version is not None or _seems_of_an_older_format(stored)
    for name in stored.data_vars:
        if name in VARIABLES:
            stored[name].attrs.setdefault("description", VARIABLES[name].description)
    if _is_one_unlabelled_run(stored):
        labels = _old_labels(stored.attrs.get("seed"), stored["length"].values)
        stored[SHOTS_ID] = ("time", labels, {"description": VARIABLES[SHOTS_ID].description})
        mark_sources(stored)
        if "length_ensemble_error" in stored:
            for name in stored.data_vars:
                stored.variables[name].attrs[CHAIN_COUNT] = stored.attrs.get("realizations", 2)
    if is_old and "length" in stored.data_vars:
        label_setup(stored)
        seal(stored)
    return stored


def _seems_of_an_older_format(stored: "xr.Dataset") -> bool:
    """A file that a user has saved names no format. It is taken for old if it shows no label and no mark."""
    is_marked = any(SOURCE in each.attrs or WAS_SEALED in each.attrs for each in stored.variables.values())
    is_labelled = any(name in stored.variables for name in LABELS)
    return "versions" in stored.attrs and not (is_marked or is_labelled)


def _is_one_unlabelled_run(stored: "xr.Dataset") -> bool:
    """Runs that a user has joined or averaged stay without labels, as it is not known what they share."""
    if not {"shots", "length", "length_error"} <= stored.data_vars.keys():
        return False
    is_current = SOURCE in stored["length_error"].attrs
    is_joined = stored["shots"].dims != ("time",) or ("agrees" in stored and stored["agrees"].ndim > 0)
    return not (is_current or is_joined or "realizations" in stored.data_vars)


def with_shots_labels(values: dict[str, Any], seed: int | None) -> dict[str, Any]:
    """The values that a sweep stored of one chain, with labels for any shots that lack them."""
    if "shots" not in values or SHOTS_ID in values:
        return values
    return values | {SHOTS_ID: _old_labels(seed, values["measured_length"])}


def _old_labels(seed: int | None, lengths: Any) -> list[float]:
    """Shots that name no seed are known by what they gave."""
    stream = digest(np.ravel(lengths).tolist()) if seed is None else seed
    return [shots_label(stream, index) for index in range(len(lengths))]
