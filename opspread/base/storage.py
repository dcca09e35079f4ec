"""Files that carry a format version, and that are written whole or not at all."""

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
RESULT_FILE, SHOTS_FILE = "result.nc", "shots.nc"
JOBS_FILE, MANIFEST_FILE, STUDY_FILE = "run.json", "manifest.json", "study.json"
SOLVE_FILE, WORK_FOLDER = "solve.json", "work"
_LIST_ATTRIBUTES = ("fields", "couplings", "job_ids")  # NetCDF turns a list of one into a scalar


class DamagedFileError(InputError):
    """A file that is not what opspread wrote."""


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.opspread-draft")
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
    return json.dumps(record, indent=indent, default=lambda array: array.tolist())


def digest(value: object) -> str:
    """A name for plain values. Stored folders go by it, so it must never change."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def write_json(path: Path, record: dict[str, Any], indent: int | None = None) -> None:
    write_bytes(path, to_json({"format_version": FORMAT_VERSION} | record, indent).encode())


def read_json(path: Path) -> dict[str, Any]:
    try:
        record = from_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise DamagedFileError(f"{path} is damaged: {error}.") from error
    _check_version(path, record.pop("format_version", None) if isinstance(record, dict) else None)
    return record


def write_dataset(path: Path, data: "xr.Dataset") -> None:
    packed = {name: {"zlib": True, "complevel": 1} for name, value in data.data_vars.items() if value.nbytes > 4096}
    packed = {name: how for name, how in packed.items() if data[name].dtype.kind in "biuf"}
    versioned = data.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    write_bytes(path, versioned.to_netcdf(engine="h5netcdf", encoding=packed))


def read_dataset(path: Path) -> "xr.Dataset":
    import xarray as xr

    try:
        data = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError) as error:
        raise DamagedFileError(f"{path} is damaged, or is not a NetCDF file.") from error
    for name, value in data.attrs.items():
        data.attrs[name] = (np.atleast_1d(value) if name in _LIST_ATTRIBUTES else np.asarray(value)).tolist()
    _check_version(path, data.attrs.pop("format_version", None))
    return data


def _check_version(path: Path, version: object) -> None:
    if not isinstance(version, int):
        raise DamagedFileError(f"{path} was not written by opspread: it has no format version.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a later release. Upgrade opspread.")


def contents(folder: Path) -> list[str]:
    """The names in a folder, hidden ones aside; none if it does not exist yet."""
    blocker = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not blocker.is_dir():
        raise InputError(f"{blocker} is a file. Name a folder for the results.")
    if not os.access(blocker, os.W_OK):
        raise InputError(f"{blocker} is not writable. Name another folder for the results.")
    return sorted(path.name for path in folder.glob("[!.]*"))


def new_file(path: PathLike, *, overwrite: bool) -> Path:
    """A path that may be written to, with its folder made."""
    path = as_path(path)
    if path.is_dir() or (path.name in contents(path.parent) and not overwrite):
        raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out of the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    with exclusive(folder):
        for place in ("", "tasks/", "jobs/", "shots/", f"{WORK_FOLDER}/*/*/"):
            for draft in folder.glob(f"{place}.*.opspread-draft"):  # A process killed while writing leaves these.
                draft.unlink()
        yield
