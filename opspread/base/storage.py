"""Files that carry a format version, and that are written whole or not at all."""

import codecs
import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic_core import from_json

from opspread.base.errors import InputError
from opspread.base.locking import exclusive
from opspread.base.text import PathLike, as_path

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 3

RESULT_FILE = "result.nc"
SHOTS_FILE = "shots.nc"
JOBS_FILE = "run.json"
MANIFEST_FILE = "manifest.json"
STUDY_FILE = "study.json"
SOLVE_FILE = "solve.json"
WORK_FOLDER = "work"

_LIST_ATTRIBUTES = ("fields", "couplings", "job_ids")  # NetCDF turns a list of one into a scalar.
_COMPRESS_ABOVE = 4096  # bytes
_DRAFT_SUFFIX = ".opspread-draft"
_PLACES_OF_DRAFTS = ("", "tasks/", "jobs/", "shots/", f"{WORK_FOLDER}/*/*/")


class DamagedFileError(InputError):
    """A file that is not what opspread wrote."""


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    """Write a hidden draft and then rename it, so that the file is never seen half written."""
    unique = uuid.uuid4().hex[:8]
    draft = path.with_name(f".{path.name}.{unique}{_DRAFT_SUFFIX}")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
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
    try:
        record = from_json(path.read_bytes().removeprefix(codecs.BOM_UTF8))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise DamagedFileError(f"{path} is damaged: {error}.") from error
    version = record.pop("format_version", None) if isinstance(record, dict) else None
    _check_version(path, version)
    return record


def write_dataset(path: Path, data: "xr.Dataset") -> None:
    """Store a dataset as NetCDF with the current format version, and with its large arrays of numbers compressed."""
    encoding = {}
    for name, variable in data.data_vars.items():
        holds_numbers = variable.dtype.kind in "biuf"
        if holds_numbers and variable.nbytes > _COMPRESS_ABOVE:
            encoding[name] = {"zlib": True, "complevel": 1}
    versioned = data.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    write_bytes(path, versioned.to_netcdf(engine="h5netcdf", encoding=encoding))


def read_dataset(path: Path) -> "xr.Dataset":
    """The dataset that `write_dataset` stored, with plain Python values as its attributes."""
    import xarray as xr

    try:
        data = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError) as error:
        raise DamagedFileError(f"{path} is damaged, or is not a NetCDF file.") from error
    for name, value in data.attrs.items():
        array = np.atleast_1d(value) if name in _LIST_ATTRIBUTES else np.asarray(value)
        data.attrs[name] = array.tolist()
    _check_version(path, data.attrs.pop("format_version", None))
    return data


def _check_version(path: Path, version: object) -> None:
    if not isinstance(version, int):
        raise DamagedFileError(f"{path} was not written by opspread: it has no format version.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a later release. Upgrade opspread.")


def contents(folder: Path) -> list[str]:
    """The names in a folder, hidden ones aside; none if it does not exist yet."""
    nearest_existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest_existing.is_dir():
        raise InputError(f"{nearest_existing} is a file. Name a folder for the results.")
    if not os.access(nearest_existing, os.W_OK):
        raise InputError(f"{nearest_existing} is not writable. Name another folder for the results.")
    return sorted(path.name for path in folder.glob("[!.]*"))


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
                draft.unlink()
        yield
