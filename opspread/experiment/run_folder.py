"""A result on disk: `result.nc`, and for a run also `shots.nc` and `histograms.png`."""

from pathlib import Path
from typing import TYPE_CHECKING

from opspread.base.errors import InputError
from opspread.base.storage import (
    JOBS_FILE,
    RESULT_FILE,
    SHOTS_FILE,
    SOLVE_FILE,
    STUDY_FILE,
    WORK_FOLDER,
    contents,
    is_present,
    locked,
    remove,
    write_dataset,
)
from opspread.base.text import PathLike, as_path

if TYPE_CHECKING:
    import xarray as xr

_FIGURES = ("histograms", "growth", "light_cone", "otoc", "copies")
_PICTURES = [f"{kind}.{suffix}" for kind in _FIGURES for suffix in ("png", "pdf", "svg")]
_REPLACEABLE = (RESULT_FILE, SHOTS_FILE, SOLVE_FILE, *_PICTURES)


def output_folder(out: PathLike, *, overwrite: bool) -> Path:
    """The folder for a result. One whose contents would be lost is refused, before any work."""
    folder = as_path(out)
    names = contents(folder)
    if JOBS_FILE in names:
        raise InputError(
            f"{folder} holds a hardware run, which is never overwritten. "
            f"Finish it with `opspread fetch {folder}`, or name a new folder."
        )
    if STUDY_FILE in names:
        raise InputError(f"{folder} holds a sweep. Name a new folder.")
    holds_a_result = any(name in names for name in _REPLACEABLE)
    if holds_a_result and not overwrite:
        raise InputError(f"{folder} already holds a result. Name a new folder, or allow --overwrite.")
    return folder


def save(folder: Path, result: "xr.Dataset", shots: "xr.Dataset | None" = None, *, overwrite: bool) -> None:
    """Store a finished result. The folder is checked again, as another process may have filled it since."""
    with locked(folder):
        write_run(output_folder(folder, overwrite=overwrite), result, shots)


def write_run(folder: Path, result: "xr.Dataset", shots: "xr.Dataset | None") -> None:
    """Write a result into a folder that the caller has locked, and remove what belonged to the one before."""
    is_measured = "shots" in result
    if is_measured and is_present(folder / SOLVE_FILE):  # A run replaces a solve.
        remove(folder / WORK_FOLDER)
        remove(folder / SOLVE_FILE)
    if shots is not None:
        write_dataset(folder / SHOTS_FILE, shots)
    write_dataset(folder / RESULT_FILE, result)
    for picture in _PICTURES:
        remove(folder / picture)
    if shots is None:
        remove(folder / SHOTS_FILE)
    if is_measured:
        _draw(result, folder / "histograms.png")


def _draw(result: "xr.Dataset", path: Path) -> None:
    from opspread.report.figures import figure_of, save_figure  # Matplotlib is slow to import.

    save_figure(figure_of(result, "histograms"), path)
