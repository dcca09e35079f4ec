"""`load`: whatever a folder or a file holds, as one dataset."""

from typing import TYPE_CHECKING

from opspread.api.solve_folder import load_solve
from opspread.base.errors import InputError
from opspread.base.storage import JOBS_FILE, RESULT_FILE, SOLVE_FILE, STUDY_FILE, is_present
from opspread.base.text import PathLike, as_path
from opspread.model.variables import VARIABLES
from opspread.sweeps.sweep_folder import SweepFolder
from opspread.upgrades.results import read_result

if TYPE_CHECKING:
    import xarray as xr


def load(path: PathLike) -> "xr.Dataset":
    """Open the stored result of a run, or a solve or a sweep as far as it has come.

    Folders and files that earlier releases wrote open too. So does a result that you saved yourself with xarray's
    `to_netcdf`, as NetCDF 3 or 4, also after selecting, joining or averaging.

    Args:
        path: The folder that was given as `out`, or a result's NetCDF file.

    Returns:
        The result, with its settings as attributes. In an unfinished sweep, what is still missing is NaN.

    Raises:
        InputError: If the path holds no result, if a hardware run has not been fetched yet, or if a file cannot be
            read, is damaged or comes from a later release.

    Examples:
        >>> import opspread
        >>> chain = opspread.XXZ([0.9, -0.4, 0.2])
        >>> _ = opspread.solve(chain, [1, 2], out="three_sites")
        >>> opspread.load("three_sites").length.values.round(3).tolist()
        [1.395, 1.956]
        >>> opspread.load("three_sites").sel(time=[2]).to_netcdf("late.nc")
        >>> opspread.load("late.nc").length.values.round(3).tolist()
        [1.956]
    """
    path = as_path(path)
    if not is_present(path):
        raise InputError(f"There is no folder {path}, nor such a file.")
    if not path.is_dir():
        return read_result(path, _is_a_result)
    if is_present(path / STUDY_FILE):
        return SweepFolder.open(path).dataset()
    if is_present(path / SOLVE_FILE):
        return load_solve(path)
    if is_present(path / RESULT_FILE):
        return read_result(path / RESULT_FILE, _is_a_result)
    if is_present(path / JOBS_FILE):
        raise InputError(f"The run in {path} has no result yet. Collect it with: opspread fetch {path}")
    raise InputError(f"{path} holds no opspread result.")


def _is_a_result(data: "xr.Dataset") -> bool:
    """Whether a dataset shows any sign of having come from opspread. A user's own steps may have removed the others.

    A name alone is no such sign, since any file may hold a `length`, a `mass` or a `depth`.
    """
    names_opspread = "opspread" in str(data.attrs.get("versions", ""))
    ours = tuple(row.description for row in VARIABLES.values())
    is_described = any(str(each.attrs.get("description", "")).startswith(ours) for each in data.data_vars.values())
    has_a_histogram = any(name in data and axis in data.dims for name, axis in (("p_length", "l"), ("p_mass", "m")))
    return names_opspread or is_described or has_a_histogram
