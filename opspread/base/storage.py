"""Files that carry a format version, and that are written whole or not at all.

Callers set a damaged file aside or do its work again. So a file counts as damaged only for what its bytes are, and
never because the system would not give them. Nor does a file count as absent for that reason.
"""

import codecs
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import from_json

from opspread.base import netcdf
from opspread.base.errors import InputError
from opspread.base.locking import confirm_ownership, exclusive
from opspread.base.text import PathLike, as_path

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 5

RESULT_FILE = "result.nc"
SHOTS_FILE = "shots.nc"
JOBS_FILE = "run.json"
MANIFEST_FILE = "manifest.json"
STUDY_FILE = "study.json"
SOLVE_FILE = "solve.json"
WORK_FOLDER = "work"

_DRAFT_SUFFIX = ".opspread-draft"
_PLACES_OF_DRAFTS = ("", "tasks/", "jobs/", "shots/", f"{WORK_FOLDER}/*/*/")


class DamagedFileError(InputError):
    """A file that is not what opspread wrote."""


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from error


def is_present(path: Path) -> bool:
    """Whether the path exists. From Python 3.14, `Path.exists` says no where the system does not answer."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise _unreadable(path, error) from error
    return True


def listing(folder: Path, pattern: str) -> list[Path]:
    """The matching entries of a folder, sorted. `Path.glob` would take a folder that it cannot read for empty."""
    try:
        return sorted(path for path in folder.iterdir() if fnmatchcase(path.name, pattern))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise _unreadable(folder, error) from error


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror or error}.")


def remove(path: Path) -> None:
    """Delete a file, or a folder with all that it holds, if it is there."""
    confirm_ownership(path)
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    """Write a hidden draft and then rename it, so that the file is never seen half written."""
    confirm_ownership(path)
    unique = uuid.uuid4().hex[:8]
    draft = path.with_name(f".{path.name}.{unique}{_DRAFT_SUFFIX}")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        confirm_ownership(path)  # once more, as a large file takes long
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def to_json(record: dict[str, Any], indent: int | None = None) -> str:
    """JSON text, in which NumPy's arrays and numbers are plain ones."""
    return json.dumps(record, indent=indent, default=lambda array: array.tolist())


def digest(value: object) -> str:
    """A name for plain values. Stored folders go by it, so it must never change."""
    text = json.dumps(value, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def write_json(path: Path, record: dict[str, Any], indent: int | None = None) -> None:
    """Store a record with the current format version."""
    versioned = {"format_version": FORMAT_VERSION} | record
    write_bytes(path, to_json(versioned, indent).encode())


def read_json(path: Path) -> dict[str, Any]:
    """The record that `write_json` stored, without its format version."""
    content = read_bytes(path)
    try:
        record = from_json(content.removeprefix(codecs.BOM_UTF8))
    except ValueError as error:
        raise DamagedFileError(f"{path} is damaged: {error}.") from error
    version = record.pop("format_version", None) if isinstance(record, dict) else None
    _check_version(path, version)
    return record


def write_dataset(path: Path, data: "xr.Dataset") -> None:
    """Store a dataset as NetCDF with the current format version."""
    write_bytes(path, netcdf.encode(data.assign_attrs(format_version=FORMAT_VERSION)))


def read_dataset(path: Path) -> "xr.Dataset":
    """The dataset that `write_dataset` stored."""
    data, _ = read_dataset_and_version(path)
    return data


def read_dataset_and_version(
    path: Path, is_ours: Callable[["xr.Dataset"], bool] | None = None
) -> tuple["xr.Dataset", int | None]:
    """A dataset and its format version. That is None for one that a user has saved, and that `is_ours` recognises."""
    content = read_bytes(path)
    try:
        data = netcdf.decode(content)
    except Exception as error:  # Damaged bytes raise many kinds, with no common base.
        if isinstance(error, OSError) and error.errno:  # The system has failed. HDF5's own complaints have no number.
            raise _unreadable(path, error) from error
        if isinstance(error, MemoryError | ImportError | Warning):
            raise
        raise DamagedFileError(f"{path} is damaged, or is not a NetCDF file.") from error
    version = data.attrs.pop("format_version", None)
    is_saved_by_a_user = version is None and is_ours is not None and is_ours(data)
    if not is_saved_by_a_user:
        _check_version(path, version)
    return data, version


def _check_version(path: Path, version: object) -> None:
    if not isinstance(version, int):
        raise DamagedFileError(f"{path} was not written by opspread: it has no format version.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a later release. Upgrade opspread.")


def contents(folder: Path) -> list[str]:
    """The names in a folder, hidden ones aside; none if it does not exist yet."""
    nearest_existing = next(place for place in (folder, *folder.absolute().parents) if is_present(place))
    if not nearest_existing.is_dir():
        raise InputError(f"{nearest_existing} is a file. Name a folder for the results.")
    if not os.access(nearest_existing, os.W_OK):
        raise InputError(f"{nearest_existing} is not writable. Name another folder for the results.")
    return [path.name for path in listing(folder, "[!.]*")]


def new_file(path: PathLike, *, overwrite: bool) -> Path:
    """A path that may be written to, with its folder made."""
    path = as_path(path)
    is_taken = path.is_dir() or path.name in contents(path.parent)
    may_replace = overwrite and not path.is_dir()
    if is_taken and not may_replace:
        raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out of the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    with exclusive(folder):
        for place in _PLACES_OF_DRAFTS:
            for draft in folder.glob(f"{place}.*{_DRAFT_SUFFIX}"):  # A process killed while writing leaves these.
                draft.unlink(missing_ok=True)
        yield
