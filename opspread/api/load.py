"""`load`: whatever a folder holds, as one dataset."""

from typing import TYPE_CHECKING

from opspread.api.solve_folder import so_far
from opspread.base.errors import InputError
from opspread.base.storage import JOBS_FILE, RESULT_FILE, SOLVE_FILE, STUDY_FILE, read_dataset
from opspread.base.text import PathLike, as_path
from opspread.sweeps.sweep_folder import SweepFolder
from opspread.upgrades.results import upgrade_result

if TYPE_CHECKING:
    import xarray as xr


def load(path: PathLike) -> "xr.Dataset":
    """Open the stored result of a run, or a solve or a sweep as far as it has come.

    Folders and files that earlier releases wrote open too.

    Args:
        path: The folder that was given as `out`, or a result's NetCDF file.

    Returns:
        The result, with its settings as attributes. In an unfinished sweep, what is still missing is NaN.

    Raises:
        InputError: If the path holds no result, if a hardware run has not been fetched yet, or if a file is damaged
            or comes from a later release.

    Examples:
        >>> import opspread
        >>> chain = opspread.XXZ([0.9, -0.4, 0.2])
        >>> _ = opspread.solve(chain, [1, 2], out="three_sites")
        >>> opspread.load("three_sites").length.values.round(3).tolist()
        [1.395, 1.956]
    """
    path = as_path(path)
    if path.is_file():
        return upgrade_result(read_dataset(path))
    if (path / STUDY_FILE).is_file():
        return SweepFolder.open(path).dataset()
    if (path / SOLVE_FILE).is_file():
        return upgrade_result(so_far(path))
    if (path / RESULT_FILE).is_file():
        return upgrade_result(read_dataset(path / RESULT_FILE))
    if (path / JOBS_FILE).is_file():
        raise InputError(f"The run in {path} has no result yet. Collect it with: opspread fetch {path}")
    if path.exists():
        raise InputError(f"{path} holds no opspread result.")
    raise InputError(f"There is no folder {path}.")
