"""Datasets as the bytes of a NetCDF file, and back.

Nothing here touches a disk. HDF5 locks a file even to read it, which some cluster file systems refuse, and it reports
that refusal just as it reports damage.
"""

import io
import sys
from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

_LIST_ATTRIBUTES = ("fields", "couplings", "job_ids")
_COMPRESS_ABOVE = 4096  # bytes
_START_OF_NETCDF_3 = (b"CDF\x01", b"CDF\x02")


def encode(data: "xr.Dataset") -> memoryview:
    """The dataset as NetCDF 4, with its large arrays of numbers compressed."""
    encoding = {}
    for name, variable in data.data_vars.items():
        holds_numbers = variable.dtype.kind in "biuf"
        if holds_numbers and variable.nbytes > _COMPRESS_ABOVE:
            encoding[name] = {"zlib": True, "complevel": 1}
    with _without_a_dask_client():
        return data.drop_encoding().to_netcdf(engine="h5netcdf", encoding=encoding)


def _without_a_dask_client() -> AbstractContextManager[Any]:
    """xarray asks the scheduler of a default Dask client to lock the file, which fails for bytes in memory."""
    if "distributed" not in sys.modules:
        return nullcontext()
    return sys.modules["dask"].config.set(scheduler="synchronous")


def decode(content: bytes) -> "xr.Dataset":
    """The dataset in NetCDF 3 or 4, with plain Python values as attributes, and with no trace of how it was stored.

    xarray remembers that as each variable's encoding, and applies it when the variable is saved again. After two
    datasets are joined, it would cut every text to the width that the first one had.
    """
    import xarray as xr

    is_netcdf_3 = content.startswith(_START_OF_NETCDF_3)
    engine = "scipy" if is_netcdf_3 else "h5netcdf"
    data = xr.load_dataset(io.BytesIO(content), engine=engine, decode_timedelta=False)
    if is_netcdf_3:
        data = _with_usual_types(data)
    data.attrs = _plain(data.attrs)
    for variable in data.variables.values():
        variable.attrs = _plain(variable.attrs)
    return data.drop_encoding()


def _with_usual_types(data: "xr.Dataset") -> "xr.Dataset":
    """NetCDF 3 has narrowed the integers to 32 bits, and gives texts back as objects."""
    restored = {}
    for name, variable in data.variables.items():
        if variable.dtype == np.int32:
            restored[name] = variable.astype(np.int64)
        elif variable.dtype == object:
            restored[name] = variable.astype(str)
    return data.assign(restored)


def _plain(attributes: Mapping[Any, Any]) -> dict[Hashable, Any]:
    """Python's own numbers and lists. NetCDF turns a list of one into a scalar, so the lists are known by name."""
    plain = {}
    for name, value in attributes.items():
        if isinstance(value, str):  # h5py takes the texts of NetCDF's classic model for ASCII, and escapes the rest.
            value = value.encode(errors="surrogateescape").decode(errors="replace")
        array = np.atleast_1d(value) if name in _LIST_ATTRIBUTES else np.asarray(value)
        plain[name] = array.tolist()
    return plain
